"""The prices of head and of water at the two ends of a link, and at a node.

Both are straight between knots. So, at a given loss and flow, a link is cheapest with one of its ends at a knot.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import LEAST_PRICED_RANGE_M, Prices

HEAD, HEAD_PRICE, HEAD_SLOPE, WATER_PRICE, WATER_SLOPE = range(5)
INLET, OUTLET = range(2)


class Ends(NamedTuple):
    """Scratch space for one link and side. A vertex is a pair of heads, at which flow q costs `fixed` + q `by_flow`."""

    knots: Floats  # [INLET or OUTLET, knot, HEAD to WATER_SLOPE]; a slope is that up to the next knot
    fixed: Floats  # [vertex]
    by_flow: Floats  # [vertex]
    outlet_head: Floats  # [vertex]
    loss: Floats  # [vertex]


def empty_ends(knots: int) -> Ends:
    return Ends(np.zeros((2, knots, 5)), *np.zeros((4, knots * (knots + 4) + 4)))


@inner_kernel
def read_ends(core: Core, prices: Prices, link: int, side: int, ends: Ends) -> int:
    """Fill `knots`. Return the last knot that the outlet can reach while the link follows its law.

    At a source or a pump, the price of resilience adds to that of water.
    """
    count = prices.knots.shape[1]
    datum = core.resilience.datum
    for place, end in ((INLET, side), (OUTLET, 1 - side)):
        node = core.ends[link, end]
        own = ends.knots[place]
        power_price = prices.resilience_price[0] * core.resilience.power_share[link, end]
        for knot in range(count):
            own[knot, HEAD] = prices.knots[node, knot]
            own[knot, HEAD_PRICE] = prices.head_price[link, end, knot]
            own[knot, WATER_PRICE] = prices.water_price[node, knot] + power_price * (own[knot, HEAD] - datum)
        for knot in range(count - 1):
            per_metre = 1 / (own[knot + 1, HEAD] - own[knot, HEAD])
            own[knot, HEAD_SLOPE] = (own[knot + 1, HEAD_PRICE] - own[knot, HEAD_PRICE]) * per_metre
            own[knot, WATER_SLOPE] = (own[knot + 1, WATER_PRICE] - own[knot, WATER_PRICE]) * per_metre
    last = count - 1
    while side == 0 and last > 1 and ends.knots[OUTLET, last - 1, HEAD] >= core.outlet_head[link]:
        last -= 1
    return last


@inner_kernel
def loss_range(ends: Ends, last: int) -> tuple[float, float]:
    """The losses that the ranges of the two heads allow."""
    knots = ends.knots
    return knots[INLET, 0, HEAD] - knots[OUTLET, last, HEAD], knots[INLET, -1, HEAD] - knots[OUTLET, 0, HEAD]


@inner_kernel
def add_vertices(ends: Ends, last: int, loss: float, count: int) -> int:
    """Append the vertices at a loss within the range, by rising head, and return the new count."""
    inlet = ends.knots[INLET]
    outlet = ends.knots[OUTLET]
    i = 0
    j = 0
    head = max(outlet[0, HEAD], inlet[0, HEAD] - loss)
    top = min(outlet[last, HEAD], inlet[-1, HEAD] - loss)
    if inlet[-1, HEAD] - inlet[0, HEAD] < LEAST_PRICED_RANGE_M:  # a reservoir's knots lie together, and have no prices
        i = len(inlet) - 2
    if outlet[-1, HEAD] - outlet[0, HEAD] < LEAST_PRICED_RANGE_M:
        j = last - 1
    while True:
        while j < last - 1 and head >= outlet[j + 1, HEAD]:
            j += 1
        while i < len(inlet) - 2 and head >= inlet[i + 1, HEAD] - loss:
            i += 1
        above = head + loss - inlet[i, HEAD]
        below = head - outlet[j, HEAD]
        ends.fixed[count] = (
            inlet[i, HEAD_PRICE] + above * inlet[i, HEAD_SLOPE] + outlet[j, HEAD_PRICE] + below * outlet[j, HEAD_SLOPE]
        )
        ends.by_flow[count] = (
            inlet[i, WATER_PRICE]
            + above * inlet[i, WATER_SLOPE]
            - outlet[j, WATER_PRICE]
            - below * outlet[j, WATER_SLOPE]
        )
        ends.outlet_head[count] = head
        ends.loss[count] = loss
        count = count + 1
        if head >= top:
            return count
        head = min(outlet[j + 1, HEAD], inlet[i + 1, HEAD] - loss)


@inner_kernel
def add_knot_pairs(ends: Ends, last: int, least: float, most: float, count: int) -> int:
    """Append the vertices with both ends at a knot, and a loss between these two."""
    inlet = ends.knots[INLET]
    outlet = ends.knots[OUTLET]
    first = 0
    for j in range(last + 1):
        while first < len(inlet) and inlet[first, HEAD] - outlet[j, HEAD] < least:
            first += 1
        for i in range(first, len(inlet)):
            loss = inlet[i, HEAD] - outlet[j, HEAD]
            if loss > most:
                break
            ends.fixed[count] = inlet[i, HEAD_PRICE] + outlet[j, HEAD_PRICE]
            ends.by_flow[count] = inlet[i, WATER_PRICE] - outlet[j, WATER_PRICE]
            ends.outlet_head[count] = outlet[j, HEAD]
            ends.loss[count] = loss
            count = count + 1
    return count


@vector_kernel
def cheapest(ends: Ends, count: int, flow: float) -> float:
    least = 1e300
    for vertex in range(count):
        value = ends.fixed[vertex] + flow * ends.by_flow[vertex]
        least = value if value < least else least
    return least


@inner_kernel
def cheapest_knots(ends: Ends, flow: float) -> tuple[float, float, float]:
    """The least price of a flow where the two heads are free of each other, and those heads."""
    at_inlet = at_outlet = math.inf
    inlet_head = outlet_head = 0.0
    for knot in range(ends.knots.shape[1]):
        inlet, outlet = ends.knots[INLET, knot], ends.knots[OUTLET, knot]
        value = inlet[HEAD_PRICE] + flow * inlet[WATER_PRICE]
        if value < at_inlet:
            at_inlet = value
            inlet_head = inlet[HEAD]
        value = outlet[HEAD_PRICE] - flow * outlet[WATER_PRICE]
        if value < at_outlet:
            at_outlet = value
            outlet_head = outlet[HEAD]
    return at_inlet + at_outlet, inlet_head, outlet_head


@kernel
def solve_nodes(core: Core, prices: Prices, weight: Floats, at_knots: Floats, value: Floats, head: Floats) -> None:
    """Give each node its cheapest head, which is at a knot or where its trees' cost steps down.

    `weight` is by node. `at_knots` [node, knot] comes with what the node pays there for resilience, and gains all
    else that it pays but its trees' cost.
    """
    knots = prices.knots
    for node in range(len(knots)):
        for knot in range(knots.shape[1]):
            above = knots[node, knot] - prices.reference_head[node]
            at_knots[node, knot] += core.demand[node] * prices.water_price[node, knot] + weight[node] * above
    for link in range(len(core.ends)):
        for end in range(2):
            for knot in range(knots.shape[1]):
                at_knots[core.ends[link, end], knot] -= prices.head_price[link, end, knot]
    for node in range(len(knots)):
        step = core.step_start[node]
        stop = core.step_start[node + 1]
        own = knots[node]
        paid = at_knots[node]
        least = math.inf
        best = own[0]
        for knot in range(len(own)):
            while step + 1 < stop and core.step_head[step + 1] <= own[knot]:
                step += 1
                if knot > 0:
                    share = (core.step_head[step] - own[knot - 1]) / (own[knot] - own[knot - 1])
                    total = core.step_cost[step] + paid[knot - 1] + share * (paid[knot] - paid[knot - 1])
                    if total < least:
                        least = total
                        best = core.step_head[step]
            if core.step_cost[step] + paid[knot] < least:
                least = core.step_cost[step] + paid[knot]
                best = own[knot]
        value[node], head[node] = least, best
