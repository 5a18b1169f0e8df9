"""Tests the ranges and the vertex LP on an accepted design."""

import math

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.models.audit import ExcludedError, pin
from wdnopt.models.network.domain import Domain, ModelEquations, propagate
from wdnopt.models.network.node_lp import NodeLp

_VALUE_MARGIN = 1e-6  # as a share of the design's value


def pinned(root: Domain, design: Ints, head_m: Floats, is_noisy: Bools) -> Domain:
    """The part of a domain that `pin` leaves."""
    domain = root.copy()
    pin(domain.allowed, domain.head, design, head_m, is_noisy)
    return domain


def audit_ranges(equations: ModelEquations, domain: Domain) -> None:
    """Test that a pinned domain survives interval arithmetic."""
    is_empty = not domain.allowed.any(axis=1).all() or (domain.head[..., 0] > domain.head[..., 1]).any()
    if is_empty or propagate(equations, domain) >= 0:
        raise ExcludedError("by its ranges of flows and heads")


def audit_rows(lp: NodeLp, domain: Domain, value: float = math.inf) -> None:
    """Test that the LP of a pinned domain has a solution, and no greater a bound than the design's value."""
    relaxed = lp.relax(domain, None, math.inf)
    if relaxed is None or relaxed.bound > value + _VALUE_MARGIN * abs(value):
        raise ExcludedError("by its linear programme")
