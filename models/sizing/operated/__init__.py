"""The Pyomo formulations of networks with tanks, valves, controls, leaks, inflows or constant-power pumps in loops."""
