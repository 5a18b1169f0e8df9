"""Searches for good designs."""
