"""Tests the ranges and the vertex LP on an accepted design."""

import math

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.models.audit import HEAD_MARGIN_M, ExcludedError
from wdnopt.models.network.domain import Domain, ModelEquations, propagate
from wdnopt.models.network.node_lp import NodeLp

_VALUE_MARGIN = 1e-6  # as a share of the design's value


def pinned(root: Domain, design: Ints, head_m: Floats, is_noisy: Bools) -> Domain:
    """The part of a domain that has this design and about these heads, which are by period and node.

    A head that is NaN, or that `is_noisy` because its zone may be cut off, keeps its whole range.
    """
    domain = root.copy()
    domain.allowed[:-1] &= np.arange(domain.allowed.shape[1]) == design[:, None]
    margin = np.where(is_noisy, np.inf, HEAD_MARGIN_M)
    domain.head[..., 0] = np.fmax(domain.head[..., 0], head_m - margin)
    domain.head[..., 1] = np.fmin(domain.head[..., 1], head_m + margin)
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
