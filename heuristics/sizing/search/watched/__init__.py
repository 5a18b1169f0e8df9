"""The search for many fires, and for renewal: annealing on a model of the limits that it watches."""
