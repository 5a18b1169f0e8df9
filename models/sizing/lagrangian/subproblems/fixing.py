"""Fixing by reduced cost: the options, flows and heads that no design under a cutoff can have."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.models.network.domain import Domain
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import POOLED_PERIODS
from wdnopt.models.sizing.lagrangian.subproblems.dual import Lagrangian
from wdnopt.models.sizing.lagrangian.subproblems.periods import PricedPeriod
from wdnopt.models.sizing.lagrangian.subproblems.proof_tree import ProofTree

_MARGIN = 1e-6  # of the cutoff, and in m


def fixed_domain(tree: ProofTree, root: Lagrangian, whole: Domain, cutoff: float) -> Domain:
    """Narrow a domain over all the system's periods, by the proven Lagrangian of the tree's root.

    The Lagrangian is a sum of minima. So a state whose own term exceeds its minimum by more than the gap is in no
    design under the cutoff.
    """
    system = tree.system
    _, links, nodes, allowed = tree.skeleton
    domain = whole.copy()
    gap = cutoff * (1 + _MARGIN) - root.bound
    if not 0 < gap < np.inf:
        return domain
    reduced_cost, flow_ranges = root.reduced_costs(gap)
    allowed = allowed.copy()
    allowed[links] &= reduced_cost <= gap
    sized = system.decision >= 0
    np.logical_and.at(domain.allowed, system.decision[sized], allowed[sized])
    is_noisy = system.may_be_cut_off()  # there, the two relaxations may stand for one state by different heads
    ordinary = [period for period in tree.periods if period not in POOLED_PERIODS]
    for period, priced, flows in zip(ordinary, root.periods, flow_ranges, strict=True):
        if period < 0:  # the domain has only the system's own periods
            continue
        is_true = ~priced.core.may_lose_more  # a loosened link may stand for a flow by a smaller one
        _narrow(domain.flow[period], links[is_true], flows[is_true] + np.array([-2, 2]) * TRICKLE_M3_S)
        sure = ~is_noisy[period, nodes] & ~system.is_source[nodes]
        _narrow(domain.head[period], nodes[sure], _head_ranges(priced, gap)[sure])
    return domain


def _narrow(ranges: Floats, at: Ints, by: Floats) -> None:
    ranges[at] = np.column_stack([np.maximum(ranges[at, 0], by[:, 0]), np.minimum(ranges[at, 1], by[:, 1])])


def _head_ranges(period: PricedPeriod, gap: float) -> Floats:
    """By node, the hull of the cells between knots in which its term may be within `gap` of its minimum."""
    least, _, paid = period.node_minima()
    ranges = np.empty((len(least), 2))
    for node, knots in enumerate(period.multipliers.knots):
        in_cell = np.minimum(paid[node, :-1], paid[node, 1:]) + period.paid_core.tree_cost(node, knots[1:])
        cells = np.flatnonzero(in_cell <= least[node] + gap)
        ranges[node] = knots[cells[0]] - _MARGIN, knots[cells[-1] + 1] + _MARGIN
    return ranges
