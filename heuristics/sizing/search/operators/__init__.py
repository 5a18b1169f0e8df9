"""The operators of `search`, one to a file. `table.py` lists them."""
