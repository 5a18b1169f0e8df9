"""Sizes for spanning forests, and the search for the best forest."""
