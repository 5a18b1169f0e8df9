"""Every accepted design is a test of the relaxations: its state in EPANET must be one that they allow."""

import math
from collections.abc import Iterable

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.files.network import Network
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND
from wdnopt.hydraulics.system import System
from wdnopt.models.network.domain import Domain, ModelEquations, propagate
from wdnopt.models.network.node_lp import NodeLp

# The test is for errors of modelling, so it leaves EPANET's own inaccuracy ample room.
_HEAD_ROOM_M = 0.02
_FLOW_ROOM = 2e-3  # as a share of the flow
_STRAY_M3_S = 10 * TRICKLE_M3_S  # what a flow or a balance may miss besides, through shut links and rounding
_TANK_UNDERSHOOT_M = 0.5  # a tank can run a second's flow below its minimum level, and the Lagrangian allows this much
_VALUE_ROOM = 1e-6  # as a share of the design's value


class ExcludedError(Exception):
    """A relaxation excludes a design that EPANET accepts, so its bounds are void. The message says where."""


def audit_system(network: Network, system: System, design: Ints, states: Iterable[State]) -> None:
    """Test what every bound assumes of a tolerant system whose links are the network's.

    Heads lie within their ranges, water balances, links follow their laws, and valves keep their settings.
    """
    option = np.where(system.decision >= 0, design[system.decision], 0)
    laws = system.laws[np.arange(len(option)), option]
    for state in states:
        if (period := system.period_of.get(state.key)) is None or not state.is_settled:
            continue
        head, flow = state.pressure_m + network.elevation_m, state.flow_m3_s
        for node in np.flatnonzero(_is_out_of_range(system, period, head) | _is_unbalanced(system, period, flow)):
            raise ExcludedError(f"at node {network.node_ids[node]}")
        is_unregulated = _is_unregulated(system, head, flow)
        loss = np.sign(flow) * (head[system.start] - head[system.end])
        for link in np.flatnonzero(np.abs(flow) > system.backflow_m3_s).tolist():
            law, speed = laws[link], system.speed[period, link]
            is_shut = law[KIND] == CLOSED or speed == 0 or (system.one_way[link] and flow[link] < 0)
            least, most = _loss_range_m(law, abs(flow[link]), speed, system.may_lose_more[link])
            if is_shut or is_unregulated[link] or not least <= loss[link] <= most:
                raise ExcludedError(f"at link {network.link_ids[link]}")


def _is_out_of_range(system: System, period: int, head_m: Floats) -> Bools:
    """By node. A junction's least head is a limit, which an accepted design is known to meet."""
    low, high = system.min_head_m[period], system.max_head_m[period]
    is_too_low = system.is_source & (head_m < low - _TANK_UNDERSHOOT_M * (high > low) - _HEAD_ROOM_M)
    return is_too_low | (head_m > high + _HEAD_ROOM_M)


def _is_unbalanced(system: System, period: int, flow_m3_s: Floats) -> Bools:
    """By node: it draws more or less than its demand, and has no emitter or the like that would let it."""
    nodes = len(system.is_source)
    drawn = np.bincount(system.end, flow_m3_s, nodes) - np.bincount(system.start, flow_m3_s, nodes)
    extra, room = drawn - system.demand_m3_s[period], _FLOW_ROOM * np.abs(flow_m3_s).max() + _STRAY_M3_S
    is_wrong = ((extra < -room) & ~system.may_draw_less[period]) | ((extra > room) & ~system.may_draw_more)
    return is_wrong & ~system.is_source


def _is_unregulated(system: System, head_m: Floats, flow_m3_s: Floats) -> Bools:
    """By link: a valve passes water that its setting should have stopped."""
    is_one_way, outlet_head_m, most_m3_s = system.regulation
    return (
        (is_one_way & (flow_m3_s < -system.backflow_m3_s - _STRAY_M3_S))
        | ((flow_m3_s > _STRAY_M3_S) & (head_m[system.end] > outlet_head_m + _HEAD_ROOM_M))
        | (flow_m3_s > most_m3_s * (1 + _FLOW_ROOM) + _STRAY_M3_S)
    )


def _loss_range_m(law: Floats, flow_m3_s: float, speed: float, may_lose_more: bool) -> tuple[float, float]:
    room = _FLOW_ROOM * flow_m3_s + _STRAY_M3_S
    least, most = (head_loss(law, flow, speed)[0] for flow in (max(flow_m3_s - room, 0.0), flow_m3_s + room))
    if may_lose_more:
        least, most = min(least, 0.0), math.inf
    return least - _HEAD_ROOM_M, most + _HEAD_ROOM_M


def pinned(root: Domain, design: Ints, head_m: Floats, is_noisy: Bools) -> Domain:
    """The part of a domain that has this design and about these heads, which are by period and node.

    A head that is NaN, or that `is_noisy` because its zone may be cut off, keeps its whole range.
    """
    domain = root.copy()
    domain.allowed[:-1] &= np.arange(domain.allowed.shape[1]) == design[:, None]
    room = np.where(is_noisy, np.inf, _HEAD_ROOM_M)
    domain.head[..., 0] = np.fmax(domain.head[..., 0], head_m - room)
    domain.head[..., 1] = np.fmin(domain.head[..., 1], head_m + room)
    return domain


def audit_ranges(equations: ModelEquations, domain: Domain) -> None:
    """Test that a pinned domain survives interval arithmetic."""
    is_empty = not domain.allowed.any(axis=1).all() or (domain.head[..., 0] > domain.head[..., 1]).any()
    if is_empty or propagate(equations, domain) >= 0:
        raise ExcludedError("by its ranges of flows and heads")


def audit_rows(lp: NodeLp, domain: Domain, value: float = math.inf) -> None:
    """Test that the LP of a pinned domain has a solution, and no greater a bound than the design's value."""
    relaxed = lp.relax(domain, None, math.inf)
    if relaxed is None or relaxed.bound > value + _VALUE_ROOM * abs(value):
        raise ExcludedError("by its linear programme")
