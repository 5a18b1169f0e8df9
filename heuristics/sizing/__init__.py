"""Searches for cheap pipe sizes."""
