"""Seeded synthetic networks and problems."""
