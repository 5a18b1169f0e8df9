"""`init`: a first problem file for the user's own network."""
