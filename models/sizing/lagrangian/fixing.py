"""Fixing by reduced cost: the options, flows and heads that no design under a cutoff can have."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.models.network.domain import Domain
from wdnopt.models.sizing.lagrangian.ascent.period import Ascent
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import VOLUME_PERIOD

_ROOM = 1e-6  # of the cutoff, and in m


def fixed_domain(prover: Prover, whole: Domain, cutoff: float) -> Domain:
    """Narrow a domain over all the system's periods, by the multipliers of the Lagrangian's root.

    The Lagrangian is a sum of minima. So a state whose own term exceeds its minimum by more than the gap is in no
    design under the cutoff.
    """
    system, (_, links, nodes, allowed) = prover.system, prover.skeleton
    relaxation, bound = prover.root_relaxation()
    domain = whole.copy()
    room = cutoff * (1 + _ROOM) - bound
    if not 0 < room < np.inf:
        return domain
    rise, reaches = relaxation.reduced_costs(room)
    allowed = allowed.copy()
    allowed[links] &= rise <= room
    sized = system.decision >= 0
    np.logical_and.at(domain.allowed, system.decision[sized], allowed[sized])
    is_noisy = system.may_be_cut_off()  # there, the two relaxations may stand for one state by different heads
    for period, ascent, reach in zip(prover.periods, relaxation.ascents, reaches, strict=False):  # the fires come last
        if period == VOLUME_PERIOD:  # its flows are means, and it has no heads
            continue
        is_true = ~ascent.core.may_lose_more  # a loosened link may stand for a flow by a smaller one
        _narrow(domain.flow[period], links[is_true], reach[is_true] + np.array([-2, 2]) * TRICKLE_M3_S)
        sure = ~is_noisy[period, nodes] & ~system.is_source[nodes]
        _narrow(domain.head[period], nodes[sure], _head_ranges(ascent, room)[sure])
    return domain


def _narrow(ranges: Floats, at: np.ndarray, by: Floats) -> None:
    ranges[at] = np.column_stack([np.maximum(ranges[at, 0], by[:, 0]), np.minimum(ranges[at, 1], by[:, 1])])


def _head_ranges(ascent: Ascent, room: float) -> Floats:
    """By node, the hull of the cells between knots in which its term may be within `room` of its minimum."""
    core = ascent.core
    knots = ascent.mean.knots
    paid = ascent.at_knots
    ranges = np.empty((len(knots), 2))
    for node, own in enumerate(knots):
        steps = slice(*core.step_start[node : node + 2])
        tree_cost = core.step_cost[steps][(np.searchsorted(core.step_head[steps], own[1:], side="right") - 1).clip(0)]
        cells = np.flatnonzero(
            np.minimum(paid[node, :-1], paid[node, 1:]) + tree_cost <= ascent.node_value[node] + room
        )
        ranges[node] = own[cells[0]] - _ROOM, own[cells[-1] + 1] + _ROOM
    return ranges
