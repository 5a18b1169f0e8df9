"""Proves the links' subproblems: lower bounds over bands that cover every flow of every option.

Within a band, three steps make the subproblem one whose minimum lies at a vertex of the heads.

1. For any rate r >= 0, a load earns at most r times the flow plus the commodities' surplus over that rate. That surplus
   is convex in the loss, so it lies under its chord. What depends on the flow alone lies under a line in the flow.
2. The flow lies between the chord of the law and that chord moved by the law's sag. The net cost is linear in the
   flow, so it is least on one of those two lines.
3. On such a line it is quadratic between vertices. It dips below its ends by no more than its curvature allows.

All three errors fall with the square of the band's width. A band is halved until its bound reaches the target.
Where the law changes its formula, or is only a least loss, the band is a plain box of flows and losses.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import LAMINAR_LIMIT, TURBULENT_LIMIT, flow_at
from wdnopt.hydraulics.laws import DARCY, KIND, OFFSET
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.envelopes import next_break
from wdnopt.models.sizing.lagrangian.subproblems.arc_kernel import (
    Arc,
    PricedLinks,
    earned_by_flow,
    least_law_loss,
    line_over_earned,
    prepare,
    store,
)
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import (
    WATER_SLOPE,
    EndPrices,
    add_knot_pairs,
    add_vertices,
    cheapest,
    cheapest_knots,
)
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import Load, marginal_rate, surplus

_DEPTH = 48  # the most halvings of a band
_FIXING_DEPTH = 7  # ranges of flow are fixed to within 2 ** -this of their width
_BANDS_A_TOLERANCE = 400  # after each so many bands of one option, the tolerance doubles, so that the work ends
_ROUNDING = 1e-9  # relative

Strip = tuple[float, float, float]  # base, slope and width: the flow exceeds base + slope x loss by 0 up to the width


class LinkBounds(NamedTuple):
    """What is shown of the links in one period. A net cost is what a state pays less what it earns."""

    net_cost: Floats  # [link, option]: no state's is less
    flow_range: Floats  # [link, 2]: when fixing, the least and greatest signed flow of any state under its target
    found: Floats  # [link, side, option, 3]: the net cost, flow and loss of a state under the target, or infinities


def empty_bounds(links: int, options: int) -> LinkBounds:
    return LinkBounds(np.empty((links, options)), np.empty((links, 2)), np.empty((links, 2, options, 3)))


def empty_bands() -> Floats:
    """A stack of bands. Each has its least and greatest flow, its least and greatest loss, and its depth."""
    return np.empty((_DEPTH + 2, 5))


@kernel
def bound_links(
    links: PricedLinks, targets: Floats, tolerance: float, is_fixing: bool, out: LinkBounds, first: int, stop: int
) -> None:
    """Bound each link and option to within the tolerance of its target, or of its true minimum if that is lower.

    A target only says where the search may stop. It is lowered to any cheaper state that is found.
    """
    core = links.core
    for link in range(first, stop):
        net_cost, target, flow_range = out.net_cost[link], targets[link], out.flow_range[link]
        net_cost.fill(math.inf)
        out.found[link].fill(math.inf)
        store(flow_range, (math.inf, -math.inf))
        for side in range(2):
            arc = prepare(links, link, side)
            shut = _bound_shut(links, arc) if core.may_shut[link].any() else math.inf
            for option in range(len(net_cost)):
                if core.cost[link, option] == math.inf:
                    continue
                found = out.found[link, side, option]
                least, low, high = _bound_law(links, arc, option, target[option], tolerance, is_fixing, found)
                target[option] = min(target[option], found[0])
                if core.may_shut[link, option]:
                    while_shut = shut - most_earned_shut(links, arc, option)
                    least = min(least, while_shut)
                    if while_shut < target[option]:
                        low = 0.0
                        high = max(high, core.shut_flow[link, side])
                net_cost[option] = min(net_cost[option], least)
                if low <= high:
                    flow_range[0] = min(flow_range[0], low if side == 0 else -high)
                    flow_range[1] = max(flow_range[1], high if side == 0 else -low)


@inner_kernel
def _bound_shut(links: PricedLinks, arc: Arc) -> float:
    """A shut link has any heads. What little it carries runs downhill, so it earns no more than at no loss."""
    flow = links.core.shut_flow[arc.link, arc.side]
    if flow < 0:
        return math.inf
    rate = marginal_rate(links.load, arc.items, 0.0, flow)
    paid = min(cheapest_knots(links.ends, 0.0)[0], cheapest_knots(links.ends, flow)[0] - rate * flow)
    return paid - surplus(links.load, arc.items, 0.0, rate)


@inner_kernel
def most_earned_shut(links: PricedLinks, arc: Arc, option: int) -> float:
    """The most of `earned_by_flow`, for a link that is shut."""
    flow = max(links.core.shut_flow[arc.link, arc.side], 0.0)
    base, slope = line_over_earned(links, arc, option, 0.0, flow)
    return base + max(slope, 0.0) * flow


@inner_kernel
def _bound_law(
    links: PricedLinks, arc: Arc, option: int, target: float, tolerance: float, is_fixing: bool, found: Floats
) -> tuple[float, float, float]:
    """Return the bound, and the least and the greatest flow of the bands that fell short of the target."""
    core, _, _, load, ends, bands, _ = links
    link = arc.link
    law, speed = core.laws[link, option], core.speed[link]
    is_loose = core.may_lose_more[link]
    low, high = core.least_flow[link, arc.side], core.most_flow[link, arc.side, option]
    if low <= high and not is_loose:
        low = max(low, flow_at(law, arc.least_loss, speed) * (1 - _ROUNDING))
        high = min(high, flow_at(law, arc.most_loss, speed) * (1 + _ROUNDING))
    store(bands[0], (low, high, arc.least_loss, arc.most_loss, 0.0))
    waiting = int(low <= high and arc.least_loss <= arc.most_loss)
    least_bound = math.inf
    short_low, short_high = math.inf, -math.inf
    searched = 0
    while waiting > 0:
        waiting -= 1
        low, high, least, most, depth = bands[waiting]
        searched += 1
        if searched % _BANDS_A_TOLERANCE == 0:
            tolerance *= 2

        # Narrow the band's losses to those that its flows allow.
        flow = (low + high) / 2
        low_loss, loss = least_law_loss(core, link, option, low), least_law_loss(core, link, option, flow)
        high_loss = most if is_loose else least_law_loss(core, link, option, high)
        least = max(least, low_loss - _ROUNDING * abs(low_loss))
        most = min(most, high_loss + _ROUNDING * abs(high_loss))
        if least > most:
            continue

        # Bound it, at the rate of the state in its middle. If that is a true state, it may lower the target.
        is_true_state = loss <= most and (is_loose or loss >= least)
        strip = _strip(low, high, low_loss, loss, high_loss, not is_loose and _bends_one_way(law, speed, low, high))
        if is_loose:
            loss = max(loss, (least + most) / 2)
        loss = min(max(loss, least), most)
        rate = marginal_rate(load, arc.items, loss, flow)
        at_rest, flow_rate = line_over_earned(links, arc, option, low, high)
        bound = _bound_band(arc, least, most, strip, (rate, flow_rate), load, ends) - at_rest
        if bound < target - tolerance and is_true_state and not is_fixing:
            paid = cheapest(ends, add_vertices(ends, arc.last, loss, 0), flow)
            net = paid - rate * flow - surplus(load, arc.items, loss, rate)
            net -= earned_by_flow(links, arc, option, flow)
            if net < target:
                target = net
                store(found, (net, flow, loss))

        # Settle it, or halve it. A loosened link's band is halved by flow and by loss in turn.
        if bound >= target - tolerance or depth >= (_FIXING_DEPTH if is_fixing else _DEPTH):
            least_bound = min(least_bound, bound)
            if bound < target:
                short_low, short_high = min(short_low, low), max(short_high, high)
            continue
        if is_loose and depth % 2:
            store(bands[waiting], (low, high, (least + most) / 2, most, depth + 1))
            store(bands[waiting + 1], (low, high, least, (least + most) / 2, depth + 1))
        else:
            store(bands[waiting], (flow, high, least, most, depth + 1))
            store(bands[waiting + 1], (low, flow, least, most, depth + 1))
        waiting += 2
    return least_bound, short_low, short_high


@inner_kernel
def _bends_one_way(law: Floats, speed: float, low: float, high: float) -> bool:
    in_transition = law[KIND] == DARCY and LAMINAR_LIMIT * law[OFFSET] < high and low < TURBULENT_LIMIT * law[OFFSET]
    return bool(next_break(law, low, speed) >= high and not in_transition)


@inner_kernel
def _strip(low: float, high: float, low_loss: float, middle_loss: float, high_loss: float, has_chord: bool) -> Strip:
    """Step 2, from the losses at the band's least, middle and greatest flow."""
    if has_chord and high_loss - low_loss > 1e-11:
        slope = (high - low) / (high_loss - low_loss)
        part = (middle_loss - low_loss) / (high_loss - low_loss)
        if 0.01 < part < 0.99:
            sag = ((low + high) / 2 - low - slope * (middle_loss - low_loss)) / min(part, 1 - part)
            return low - slope * low_loss + min(sag, 0.0), slope, abs(sag)
    return low, 0.0, high - low


@inner_kernel
def _bound_band(
    arc: Arc, least: float, most: float, strip: Strip, rates: tuple[float, float], load: Load, ends: EndPrices
) -> float:
    """Steps 1 and 3, for the losses from `least` to `most`. The rates are those of the load and of the flow alone."""
    rate, flow_rate = rates
    at_least = surplus(load, arc.items, least, rate)
    fall = (at_least - surplus(load, arc.items, most, rate)) / (most - least) if most > least else 0.0
    vertices = add_vertices(ends, arc.last, least, 0)
    vertices = add_vertices(ends, arc.last, most, vertices)
    vertices = add_knot_pairs(ends, arc.last, least, most, vertices)
    steepest = 0.0
    for end in range(2):
        for knot in range(ends.knots.shape[1] - 1):
            steepest = max(steepest, ends.knots[end, knot, WATER_SLOPE])
    dip = strip[1] * steepest * (most - least) ** 2 / 4
    return _least_at_vertices(ends, vertices, strip, rate + flow_rate, fall, least) - at_least - dip


@vector_kernel
def _least_at_vertices(ends: EndPrices, count: int, strip: Strip, rate: float, fall: float, least: float) -> float:
    base, slope, width = strip
    bound = 1e300
    for vertex in range(count):
        by_flow = ends.by_flow[vertex] - rate
        loss = ends.loss[vertex]
        value = ends.fixed[vertex] + fall * (loss - least) + by_flow * (base + slope * loss) + min(by_flow, 0.0) * width
        bound = value if value < bound else bound
    return bound
