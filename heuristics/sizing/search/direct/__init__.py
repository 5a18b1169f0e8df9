"""Simulated annealing in which the compiled solver judges every step."""
