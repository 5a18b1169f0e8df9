"""The ranges of sizes, flows and heads that remain possible, and their tightening by interval arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.head_loss import CLOSED_RESISTANCE, flow_at, head_loss
from wdnopt.hydraulics.jit import inner_kernel, kernel
from wdnopt.hydraulics.system import CLOSED, KIND, OFFSET, PUMP_CURVE, System
from wdnopt.hydraulics.topology import incidence

# Each deduced range is widened by more than the rounding of the arithmetic behind it.
_FLOW_ROOM, _HEAD_ROOM, _RELATIVE_ROOM = 1e-12, 1e-9, 1e-10
_MOST_ROUNDS = 25


class Equations(NamedTuple):
    """A System as kernels take it, with the loads of the chosen periods alone."""

    start: Ints
    end: Ints
    is_source: Bools
    decision: Ints
    laws: Floats  # with a further, last option that is closed
    area: Floats
    cost: Floats
    one_way: Bools
    throttled: Bools
    demand: Floats
    max_velocity: Floats
    speed: Floats
    offsets: Ints
    links: Ints


class Domain(NamedTuple):
    """`allowed` is by decision and option, with a last row for links that are not sized.

    The ranges are by period, then link or node, then low and high.
    """

    allowed: Bools
    flow: Floats
    head: Floats

    def copy(self) -> "Domain":
        return Domain(self.allowed.copy(), self.flow.copy(), self.head.copy())


def equations_of(system: System, periods: list[int]) -> Equations:
    offsets, links, _ = incidence(len(system.is_source), system.start, system.end)
    loads = (system.demand_m3_s[periods], system.max_velocity_m_s[periods], system.speed[periods])
    laws = np.pad(system.laws, ((0, 0), (0, 1), (0, 0)), constant_values=CLOSED)
    tables = (system.decision, laws, system.area_m2, system.cost, system.one_way, system.throttled)
    return Equations(system.start, system.end, system.is_source, *tables, *loads, offsets, links)


@kernel
def law_column(eq: Equations, link: int, option: int, sign: int) -> int:
    """Backwards, a valve or a pump is a closed link."""
    return eq.laws.shape[1] - 1 if sign < 0 and (eq.one_way[link] or eq.throttled[link, option]) else option


@inner_kernel
def piece_range(eq: Equations, domain: Domain, period: int, link: int, option: int, sign: int) -> tuple[float, float]:
    """The magnitudes of flow that are possible in one direction with one option. Empty if low exceeds high."""
    near, far = (0, 1) if sign > 0 else (1, 0)
    low, high = max(sign * domain.flow[period, link, near], 0.0), sign * domain.flow[period, link, far]
    if high < 0:
        return 1.0, 0.0
    start, end, speed = eq.start[link], eq.end[link], eq.speed[period, link]
    least = sign * (domain.head[period, start, near] - domain.head[period, end, far]) - _HEAD_ROOM
    most = sign * (domain.head[period, start, far] - domain.head[period, end, near]) + _HEAD_ROOM
    if sign < 0 and eq.laws[link, option, KIND] >= PUMP_CURVE and speed > 0:
        # A pump shuts only against more than its shut-off head.
        low = max(low, speed * speed * eq.laws[link, option, OFFSET] / CLOSED_RESISTANCE)
    law = eq.laws[link, law_column(eq, link, option, sign)]
    if low == math.inf or head_loss(law, low, speed)[0] > most:
        return 1.0, 0.0
    if sign < 0 or not eq.throttled[link, option]:
        low = max(low, flow_at(law, least, speed) * (1 - _RELATIVE_ROOM))
    high = min(high, flow_at(law, most, speed) * (1 + _RELATIVE_ROOM), eq.max_velocity[period] * eq.area[link, option])
    return low, high


@inner_kernel
def _narrow(ranges: Floats, period: int, index: int, low: float, high: float, room: float) -> int:
    """Intersect. Return -1 if nothing is left, 1 if much was cut, and otherwise 0."""
    old_low, old_high = ranges[period, index, 0], ranges[period, index, 1]
    low, high = max(old_low, low - room - 1e-13 * abs(low)), min(old_high, high + room + 1e-13 * abs(high))
    ranges[period, index, 0], ranges[period, index, 1] = low, high
    return -1 if low > high else int(high - low < 0.95 * (old_high - old_low) - 100 * room)


@inner_kernel
def _tighten_link(eq: Equations, domain: Domain, period: int, link: int) -> int:
    flow_low = drop_low = math.inf
    flow_high = drop_high = -math.inf
    allowed, dropped = domain.allowed[eq.decision[link]], 0
    for option in range(len(allowed)):
        if not allowed[option]:
            continue
        possible = False
        for sign in (1, -1):
            low, high = piece_range(eq, domain, period, link, option, sign)
            if low <= high:
                possible = True
                drop_high = math.inf if sign > 0 and eq.throttled[link, option] else drop_high
                for flow in (low, high):
                    law, speed = eq.laws[link, law_column(eq, link, option, sign)], eq.speed[period, link]
                    drop = sign * (head_loss(law, flow, speed)[0] if flow < math.inf else math.inf)
                    flow_low, flow_high = min(flow_low, sign * flow), max(flow_high, sign * flow)
                    drop_low, drop_high = min(drop_low, drop), max(drop_high, drop)
        if not possible and eq.decision[link] >= 0:
            allowed[option], dropped = False, 1
    if flow_low > flow_high:
        return -1
    head, start, end = domain.head, eq.start[link], eq.end[link]
    a = _narrow(domain.flow, period, link, flow_low, flow_high, _FLOW_ROOM)
    b = _narrow(head, period, end, head[period, start, 0] - drop_high, head[period, start, 1] - drop_low, _HEAD_ROOM)
    c = _narrow(head, period, start, head[period, end, 0] + drop_low, head[period, end, 1] + drop_high, _HEAD_ROOM)
    return -1 if min(a, b, c) < 0 else max(a, b, c, dropped)


@inner_kernel
def _balance(eq: Equations, domain: Domain, period: int, node: int) -> int:
    """Each link brings a junction what the others do not."""
    changed = 0
    for entry in range(eq.offsets[node], eq.offsets[node + 1]):
        low = high = eq.demand[period, node]
        for other in range(eq.offsets[node], eq.offsets[node + 1]):
            least, most = domain.flow[period, eq.links[other], 0], domain.flow[period, eq.links[other], 1]
            if other != entry:
                low, high = (
                    (low - most, high - least) if eq.end[eq.links[other]] == node else (low + least, high + most)
                )
        link = eq.links[entry]
        low, high = (low, high) if eq.end[link] == node else (-high, -low)
        result = _narrow(domain.flow, period, link, low, high, _FLOW_ROOM)
        if result < 0:
            return -1
        changed = max(changed, result)
    return changed


@kernel
def propagate(eq: Equations, domain: Domain) -> int:
    """Tighten in place. Return -1, or if nothing is possible, the link at which that showed."""
    for _ in range(_MOST_ROUNDS):
        changed = 0
        for period in range(len(eq.demand)):
            for sweep in range(2 * len(eq.is_source)):
                node = sweep if sweep < len(eq.is_source) else 2 * len(eq.is_source) - 1 - sweep
                result = 0 if eq.is_source[node] else _balance(eq, domain, period, node)
                if result < 0:
                    return int(eq.links[eq.offsets[node]])
                changed = max(changed, result)
            for link in range(len(eq.start)):
                result = _tighten_link(eq, domain, period, link)
                if result < 0:
                    return link
                changed = max(changed, result)
        if not changed:
            break
    return -1
