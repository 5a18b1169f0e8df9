"""Lagrangian bounds, which scale to large networks."""
