"""The policy of `expand`."""
