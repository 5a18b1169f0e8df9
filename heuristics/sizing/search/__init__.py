"""The method `search`: `turns` runs it, `portfolio` chooses among its moves, and `parameters` holds its constants."""
