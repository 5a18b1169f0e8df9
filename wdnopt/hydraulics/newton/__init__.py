"""The compiled solver, for networks of pipes, reservoirs and pumps."""
