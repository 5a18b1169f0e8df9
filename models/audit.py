"""Every accepted design is a test of the relaxations: its state in EPANET must be one that they allow."""

import math
from collections.abc import Iterable

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.files.network import Network
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND, PUMP_CURVE
from wdnopt.hydraulics.system import System
from wdnopt.models.network.domain import Domain, ModelEquations, propagate
from wdnopt.models.network.node_lp import NodeLp

# The test is for errors of modelling, so it leaves EPANET's own inaccuracy ample room.
_HEAD_ROOM_M = 0.02
_FLOW_ROOM = 2e-3  # as a share of the flow
_STRAY_TRICKLES = 10  # what a junction's balance may miss besides, through shut links and rounding
_VALUE_ROOM = 1e-6  # as a share of the design's value


class ExcludedError(Exception):
    """A relaxation excludes a design that EPANET accepts, so its bounds are void. The message says where."""


def audit_system(network: Network, system: System, design: Ints, states: Iterable[State]) -> None:
    """Test what every bound assumes of a tolerant system whose links are the network's.

    No source stands higher than it may, each junction draws its demand, and each link loses at least what its law says.
    """
    option = np.where(system.decision >= 0, design[system.decision], 0)
    laws, nodes = system.laws[np.arange(len(option)), option], len(system.is_source)
    for state in states:
        if (period := system.period_of.get(state.key)) is None or not state.is_settled:
            continue
        head, flow = state.pressure_m + network.elevation_m, state.flow_m3_s
        drawn = np.bincount(system.end, flow, nodes) - np.bincount(system.start, flow, nodes)
        room = _FLOW_ROOM * np.abs(flow).max() + _STRAY_TRICKLES * TRICKLE_M3_S
        draws_less = (drawn < system.demand_m3_s[period] - room) & ~system.is_source & ~system.may_inject[period]
        for node in np.flatnonzero(draws_less | (head > system.max_head_m[period] + _HEAD_ROOM_M)):
            raise ExcludedError(f"at node {network.node_ids[node]}")
        loss = np.sign(flow) * (head[system.start] - head[system.end])
        for link in np.flatnonzero(np.abs(flow) > system.backflow_m3_s).tolist():
            law, speed = laws[link], system.speed[period, link]
            least = head_loss(law, abs(flow[link]) * (1 - _FLOW_ROOM), speed)[0]
            is_shut = law[KIND] == CLOSED or speed == 0 or (system.one_way[link] and flow[link] < 0)
            if is_shut or loss[link] < (least if law[KIND] < PUMP_CURVE else min(least, 0.0)) - _HEAD_ROOM_M:
                raise ExcludedError(f"at link {network.link_ids[link]}")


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
