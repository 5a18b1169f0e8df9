"""The relaxation and the Pyomo formulations of a network with discrete options, shared by sizing and control."""
