"""Hydraulics by EPANET itself, which covers every network."""
