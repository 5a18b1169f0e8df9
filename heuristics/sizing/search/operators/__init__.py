"""The operators of `search`, one idea to a file. `table.py` lists them."""
