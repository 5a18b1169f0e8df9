"""The binding to the EPANET library."""

from epanet import toolkit as en

__all__ = ["en"]
