"""Checks a bound apart from the prover: by recomputing its certificate, and against accepted designs."""
