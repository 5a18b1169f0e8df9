"""Proves bounds on the subproblems, and keeps their sums in a tree of splits. Validity rests here."""
