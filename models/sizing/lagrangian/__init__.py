"""Lagrangian bounds, which scale to large networks. docs/research/mathematics.md states them.

A bound's truth rests on `statement/` and `subproblems/`, and `check/` tests it by other code. None of the three
imports `ascent/` or `prover.py`, which only choose the multipliers and splits to try.
"""
