"""Chooses multipliers and splits. This only steers: a fault here weakens a bound, and never makes it false."""
