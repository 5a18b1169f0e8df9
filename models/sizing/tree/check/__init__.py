"""Rechecks the proof of the tree in plain numpy, with no kernel, no compiler and no solver."""
