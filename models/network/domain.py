"""The ranges of sizes, flows and heads that remain possible, and their tightening by interval arithmetic.

Two rules are applied in turn until little changes. At a junction, each link carries the demand less what the other
links bring. Along a link, the law ties the flow to the heads at the two ends, and an option that fits neither
direction is dropped. Every deduced range is rounded outwards, so no solution is ever lost.

Flows are in m3/s, and positive from a link's start to its end. Heads are in metres. A direction is a `sign`, 1 or -1.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.head_loss import flow_at, head_loss
from wdnopt.hydraulics.laws import CLOSED, KIND, OFFSET, PUMP_CURVE
from wdnopt.hydraulics.system import System
from wdnopt.jit import inner_kernel, kernel
from wdnopt.topology import incidence

# Each deduced range is widened by more than the rounding of the arithmetic behind it.
_FLOW_MARGIN, _HEAD_MARGIN, _RELATIVE_MARGIN = 1e-12, 1e-9, 1e-10
_LAST_DIGITS = 1e-13  # the same, as a share of the range's own ends
# Around a loop, ranges can shrink a little for ever. So a round counts only if it leaves some range under this share
# of its width, and the number of rounds is limited.
_WORTH_A_ROUND = 0.95
_MOST_ROUNDS = 25
_EMPTY, _STEADY, _NARROWED = -1, 0, 1  # what one step of tightening reports


class ModelEquations(NamedTuple):
    """A System in the form that kernels take, with the chosen periods alone."""

    start: Ints  # by link: a node
    end: Ints  # by link: a node
    is_source: Bools  # by node
    decision: Ints  # by link; -1 where it is not sized
    laws: Floats  # by link, option and field: see `hydraulics/laws.py`
    max_flow: Floats  # m3/s, by set of limits, link and option
    cost: Floats  # by link and option
    one_way: Bools  # by link
    throttled: Bools  # by link and option: it has a pressure-reducing valve
    shut_flow: Floats  # m3/s, by link and direction (forwards, backwards): the most that passes while it is shut
    is_tolerant: bool  # whether to cover all that EPANET accepts, and not only the exact solutions
    demand: Floats  # m3/s, by period and node
    limit_set: Ints  # by period: its row of `max_flow`
    speed: Floats  # by period and link: a pump's relative speed, 0 where it is off, and 1 for other links
    offsets: Ints  # by node, and one more: where its links begin in `links`
    links: Ints  # the links at each node, node after node


class Domain(NamedTuple):
    """What remains possible at one node of a branch and bound."""

    allowed: Bools  # by decision and option. The last row, that of decision -1, serves the links that are not sized.
    flow: Floats  # m3/s, by period, link, and low or high
    head: Floats  # m, by period, node, and low or high

    def copy(self) -> "Domain":
        return Domain(self.allowed.copy(), self.flow.copy(), self.head.copy())


def equations_of(system: System, periods: list[int]) -> ModelEquations:
    offsets, links, _ = incidence(len(system.is_source), system.start, system.end)
    loads = (system.demand_m3_s[periods], system.limit_set[periods], system.speed[periods])
    shut_flow = np.column_stack([np.full(len(system.start), TRICKLE_M3_S), system.backflow_m3_s]) * system.is_tolerant
    tables = (system.decision, system.laws, system.max_flow_m3_s, system.cost, system.one_way, system.throttled)
    return ModelEquations(
        system.start, system.end, system.is_source, *tables, shut_flow, system.is_tolerant, *loads, offsets, links
    )


@kernel
def is_shut(equations: ModelEquations, period: int, link: int, option: int, sign: int) -> bool:
    """Whether the link has no law in this direction: it is closed or off, or it is one-way and this is backwards.

    One state covers all that EPANET does with such a link: no flow to speak of, and any head difference.
    """
    is_backwards = sign < 0 and (equations.one_way[link] or equations.throttled[link, option])
    return bool(is_backwards or equations.laws[link, option, KIND] == CLOSED or equations.speed[period, link] == 0)


@inner_kernel
def loss_range(
    equations: ModelEquations, domain: Domain, period: int, link: int, option: int, sign: int
) -> tuple[float, float]:
    """The losses of head in one direction that the heads at the link's ends allow."""
    near, far = (0, 1) if sign > 0 else (1, 0)
    start, end = equations.start[link], equations.end[link]
    speed = equations.speed[period, link]
    least = sign * (domain.head[period, start, near] - domain.head[period, end, far]) - _HEAD_MARGIN
    most = sign * (domain.head[period, start, far] - domain.head[period, end, near]) + _HEAD_MARGIN
    if equations.laws[link, option, KIND] == CLOSED or speed == 0:
        least = max(least, 0.0)  # the other direction covers the rest
    elif is_shut(equations, period, link, option, sign) and not equations.is_tolerant:
        # In the exact equations a check valve shuts only against a higher head, and a pump against its shut-off head.
        is_pump = equations.laws[link, option, KIND] >= PUMP_CURVE
        least = max(least, speed * speed * equations.laws[link, option, OFFSET] if is_pump else 0.0)
    return least, most


@inner_kernel
def piece_range(
    equations: ModelEquations, domain: Domain, period: int, link: int, option: int, sign: int
) -> tuple[float, float]:
    """The magnitudes of flow that are possible in one direction with one option. Empty if low exceeds high."""
    near, far = (0, 1) if sign > 0 else (1, 0)
    low = max(sign * domain.flow[period, link, near], 0.0)
    high = sign * domain.flow[period, link, far]
    least, most = loss_range(equations, domain, period, link, option, sign)
    if high < 0 or low == math.inf or least > most:
        return 1.0, 0.0
    if is_shut(equations, period, link, option, sign):
        return low, min(high, equations.shut_flow[link, near])
    law, speed = equations.laws[link, option], equations.speed[period, link]
    if head_loss(law, low, speed)[0] > most:
        return 1.0, 0.0
    if not equations.throttled[link, option]:
        low = max(low, flow_at(law, least, speed) * (1 - _RELATIVE_MARGIN))
    high = min(high, flow_at(law, most, speed) * (1 + _RELATIVE_MARGIN))
    return low, min(high, equations.max_flow[equations.limit_set[period], link, option])


@inner_kernel
def _narrow(ends: Floats, low: float, high: float, margin: float) -> int:
    """Intersect a range with `low` to `high`, widened by `margin`. A cut of the order of `margin` counts as steady."""
    old_low, old_high = ends
    ends[0] = low = max(old_low, low - margin - _LAST_DIGITS * abs(low))
    ends[1] = high = min(old_high, high + margin + _LAST_DIGITS * abs(high))
    if low > high:
        return _EMPTY
    return _NARROWED if high - low < _WORTH_A_ROUND * (old_high - old_low) - 100 * margin else _STEADY


@inner_kernel
def _tighten_link(equations: ModelEquations, domain: Domain, period: int, link: int) -> int:
    """Narrow the link's flow and the heads at its ends to what its options allow, and drop impossible options."""
    flow_low = drop_low = math.inf
    flow_high = drop_high = -math.inf
    allowed = domain.allowed[equations.decision[link]]
    dropped = _STEADY
    for option in range(len(allowed)):
        if not allowed[option]:
            continue
        possible = False
        for sign in (1, -1):
            low, high = piece_range(equations, domain, period, link, option, sign)
            if not low <= high:
                continue
            possible = True
            least, most = loss_range(equations, domain, period, link, option, sign)
            if not is_shut(equations, period, link, option, sign):
                law, speed = equations.laws[link, option], equations.speed[period, link]
                least = head_loss(law, low, speed)[0]
                if high < math.inf and not equations.throttled[link, option]:
                    most = head_loss(law, high, speed)[0]
            if sign < 0:
                low, high, least, most = -high, -low, -most, -least
            flow_low, flow_high = min(flow_low, low), max(flow_high, high)
            drop_low, drop_high = min(drop_low, least), max(drop_high, most)
        if not possible and equations.decision[link] >= 0:
            allowed[option] = False
            dropped = _NARROWED
    if flow_low > flow_high:
        return _EMPTY
    start, end = domain.head[period, equations.start[link]], domain.head[period, equations.end[link]]
    at_flow = _narrow(domain.flow[period, link], flow_low, flow_high, _FLOW_MARGIN)
    at_end = _narrow(end, start[0] - drop_high, start[1] - drop_low, _HEAD_MARGIN)
    at_start = _narrow(start, end[0] + drop_low, end[1] + drop_high, _HEAD_MARGIN)
    return _EMPTY if min(at_flow, at_end, at_start) == _EMPTY else max(at_flow, at_end, at_start, dropped)


@inner_kernel
def _balance(equations: ModelEquations, domain: Domain, period: int, node: int) -> int:
    """Narrow the flow of each link at a junction: it must bring the demand, less what the other links bring."""
    changed = _STEADY
    links = equations.links[equations.offsets[node] : equations.offsets[node + 1]]
    for place, link in enumerate(links):
        low = high = equations.demand[period, node]
        for other_place, other in enumerate(links):
            if other_place != place:
                least, most = domain.flow[period, other]
                low, high = (low - most, high - least) if equations.end[other] == node else (low + least, high + most)
        low, high = (low, high) if equations.end[link] == node else (-high, -low)
        result = _narrow(domain.flow[period, link], low, high, _FLOW_MARGIN)
        if result == _EMPTY:
            return _EMPTY
        changed = max(changed, result)
    return changed


@kernel
def propagate(equations: ModelEquations, domain: Domain) -> int:
    """Tighten the domain in place. Return -1 if it still holds something, and else the link at which it emptied."""
    for _ in range(_MOST_ROUNDS):
        changed = _STEADY
        for period in range(len(equations.demand)):
            # Up the nodes and down again, so that a deduction travels either way along a chain in one round.
            for sweep in range(2 * len(equations.is_source)):
                node = sweep if sweep < len(equations.is_source) else 2 * len(equations.is_source) - 1 - sweep
                result = _STEADY if equations.is_source[node] else _balance(equations, domain, period, node)
                if result == _EMPTY:
                    return int(equations.links[equations.offsets[node]])
                changed = max(changed, result)
            for link in range(len(equations.start)):
                result = _tighten_link(equations, domain, period, link)
                if result == _EMPTY:
                    return link
                changed = max(changed, result)
        if changed == _STEADY:
            break
    return -1
