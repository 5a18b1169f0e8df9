"""The policy of `control`."""
