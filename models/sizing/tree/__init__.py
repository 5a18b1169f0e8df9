"""Exact methods, which prove small networks optimal."""
