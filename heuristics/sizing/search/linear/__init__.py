"""Sequential linearisation: each step solves a knapsack on the sensitivities of one whole run of EPANET."""
