"""Checks a file or a point as a design of its problem, with a module for each kind."""
