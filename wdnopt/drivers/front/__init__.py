"""The policy of `front`."""
