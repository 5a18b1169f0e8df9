"""The period that pools all the fires. It follows only the water that goes to each hydrant.

It has two forms. Where every fire adds to one base state and all laws are known, that water loses what it adds to
the base state's losses. Otherwise it loses at least what it would if nothing else flowed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.hydraulics.laws import DARCY, KIND, OFFSET, POWER_LAW, SCALE
from wdnopt.hydraulics.plain_losses import greatest_gains
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE, System
from wdnopt.models.sizing.lagrangian.statement.core import (
    LARGE_FLOW_M3_S,
    LEAST_RANGE_M,
    NONE,
    Core,
    CoreInputs,
    Skeleton,
    steps_within,
)
from wdnopt.models.sizing.lagrangian.statement.envelope import envelope
from wdnopt.models.sizing.lagrangian.statement.increments import increments_of
from wdnopt.models.sizing.lagrangian.statement.least_laws import own_power_laws, quadratic_resistances
from wdnopt.models.sizing.lagrangian.statement.power_ceilings import PowerCeilings
from wdnopt.topology import bridge_flows

_MOST_DRAW = 1.5  # times the greatest fire flow. Counting less of a node's water is valid, and keeps the laws tight.
_SAME_DRAW = 1e-6  # relative
_ROUNDING_M3_S = 1e-12


class PooledFire(NamedTuple):
    """The heaviest fires at one node of the core, or in its trees. The node's head is the best in any of them."""

    node: int  # of the core
    fires: Ints  # their places in the system's
    drawn_m3_s: float  # the water that is followed to the node, in each; none where the node is an origin


def pooled_fires(system: System, skeleton: Skeleton, as_increments: bool) -> list[PooledFire]:
    """Increments follow the hydrant's flow alone. Otherwise it is all that the node draws, with its trees."""
    assert system.fires is not None
    periods, hydrants, flows_m3_s, _ = system.fires
    roots = skeleton.trees.root[hydrants]
    drawn = flows_m3_s
    is_origin = system.is_source
    if not as_increments:
        demands = skeleton.trees.gathered(system.without_cut_off_zones().demand_m3_s[periods].clip(0))
        drawn = np.minimum(demands[np.arange(len(roots)), roots], _MOST_DRAW * flows_m3_s.max())
        is_origin = is_origin | system.may_inject[periods].any(axis=0)
    pooled = []
    for root in np.unique(roots):
        own = np.flatnonzero(roots == root)
        heaviest = own[drawn[own] >= drawn[own].max() * (1 - _SAME_DRAW)]
        followed = 0.0 if is_origin[root] else float(drawn[heaviest].min())
        pooled.append(PooledFire(int(np.searchsorted(skeleton.nodes, root)), heaviest, followed))
    return pooled


def fires_core(inputs: CoreInputs) -> Core:
    """A link loses at least SCALE q^2 - OFFSET at any flow q that a fire draws, whatever else it carries.

    OFFSET is what it can gain. A pipe that may shut passes a trickle at no loss, which its OFFSET allows for too.
    """
    core = _with_sinks(inputs, as_increments=False)
    laws = np.zeros_like(core.laws)
    laws[..., KIND] = POWER_LAW
    greatest_flow = np.minimum(core.most_flow.max(axis=1), core.demand.max())
    laws[..., SCALE] = quadratic_resistances(core, greatest_flow, inputs.losses)
    gain = greatest_gains(core.laws, np.zeros(len(laws)), core.speed, inputs.losses)
    rise = (core.head[core.ends, 1] - core.head[core.ends[:, ::-1], 0]).max(axis=1).clip(0)
    at_trickle = (laws[..., SCALE] * core.may_shut).max(axis=1) * core.shut_flow.max(axis=1) ** 2
    laws[..., OFFSET] = (np.minimum(gain, rise) + at_trickle)[:, None]
    most = np.maximum(core.most_flow, np.where(core.may_shut[:, None], core.shut_flow[..., None], NONE))
    return core._replace(laws=laws, most_flow=most)


def takes_increments(system: System) -> bool:
    """Whether the fires share a base state, under laws that rise with the flow and that no fire changes.

    Where its trials run out, EPANET can leave a pump or a check valve shut in one state and open in the other.
    That cannot pass unnoticed in a bridge.
    """
    if system.fires is None or system.unmodelled or (system.laws[..., KIND] == DARCY).any():
        return False
    if not system.fires.share_a_base or not system.one_way.any():
        return system.fires.share_a_base
    flows = bridge_flows(system.start, system.end, system.is_source, system.demand_m3_s[:1])[0]
    return not np.isnan(flows[system.one_way]).any()


def increments_core(inputs: CoreInputs, base: Core, base_place: int) -> Core:
    """Its greatest flows are those during a fire. An increment may run against a base flow, so it may take any side."""
    system, skeleton, _, _ = inputs
    core = _with_sinks(inputs, as_increments=True)
    resistance, exponent, _ = own_power_laws(base)
    most = np.maximum(core.most_flow.clip(None, LARGE_FLOW_M3_S), core.shut_flow[..., None])
    most[base.may_lose_more] = LARGE_FLOW_M3_S  # such a link may stand for its base flow by a smaller one
    of_link = exponent[np.arange(len(exponent)), resistance.argmax(axis=1)]
    resistance[(exponent != of_link[:, None]) | (exponent < 1)] = 0.0
    most_base_flow = max(base.most_flow.max(initial=0), base.shut_flow.max(initial=0))
    increments = increments_of(base_place, resistance, of_link.clip(1), core.demand.max() or 1.0, most_base_flow)
    return core._replace(most_flow=most, is_origin=system.is_source[skeleton.nodes], increments=increments)


def with_hydrants_shut(system: System) -> System:
    """The system with one period: the fires' base state. Nothing need be limited there but what the fires imply.

    Shutting a hydrant lowers no head, and changes no flow by more than the hydrant's.
    """
    assert system.fires is not None
    periods, hydrants, flows_m3_s, _ = system.fires
    demand = system.demand_m3_s[periods[:1]]
    demand[0, hydrants[0]] -= flows_m3_s[0]
    demand[np.abs(demand) <= _ROUNDING_M3_S] = 0.0
    least_m = system.without_cut_off_zones().min_head_m[periods].max(axis=0, keepdims=True)
    most_m3_s = system.max_flow_m3_s[np.unique(system.limit_set[periods])].max(axis=0, keepdims=True)
    return replace(
        system,
        demand_m3_s=demand,
        may_inject=demand < 0,
        may_draw_less=system.may_draw_less[periods[:1]],
        min_head_m=least_m - LIMIT_ALLOWANCE * ~system.is_source,
        max_head_m=np.where(system.is_source, system.max_head_m[periods[:1]], np.inf),
        max_flow_m3_s=most_m3_s + flows_m3_s.max(),
        limit_set=np.zeros(1, dtype=np.int64),
        speed=system.speed[periods[:1]],
        resilience=None,
    )


def periods_like_the_base(system: System) -> list[int]:
    """Those with the loads of the fires' base state, which can stand for it with their own limits."""
    base = with_hydrants_shut(system)
    is_same = (np.abs(system.demand_m3_s - base.demand_m3_s) <= _ROUNDING_M3_S).all(axis=1)
    is_same &= (system.speed == base.speed).all(axis=1)
    is_same &= (system.max_head_m == base.max_head_m)[:, system.is_source].all(axis=1)
    return np.flatnonzero(is_same).tolist()


def _with_sinks(inputs: CoreInputs, as_increments: bool) -> Core:
    """The ranges of all the fires. A sink needs the head that its fires ask for, and its trees cost what they need.

    Whichever of a tree's hydrants flows, a pipe above it carries the same water. So one pass holds all those fires.
    """
    system, (trees, _, nodes, allowed), losses, tree_costs = inputs
    assert system.fires is not None
    periods, hydrants, _, _ = system.fires
    core = envelope(inputs, periods.tolist())
    routed = system.without_cut_off_zones()
    in_every_fire = routed.demand_m3_s[periods].clip(0).min(axis=0)
    least_head = routed.min_head_m[periods].min(axis=0)
    demand = np.zeros(len(nodes))
    has_fire = np.zeros(len(nodes), dtype=bool)
    fire_flow = np.zeros(len(least_head))  # by hydrant
    for node, fires, drawn_m3_s in pooled_fires(system, inputs.skeleton, as_increments):
        demand[node] = drawn_m3_s
        has_fire[node] = True
        own = periods[fires], hydrants[fires]
        fire_flow[hydrants[fires]] = (routed.demand_m3_s[own].clip(0) - in_every_fire[hydrants[fires]]).min()
        np.maximum.at(least_head, hydrants[fires], routed.min_head_m[own])
        least_head[nodes[node]] = max(least_head[nodes[node]], routed.min_head_m[periods[fires], nodes[node]].max())
    flow = trees.gathered(in_every_fire) + trees.greatest_below(fire_flow)
    stairs = tree_costs(system, trees, flow, least_head, allowed)

    is_sink = demand > 0
    others_draw = trees.gathered(in_every_fire)[nodes]
    ceilings = PowerCeilings(core, system.is_source[nodes], others_draw, losses)
    high, high_in_own_fire = ceilings.ceilings_m(demand if as_increments else (demand - others_draw).clip(0))
    low = np.minimum(core.head[:, 0], high - LEAST_RANGE_M)
    required = np.array([stairs[node][0][0] for node in nodes]) - LIMIT_ALLOWANCE * as_increments
    low[is_sink] = np.clip(required, low, high - LEAST_RANGE_M)[is_sink]
    return core._replace(
        head=np.column_stack([low, high]),
        demand=demand,
        routed_demand=demand,
        needs_head=is_sink,
        water_price_range=np.zeros(core.head.shape),
        **steps_within([stairs[node] for node in nodes], low, np.maximum(high_in_own_fire, low), has_fire),
    )
