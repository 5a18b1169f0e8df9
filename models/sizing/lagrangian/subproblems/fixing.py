"""Fixing by reduced cost: the options, flows and heads that no design under a cutoff can have."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.models.sizing.lagrangian.statement.fixed_ranges import FixedRanges
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import POOLED_PERIODS
from wdnopt.models.sizing.lagrangian.subproblems.dual import Lagrangian
from wdnopt.models.sizing.lagrangian.subproblems.periods import PricedPeriod

_MARGIN_M = 1e-6
_MARGIN = 1e-4  # of the cutoff: it lets the checker stop a little short of each minimum


def fixed_ranges(periods: tuple[int, ...], root: Lagrangian, cutoff: float) -> FixedRanges | None:
    """By the proven Lagrangian of a root that has these periods. None if its bound is of no use, or passes the cutoff.

    The Lagrangian is a sum of minima. So a state whose own term exceeds its minimum by more than the gap is in no
    design under the cutoff.
    """
    gap = cutoff * (1 + _MARGIN) - root.bound
    if not 0 < gap < np.inf:
        return None
    reduced_cost, flow_ranges = root.reduced_costs(gap)
    core = root.periods[0].core
    flow, head = (np.full((len(periods), count, 2), [-np.inf, np.inf]) for count in (len(core.ends), len(core.head)))
    ordinary = [place for place, period in enumerate(periods) if period not in POOLED_PERIODS]
    for place, priced, flows in zip(ordinary, root.periods, flow_ranges, strict=True):
        flow[place] = flows + np.array([-2, 2]) * TRICKLE_M3_S
        head[place] = _head_ranges(priced, gap)
    return FixedRanges(reduced_cost <= gap, flow, head)


def _head_ranges(period: PricedPeriod, gap: float) -> Floats:
    """By node, the hull of the cells between knots in which its term may be within `gap` of its minimum."""
    least, _, paid = period.node_minima()
    ranges = np.empty((len(least), 2))
    for node, knots in enumerate(period.multipliers.knots):
        in_cell = np.minimum(paid[node, :-1], paid[node, 1:]) + period.paid_core.tree_cost(node, knots[1:])
        cells = np.flatnonzero(in_cell <= least[node] + gap)
        ranges[node] = knots[cells[0]] - _MARGIN_M, knots[cells[-1] + 1] + _MARGIN_M
    return ranges
