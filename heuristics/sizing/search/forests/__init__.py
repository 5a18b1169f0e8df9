"""Sizes for spanning forests by dynamic programming on trees, and simulated annealing over edge swaps."""
