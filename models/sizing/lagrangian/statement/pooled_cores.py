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
    CoreInputs,
    Losses,
    Skeleton,
    core_within,
    head_range,
    period_core,
)

VOLUME_PERIOD = -1  # stands for the mean flows of a whole run
FIRES_PERIOD = -2  # stands for every hydrant's own water, in its own fire. It comes last among a relaxation's periods.
_MOST_DRAW = 1.5  # times the greatest fire flow. Counting less of a node's water is valid, and keeps the laws tight.
_LEAST_FRICTION = 0.027  # below a Reynolds number of 4,000: Dunlop's cubic dips from 0.032 by at most 4/27 of that


def cores_of(inputs: CoreInputs, periods: Sequence[int]) -> list[Core]:
    """The hanging trees are paid for in the first period. In the others they only need head."""
    pooled = {VOLUME_PERIOD: _volume_core, FIRES_PERIOD: _fires_core}
    return [
        pooled[period](inputs) if period in pooled else period_core(inputs, period, pays_for_trees=place == 0)
        for place, period in enumerate(periods)
    ]


def _envelope(inputs: CoreInputs, periods: list[int]) -> Core:
    """A core whose ranges of head and flow hold in every one of these periods. Nothing is known of its demands."""
    system = inputs.system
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
    return core_within(inputs._replace(system=widest), head_range(system, periods, inputs.losses), 0, False)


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
    least_head = np.maximum(routed.min_head_m[periods, roots], routed.min_head_m[periods, hydrants])
    is_origin = system.is_source | system.may_inject[periods].any(axis=0)
    heaviest = {roots[fire]: fire for fire in np.lexsort((least_head, drawn.astype(np.float32)))}  # the last stands
    return [
        PooledFire(int(np.searchsorted(skeleton.nodes, root)), int(periods[fire]), drawn[fire], least_head[fire])
        for root, fire in heaviest.items()
        if not is_origin[root]
    ]


def _fires_core(inputs: CoreInputs) -> Core:
    """Each node is the sink of one fire, and needs the head that this fire asks for.

    A link loses at least SCALE q^2 - OFFSET at any flow q that a fire draws, whatever else it carries.
    """
    system, skeleton, losses, _ = inputs
    assert system.fires is not None
    core = _envelope(inputs, system.fires.periods.tolist())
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


def _least_laws(core: Core, greatest_flow: Floats, losses: Losses) -> Floats:
    """Quadratic laws that lie under the true ones up to these flows, by link and option.

    A pipe's loss over the square of its flow falls as the flow rises, except in Darcy-Weisbach's transition. A pipe
    that may shut passes a trickle at no loss, which its OFFSET allows for.
    """
    laws = np.zeros_like(core.laws)
    is_pipe = np.isin(core.laws[..., KIND], (POWER_LAW, DARCY))
    is_known = is_pipe & (greatest_flow > 0) & ~core.may_lose_more[:, None]
    own = core.laws[is_known]
    flow = greatest_flow[is_known]
    in_transition = np.where(own[:, KIND] == DARCY, _LEAST_FRICTION * own[:, SCALE], np.inf)
    laws[is_known, SCALE] = np.minimum(losses(own, flow, np.ones(len(own))) / flow**2, in_transition)
    gain = (-losses(core.laws[:, 0], np.zeros(len(laws)), core.speed)).clip(0)
    rise = (core.head[core.ends, 1] - core.head[core.ends[:, ::-1], 0]).max(axis=1).clip(0)
    at_trickle = (laws[..., SCALE] * core.may_shut).max(axis=1) * core.shut_flow.max(axis=1) ** 2
    laws[..., KIND] = POWER_LAW
    laws[..., OFFSET] = (np.minimum(gain, rise) + at_trickle)[:, None]
    return laws


def _volume_core(inputs: CoreInputs) -> Core:
    """The mean flows of a whole run, in which tanks are consumers. They balance, but obey no law of head loss.

    A link's mean flow is no more than it can carry at any one time, by its limit and by the head that there is.
    """
    system, skeleton, _, _ = inputs
    assert system.volumes is not None
    mean, is_tank, periods = system.volumes
    core = _envelope(inputs, periods)
    mean = skeleton.trees.gathered(mean)[skeleton.nodes]
    is_origin = core.is_origin & ~is_tank[skeleton.nodes]
    demand = mean.clip(0) * ~is_origin
    most = core.most_flow
    # Water that a tank may give up is taken to come from an origin, by a path whose links may all carry that much more.
    before = np.full(len(mean), -1)  # by node, the one before it on that path
    if is_origin.any():
        graph = link_graph(core.ends[:, 0], core.ends[:, 1], len(mean))
        before = dijkstra(graph, False, np.flatnonzero(is_origin), True, True, min_only=True)[1]
    arcs = {(ends[side], ends[1 - side]): (link, side) for link, ends in enumerate(core.ends) for side in (0, 1)}
    for tank in np.flatnonzero((mean < 0) & ~is_origin).tolist():
        is_origin[tank] = before[tank] < 0
        node = tank
        while before[node] >= 0:
            arc = arcs[before[node], node]
            most[arc] = np.maximum(most[arc], core.shut_flow[arc]) - mean[tank]
            node = before[node]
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
