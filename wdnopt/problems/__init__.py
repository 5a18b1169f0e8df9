"""What is to be solved: immutable problems in SI, and the files that state them."""
