"""The period that pools all the fires. It follows only the water that goes to each hydrant."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.laws import DARCY, KIND, OFFSET, POWER_LAW, SCALE
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.statement.core import (
    LEAST_RANGE_M,
    NONE,
    Core,
    CoreInputs,
    Losses,
    Skeleton,
)
from wdnopt.models.sizing.lagrangian.statement.envelope import envelope

_MOST_DRAW = 1.5  # times the greatest fire flow. Counting less of a node's water is valid, and keeps the laws tight.
_LEAST_FRICTION = 0.027  # below a Reynolds number of 4,000: Dunlop's cubic dips from 0.032 by at most 4/27 of that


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


def fires_core(inputs: CoreInputs) -> Core:
    """Each node is the sink of one fire, and needs the head that this fire asks for.

    A link loses at least SCALE q^2 - OFFSET at any flow q that a fire draws, whatever else it carries.
    """
    system, skeleton, losses, _ = inputs
    assert system.fires is not None
    core = envelope(inputs, system.fires.periods.tolist())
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
