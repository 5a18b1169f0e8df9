"""The cores of a relaxation's periods, and the two that pool many periods: a run's mean flows, and all the fires.

Like `core`, this compiles nothing, so that the checker of certificates can use it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Floats
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.laws import DARCY, FREE, KIND, OFFSET, POWER_LAW, SCALE
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.statement.core import (
    LEAST_RANGE_M,
    NONE,
    Core,
    Losses,
    Skeleton,
    TreeCosts,
    core_within,
    head_range,
    period_core,
)

VOLUME_PERIOD = -1  # stands for the mean flows of a whole run
FIRES_PERIOD = -2  # stands for every hydrant's own water, in its own fire. It comes last among a relaxation's periods.
_MOST_DRAW = 1.5  # times the greatest fire flow. Counting less of a node's water is valid, and keeps the laws tight.
_LEAST_FRICTION = 0.027  # below a Reynolds number of 4,000: Dunlop's cubic dips from 0.032 by at most 4/27 of that


def cores_of(
    system: System, skeleton: Skeleton, periods: Sequence[int], losses: Losses, tree_costs: TreeCosts
) -> list[Core]:
    """`system` is tolerant. The hanging trees are paid for in the first period; in the others they only need head."""
    pooled = {VOLUME_PERIOD: _volume_core, FIRES_PERIOD: _fires_core}
    return [
        pooled[period](system, skeleton, losses, tree_costs)
        if period in pooled
        else period_core(system, skeleton, period, not place, losses, tree_costs)
        for place, period in enumerate(periods)
    ]


def _envelope(system: System, skeleton: Skeleton, periods: list[int], losses: Losses, tree_costs: TreeCosts) -> Core:
    """A core whose ranges of head and flow hold in every one of these periods. Nothing is known of its demands."""
    may_inject = np.array([system.may_inject[periods].any(axis=0)])
    widest = replace(
        system,
        demand_m3_s=np.zeros(may_inject.shape),
        may_inject=may_inject,
        may_draw_more=~system.is_source,
        may_draw_less=may_inject,
        min_head_m=system.without_cut_off_zones().min_head_m[periods].min(axis=0, keepdims=True),
        max_head_m=system.max_head_m[periods].max(axis=0, keepdims=True),
        max_flow_m3_s=system.max_flow_m3_s[np.unique(system.limit_set[periods])].max(axis=0, keepdims=True),
        limit_set=np.zeros(1, dtype=np.int64),
        speed=system.speed[periods].max(axis=0, keepdims=True),
        may_lose_more=system.may_lose_more | (np.ptp(system.speed[periods], axis=0) > 0),
    )
    return core_within(head_range(system, periods, losses), widest, skeleton, 0, False, losses, tree_costs)


class PooledFire(NamedTuple):
    node: int  # of the core: the hydrant, or the root of its tree
    period: int
    drawn_m3_s: float  # at that node, with its trees
    least_head_m: float


def pooled_fires(system: System, skeleton: Skeleton) -> list[PooledFire]:
    """For each node of the core, the heaviest fire there or in its trees. A node that may inject has none."""
    assert system.fires is not None
    periods, hydrants, greatest_m3_s = system.fires
    routed = system.without_cut_off_zones()
    roots = skeleton.trees.root[hydrants]
    drawn = skeleton.trees.gathered(routed.demand_m3_s[periods].clip(0))[np.arange(len(roots)), roots]
    drawn = np.minimum(drawn, _MOST_DRAW * greatest_m3_s)
    need = np.maximum(routed.min_head_m[periods, roots], routed.min_head_m[periods, hydrants])
    is_origin = system.is_source | system.may_inject[periods].any(axis=0)
    heaviest = {roots[fire]: fire for fire in np.lexsort((need, drawn.astype(np.float32)))}  # the last stands
    return [
        PooledFire(int(np.searchsorted(skeleton.nodes, root)), int(periods[fire]), drawn[fire], need[fire])
        for root, fire in heaviest.items()
        if not is_origin[root]
    ]


def _fires_core(system: System, skeleton: Skeleton, losses: Losses, tree_costs: TreeCosts) -> Core:
    """Each node is the sink of one fire, and needs the head that this fire asks for.

    A link loses at least SCALE q^2 - OFFSET at any flow q that a fire draws, whatever else it carries.
    """
    assert system.fires is not None
    core = _envelope(system, skeleton, system.fires.periods.tolist(), losses, tree_costs)
    demand = np.zeros(len(core.head))
    low, high = core.head.T.copy()
    for node, _, drawn_m3_s, least_head_m in pooled_fires(system, skeleton):
        demand[node] = drawn_m3_s
        low[node] = np.clip(least_head_m, low[node], high[node] - LEAST_RANGE_M)
    most = np.maximum(core.most_flow, np.where(core.may_shut[:, None], core.shut_flow[..., None], NONE))
    return core._replace(
        laws=_least_laws(core, np.minimum(core.most_flow.max(axis=1), demand.max()), losses),
        most_flow=most,
        head=np.column_stack([low, high]),
        demand=demand,
        routed_demand=demand,
        needs_head=demand > 0,
        water_price_range=np.zeros(core.head.shape),
    )


def _least_laws(core: Core, top_flow: Floats, losses: Losses) -> Floats:
    """Quadratic laws that lie under the true ones up to these flows, by link and option.

    A pipe's loss over the square of its flow falls as the flow rises, except in Darcy-Weisbach's transition. A pipe
    that may shut passes a trickle at no loss, which its OFFSET allows for.
    """
    laws = np.zeros_like(core.laws)
    is_pipe = np.isin(core.laws[..., KIND], (POWER_LAW, DARCY))
    is_known = is_pipe & (top_flow > 0) & ~core.may_lose_more[:, None]
    own = core.laws[is_known]
    flow = top_flow[is_known]
    in_transition = np.where(own[:, KIND] == DARCY, _LEAST_FRICTION * own[:, SCALE], np.inf)
    laws[is_known, SCALE] = np.minimum(losses(own, flow, np.ones(len(own))) / flow**2, in_transition)
    gain = (-losses(core.laws[:, 0], np.zeros(len(laws)), core.speed)).clip(0)
    rise = (core.head[core.ends, 1] - core.head[core.ends[:, ::-1], 0]).max(axis=1).clip(0)
    at_trickle = (laws[..., SCALE] * core.may_shut).max(axis=1) * core.shut_flow.max(axis=1) ** 2
    laws[..., KIND] = POWER_LAW
    laws[..., OFFSET] = (np.minimum(gain, rise) + at_trickle)[:, None]
    return laws


def _volume_core(system: System, skeleton: Skeleton, losses: Losses, tree_costs: TreeCosts) -> Core:
    """The mean flows of a whole run, in which tanks are consumers. They balance, but obey no law of head loss.

    A link's mean flow is no more than it can carry at any one time, by its limit and by the head that there is.
    """
    assert system.volumes is not None
    mean, is_tank, periods = system.volumes
    core = _envelope(system, skeleton, periods, losses, tree_costs)
    mean = skeleton.trees.gathered(mean)[skeleton.nodes]
    is_origin = core.is_origin & ~is_tank[skeleton.nodes]
    demand = mean.clip(0) * ~is_origin
    most = core.most_flow
    # Water that a tank may give up is taken to come from an origin, by a way whose links all get that much more room.
    graph = link_graph(core.ends[:, 0], core.ends[:, 1], len(mean))
    before = (
        dijkstra(graph, False, np.flatnonzero(is_origin), True, True, min_only=True)[1] if is_origin.any() else None
    )
    arc = {
        (ends[side], ends[1 - side]): (link, side) for link, ends in enumerate(core.ends.tolist()) for side in (0, 1)
    }
    for tank in np.flatnonzero((mean < 0) & ~is_origin).tolist():
        node = tank
        is_origin[tank] = before is None or before[tank] < 0
        while before is not None and before[node] >= 0:
            way = arc[before[node], node]
            node = before[node]
            most[way] = np.maximum(most[way], core.shut_flow[way]) - mean[tank]
    laws = np.zeros_like(core.laws)
    nowhere = np.zeros(len(mean))
    laws[..., KIND] = FREE
    return core._replace(
        laws=laws,
        speed=np.ones(len(core.ends)),
        may_lose_more=np.ones(len(core.ends), dtype=bool),
        most_flow=np.where(np.isfinite(core.cost)[:, None], np.minimum(most, demand.sum()), NONE),
        outlet_head=np.full(len(core.ends), np.inf),
        head=np.column_stack([nowhere, nowhere + LEAST_RANGE_M]),
        demand=demand,
        routed_demand=demand,
        needs_head=np.zeros(len(mean), dtype=bool),
        is_origin=is_origin,
        water_price_range=np.zeros((len(mean), 2)),
        step_head=nowhere,
    )
