"""Formulations and certified bounds for design-for-control."""
