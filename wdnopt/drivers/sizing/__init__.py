"""The policy of `size` and `bound`."""
