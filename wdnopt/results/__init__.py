"""Results, with a module for each kind: what it holds, its summary, and how it is verified or started from."""
