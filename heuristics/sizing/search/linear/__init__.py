"""Sequential linearisation in a trust region: each step is a knapsack on the sensitivities of one run of EPANET."""
