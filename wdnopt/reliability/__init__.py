"""The probability that a node is cut off from every source."""
