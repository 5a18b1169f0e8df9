"""Formulations and certified lower bounds for sizing."""
