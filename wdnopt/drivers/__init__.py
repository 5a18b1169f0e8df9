"""Runs that join heuristics and models, keep the clock and verify every answer."""
