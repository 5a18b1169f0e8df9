"""Recomputes a certificate's bound, and tests the statement on accepted designs. Validity rests here.

It shares `statement/` with the prover, but none of `subproblems/`, and no compiled code.
"""
