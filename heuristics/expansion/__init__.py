"""Searches for cheap expansions."""
