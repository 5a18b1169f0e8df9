"""Proves the links' subproblems: lower bounds over bands that cover every flow of every option.

Within a band, three steps make the subproblem one whose minimum lies at a vertex of the heads.

1. For any rate r >= 0, a load earns at most r times the flow plus the commodities' surplus over that rate. That surplus
   is convex in the loss, so it lies under its chord.
2. The flow lies between the chord of the law and that chord moved by the law's sag. The net cost is linear in the
   flow, so it is least on one of those two lines.
3. On such a line it is quadratic between vertices. It dips below its ends by no more than its curvature allows.

All three errors fall with the square of the band's width. A band is halved until its bound reaches the target.
Where the law changes its formula, or is only a least loss, the band is a plain box of flows and losses.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import LAMINAR_LIMIT, TURBULENT_LIMIT, flow_at
from wdnopt.hydraulics.laws import DARCY, KIND, OFFSET
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.envelopes import next_break
from wdnopt.models.sizing.lagrangian.ascent.estimate_kernel import Pricing, can_shut, least_law_loss, prepare, remember
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Prices
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import (
    WATER_SLOPE,
    Ends,
    add_knot_pairs,
    add_vertices,
    cheapest,
    cheapest_knots,
)
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import Load, marginal_rate, rank, surplus

DEPTH = 48
_FIXING_DEPTH = 7  # ranges of flow are fixed to within 2 ** -this of their width
_BANDS_A_TOLERANCE = 400  # after each so many bands of one option, the tolerance doubles, so that the work ends
_ROOM = 1e-9


class Proof(NamedTuple):
    """What is asked of the links in one period, and what is shown. Values are net costs without the option's own."""

    target: Floats  # [link, option]: no more than this needs to be shown
    floor: Floats  # [link, option]: shown
    reach: Floats  # [link, 2]: when fixing, the least and greatest signed flow of any state under its target
    memory: Floats  # of the estimates, which learn the cheaper states that turn up
    outside: Floats  # [link, option], as in the estimates


@kernel
def bound_links(
    core: Core,
    demand: Floats,
    prices: Prices,
    proof: Proof,
    load: Load,
    ends: Ends,
    stack: Floats,
    tolerance: float,
    is_fixing: bool,
    step: int,
    first: int,
    stop: int,
) -> None:
    """Fill `floor`, to within the tolerance of the target or of the true minimum. `stack` [DEPTH + 2, 5] is scratch."""
    for link in range(first, stop):
        floor, target, reach = proof.floor[link], proof.target[link], proof.reach[link]
        reach[0] = math.inf
        reach[1] = -math.inf
        for option in range(len(floor)):
            floor[option] = math.inf
        for side in range(2):
            at = prepare(core, demand, prices, link, side, load, ends)
            sign = 1 - 2 * side
            shut = _bound_shut(core.shut_flow[link, side], at, load, ends) if can_shut(core, link) else math.inf
            cheaper = (math.inf, 0, 0.0, 0.0)
            for option in range(len(floor)):
                if core.cost[link, option] == math.inf:
                    continue
                least, low, high, state = _bound_law(
                    core, at, option, target[option], tolerance, is_fixing, load, ends, stack
                )
                if state[0] < target[option]:
                    total = state[0] + proof.outside[link, option]
                    cheaper = (total, option, state[1], state[2]) if total < cheaper[0] else cheaper
                    target[option] = state[0]
                if core.may_shut[link, option]:
                    least = min(least, shut)
                    if shut < target[option]:
                        low = 0.0
                        high = max(high, core.shut_flow[link, side])
                floor[option] = min(floor[option], least)
                if low <= high:
                    reach[0], reach[1] = min(reach[0], sign * low, sign * high), max(reach[1], sign * low, sign * high)
            if cheaper[0] < math.inf:
                remember(proof.memory[link, side], cheaper[1], cheaper[2], cheaper[3], cheaper[0], step)


@inner_kernel
def _bound_shut(flow: float, at: Pricing, load: Load, ends: Ends) -> float:
    """A shut link has any heads. What little it carries runs downhill, so it earns no more than at no loss."""
    if flow < 0:
        return math.inf
    rate = marginal_rate(load, at.items, rank(load, at.items, 0.0), flow)
    return min(cheapest_knots(ends, 0.0)[0], cheapest_knots(ends, flow)[0] - rate * flow) - surplus(
        load, at.items, 0.0, rate
    )


@inner_kernel
def _bound_law(
    core: Core,
    at: Pricing,
    option: int,
    target: float,
    tolerance: float,
    is_fixing: bool,
    load: Load,
    ends: Ends,
    stack: Floats,
) -> tuple[float, float, float, tuple[float, float, float]]:
    """Return the bound, the range of the flows that fell short of the target, and the cheapest state that was met."""
    link = at.link
    law = core.laws[at.link, option]
    speed = core.speed[at.link]
    is_loose = core.may_lose_more[at.link]
    low = core.least_flow[link, at.side]
    high = core.most_flow[link, at.side, option]
    floor = math.inf
    short_low = math.inf
    short_high = -math.inf
    state = (math.inf, 0.0, 0.0)
    if high < low or at.least_loss > at.most_loss:
        return floor, short_low, short_high, state
    if not is_loose:
        low = max(low, flow_at(law, at.least_loss, speed) * (1 - _ROOM))
        high = min(high, flow_at(law, at.most_loss, speed) * (1 + _ROOM))
    size = _push(stack, 0, low, high, at.least_loss, at.most_loss, 0) if low <= high else 0
    bands = 0
    while size > 0:
        size = size - 1
        bands = bands + 1
        low = stack[size, 0]
        high = stack[size, 1]
        least = stack[size, 2]
        most = stack[size, 3]
        depth = int(stack[size, 4])
        tolerance *= 2 if bands % _BANDS_A_TOLERANCE == 0 else 1
        flow = (low + high) / 2
        low_loss, loss = least_law_loss(core, link, option, low), least_law_loss(core, link, option, flow)
        high_loss = most if is_loose else least_law_loss(core, link, option, high)
        least = max(least, low_loss - _ROOM * abs(low_loss))
        most = min(most, high_loss + _ROOM * abs(high_loss))
        if least > most:
            continue
        is_true_state = loss <= most and (is_loose or loss >= least)
        line = (low, 0.0, high - low)  # the flow is within the third of the first plus the second times the loss
        if not is_loose and _bends_one_way(law, speed, low, high) and high_loss - low_loss > 1e-11:
            slope = (high - low) / (high_loss - low_loss)
            part = (loss - low_loss) / (high_loss - low_loss)
            sag = (flow - low - slope * (loss - low_loss)) / min(part, 1 - part)
            line = (low - slope * low_loss + min(sag, 0.0), slope, abs(sag)) if 0.01 < part < 0.99 else line
        loss = max(loss, (least + most) / 2) if is_loose else loss
        loss = min(max(loss, least), most)
        rate = marginal_rate(load, at.items, rank(load, at.items, loss), flow)
        bound = _bound_band(at, least, most, line, rate, load, ends)
        if bound < target - tolerance and is_true_state and not is_fixing:
            net = (
                cheapest(ends, add_vertices(ends, at.last, loss, 0), flow)
                - rate * flow
                - surplus(load, at.items, loss, rate)
            )
            state, target = ((net, flow, loss), net) if net < target else (state, target)
        if bound >= target - tolerance or depth >= (_FIXING_DEPTH if is_fixing else DEPTH):
            floor = min(floor, bound)
            if bound < target:
                short_low = min(short_low, low)
                short_high = max(short_high, high)
        elif is_loose and depth % 2:
            middle = (least + most) / 2
            size = _push(
                stack, _push(stack, size, low, high, middle, most, depth + 1), low, high, least, middle, depth + 1
            )
        else:
            size = _push(
                stack, _push(stack, size, flow, high, least, most, depth + 1), low, flow, least, most, depth + 1
            )
    return floor, short_low, short_high, state


@inner_kernel
def _push(stack: Floats, size: int, low: float, high: float, least: float, most: float, depth: int) -> int:
    stack[size, 0] = low
    stack[size, 1] = high
    stack[size, 2] = least
    stack[size, 3] = most
    stack[size, 4] = depth
    return size + 1


@inner_kernel
def _bends_one_way(law: Floats, speed: float, low: float, high: float) -> bool:
    in_transition = law[KIND] == DARCY and LAMINAR_LIMIT * law[OFFSET] < high and low < TURBULENT_LIMIT * law[OFFSET]
    return bool(next_break(law, low, speed) >= high and not in_transition)


@inner_kernel
def _bound_band(
    at: Pricing, least: float, most: float, line: tuple[float, float, float], rate: float, load: Load, ends: Ends
) -> float:
    at_least = surplus(load, at.items, least, rate)
    fall = (at_least - surplus(load, at.items, most, rate)) / (most - least) if most > least else 0.0
    count = add_knot_pairs(
        ends, at.last, least, most, add_vertices(ends, at.last, most, add_vertices(ends, at.last, least, 0))
    )
    steepest = 0.0
    for end in range(2):
        for knot in range(ends.knots.shape[1] - 1):
            steepest = max(steepest, ends.knots[end, knot, WATER_SLOPE])
    return (
        _least_at_vertices(ends, count, line, rate, fall, least)
        - at_least
        - line[1] * steepest * (most - least) ** 2 / 4
    )


@vector_kernel
def _least_at_vertices(
    ends: Ends, count: int, line: tuple[float, float, float], rate: float, fall: float, least: float
) -> float:
    bound = 1e300
    for vertex in range(count):
        by_flow = ends.by_flow[vertex] - rate
        loss = ends.loss[vertex]
        value = (
            ends.fixed[vertex]
            + fall * (loss - least)
            + by_flow * (line[0] + line[1] * loss)
            + min(by_flow, 0.0) * line[2]
        )
        bound = value if value < bound else bound
    return bound
