"""The compiled solver: the global gradient algorithm (Todini and Pilati, 1988) on the network's looped core."""
