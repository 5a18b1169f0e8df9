"""Searches for pressure-resilience fronts."""
