"""Exact methods and bounds for reliability expansion."""
