"""Formulations, relaxations and exact methods."""
