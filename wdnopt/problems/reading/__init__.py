"""Builds problems from problem files and tables, and says what is wrong with those."""
