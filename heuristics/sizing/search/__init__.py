"""The method `search`. `loop` runs it, on the operators that `operators/table` lists."""
