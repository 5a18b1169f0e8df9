"""The ranges of sizes, flows and heads that remain possible, and their tightening by interval arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.head_loss import flow_at, head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND, OFFSET, PUMP_CURVE
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.topology import incidence
from wdnopt.jit import inner_kernel, kernel

# Each deduced range is widened by more than the rounding of the arithmetic behind it.
_FLOW_ROOM, _HEAD_ROOM, _RELATIVE_ROOM = 1e-12, 1e-9, 1e-10
_MOST_ROUNDS = 25


class Equations(NamedTuple):
    """A System as kernels take it, with the loads of the chosen periods alone."""

    start: Ints
    end: Ints
    is_source: Bools
    decision: Ints
    laws: Floats
    max_flow: Floats
    cost: Floats
    one_way: Bools
    throttled: Bools
    shut_flow: Floats  # by link and direction (forwards, backwards): the most that passes while it is shut
    is_tolerant: bool
    demand: Floats
    limit_set: Ints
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
    loads = (system.demand_m3_s[periods], system.limit_set[periods], system.speed[periods])
    shut_flow = np.column_stack([np.full(len(system.start), TRICKLE_M3_S), system.backflow_m3_s]) * system.is_tolerant
    tables = (system.decision, system.laws, system.max_flow_m3_s, system.cost, system.one_way, system.throttled)
    return Equations(
        system.start, system.end, system.is_source, *tables, shut_flow, system.is_tolerant, *loads, offsets, links
    )


@kernel
def is_shut(eq: Equations, period: int, link: int, option: int, sign: int) -> bool:
    """Whether the link has no law in this direction: it is closed or off, or it is one-way and this is backwards.

    One state covers all that EPANET does with such a link: no flow to speak of, and any head difference.
    """
    is_backwards = sign < 0 and (eq.one_way[link] or eq.throttled[link, option])
    return bool(is_backwards or eq.laws[link, option, KIND] == CLOSED or eq.speed[period, link] == 0)


@inner_kernel
def loss_range(eq: Equations, domain: Domain, period: int, link: int, option: int, sign: int) -> tuple[float, float]:
    """The losses of head in one direction that the heads at the link's ends allow."""
    near, far = (0, 1) if sign > 0 else (1, 0)
    start, end, speed = eq.start[link], eq.end[link], eq.speed[period, link]
    least = sign * (domain.head[period, start, near] - domain.head[period, end, far]) - _HEAD_ROOM
    most = sign * (domain.head[period, start, far] - domain.head[period, end, near]) + _HEAD_ROOM
    if eq.laws[link, option, KIND] == CLOSED or speed == 0:
        least = max(least, 0.0)  # the other direction covers the rest
    elif is_shut(eq, period, link, option, sign) and not eq.is_tolerant:
        # In the exact equations a check valve shuts only against a higher head, and a pump against its shut-off head.
        is_pump = eq.laws[link, option, KIND] >= PUMP_CURVE
        least = max(least, speed * speed * eq.laws[link, option, OFFSET] if is_pump else 0.0)
    return least, most


@inner_kernel
def piece_range(eq: Equations, domain: Domain, period: int, link: int, option: int, sign: int) -> tuple[float, float]:
    """The magnitudes of flow that are possible in one direction with one option. Empty if low exceeds high."""
    near, far = (0, 1) if sign > 0 else (1, 0)
    low, high = max(sign * domain.flow[period, link, near], 0.0), sign * domain.flow[period, link, far]
    least, most = loss_range(eq, domain, period, link, option, sign)
    if high < 0 or low == math.inf or least > most:
        return 1.0, 0.0
    if is_shut(eq, period, link, option, sign):
        return low, min(high, eq.shut_flow[link, near])
    law, speed = eq.laws[link, option], eq.speed[period, link]
    if head_loss(law, low, speed)[0] > most:
        return 1.0, 0.0
    if not eq.throttled[link, option]:
        low = max(low, flow_at(law, least, speed) * (1 - _RELATIVE_ROOM))
    high = min(high, flow_at(law, most, speed) * (1 + _RELATIVE_ROOM))
    return low, min(high, eq.max_flow[eq.limit_set[period], link, option])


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
                least, most = loss_range(eq, domain, period, link, option, sign)
                if not is_shut(eq, period, link, option, sign):
                    law, speed = eq.laws[link, option], eq.speed[period, link]
                    least = head_loss(law, low, speed)[0]
                    if high < math.inf and not eq.throttled[link, option]:
                        most = head_loss(law, high, speed)[0]
                if sign < 0:
                    low, high, least, most = -high, -low, -most, -least
                flow_low, flow_high = min(flow_low, low), max(flow_high, high)
                drop_low, drop_high = min(drop_low, least), max(drop_high, most)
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
