"""Simulated annealing on a surrogate of the tightest limits, for many fires and for existing pipes."""
