"""The prices of head and of water at the two ends of a link, and at a node.

Both are straight between knots. So, at a given loss and flow, a link is cheapest with one of its ends at a knot.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import LEAST_PRICED_RANGE_M, Multipliers

HEAD, HEAD_PRICE, HEAD_SLOPE, WATER_PRICE, WATER_SLOPE = range(5)
INLET, OUTLET = range(2)


class EndPrices(NamedTuple):
    """Scratch space for one link and side. A vertex is a pair of heads, at which flow q costs `fixed` + q `by_flow`."""

    knots: Floats  # [INLET or OUTLET, knot, HEAD to WATER_SLOPE]; a slope is that up to the next knot
    fixed: Floats  # [vertex]
    by_flow: Floats  # [vertex]
    outlet_head: Floats  # [vertex]
    loss: Floats  # [vertex]


class NodeMinima(NamedTuple):
    value: Floats  # [node]
    head: Floats  # [node]: where it is reached
    at_knots: Floats  # [node, knot]: all that the node pays there but its trees' cost


def empty_ends(knots: int) -> EndPrices:
    return EndPrices(np.zeros((2, knots, 5)), *np.zeros((4, knots * (knots + 4) + 4)))


@inner_kernel
def read_ends(core: Core, multipliers: Multipliers, link: int, side: int, ends: EndPrices) -> int:
    """Fill `knots`. Return the last knot that the outlet can reach while the link follows its law.

    At a source or a pump, the price of resilience adds to that of water. So does that of energy at a pump, which
    then pays for its flow times its gain.
    """
    count = multipliers.knots.shape[1]
    datum = core.resilience.datum
    for place, end in ((INLET, side), (OUTLET, 1 - side)):
        node = core.ends[link, end]
        own = ends.knots[place]
        power_price = multipliers.resilience_price[0] * core.resilience.power_share[link, end] - core.power_price[link]
        for knot in range(count):
            own[knot, HEAD] = multipliers.knots[node, knot]
            own[knot, HEAD_PRICE] = multipliers.head_price[link, end, knot]
            own[knot, WATER_PRICE] = multipliers.water_price[node, knot] + power_price * (own[knot, HEAD] - datum)
        for knot in range(count - 1):
            per_metre = 1 / (own[knot + 1, HEAD] - own[knot, HEAD])
            own[knot, HEAD_SLOPE] = (own[knot + 1, HEAD_PRICE] - own[knot, HEAD_PRICE]) * per_metre
            own[knot, WATER_SLOPE] = (own[knot + 1, WATER_PRICE] - own[knot, WATER_PRICE]) * per_metre
    last = count - 1
    while side == 0 and last > 1 and ends.knots[OUTLET, last - 1, HEAD] >= core.outlet_head[link]:
        last -= 1
    return last


@inner_kernel
def add_vertices(ends: EndPrices, last: int, loss: float, count: int) -> int:
    """Append the vertices at a loss within the range, by rising head, and return the new count."""
    inlet, outlet = ends.knots[INLET], ends.knots[OUTLET]
    i = j = 0  # the knots below the heads of the inlet and of the outlet
    head = max(outlet[0, HEAD], inlet[0, HEAD] - loss)
    last_head = min(outlet[last, HEAD], inlet[-1, HEAD] - loss)
    if inlet[-1, HEAD] - inlet[0, HEAD] < LEAST_PRICED_RANGE_M:  # a reservoir's knots lie together, and have no prices
        i = len(inlet) - 2
    if outlet[-1, HEAD] - outlet[0, HEAD] < LEAST_PRICED_RANGE_M:
        j = last - 1
    while True:
        while j < last - 1 and head >= outlet[j + 1, HEAD]:
            j += 1
        while i < len(inlet) - 2 and head >= inlet[i + 1, HEAD] - loss:
            i += 1
        up, down = inlet[i], outlet[j]
        past_up, past_down = head + loss - up[HEAD], head - down[HEAD]
        inlet_price = up[HEAD_PRICE] + past_up * up[HEAD_SLOPE]
        inlet_water = up[WATER_PRICE] + past_up * up[WATER_SLOPE]
        ends.fixed[count] = inlet_price + down[HEAD_PRICE] + past_down * down[HEAD_SLOPE]
        ends.by_flow[count] = inlet_water - down[WATER_PRICE] - past_down * down[WATER_SLOPE]
        ends.outlet_head[count] = head
        ends.loss[count] = loss
        count += 1
        if head >= last_head:
            return count
        head = min(outlet[j + 1, HEAD], inlet[i + 1, HEAD] - loss)


@inner_kernel
def add_knot_pairs(ends: EndPrices, last: int, least: float, most: float, count: int) -> int:
    """Append the vertices with both ends at a knot, and a loss between these two."""
    inlet, outlet = ends.knots[INLET], ends.knots[OUTLET]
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
            count += 1
    return count


@vector_kernel
def cheapest(ends: EndPrices, count: int, flow: float) -> float:
    least = 1e300
    for vertex in range(count):
        value = ends.fixed[vertex] + flow * ends.by_flow[vertex]
        least = value if value < least else least
    return least


@inner_kernel
def cheapest_knots(ends: EndPrices, flow: float) -> tuple[float, float, float]:
    """The least price of a flow where the two heads are free of each other, and those heads."""
    at_inlet = at_outlet = math.inf
    inlet_head = outlet_head = 0.0
    for knot in range(ends.knots.shape[1]):
        inlet, outlet = ends.knots[INLET, knot], ends.knots[OUTLET, knot]
        price = inlet[HEAD_PRICE] + flow * inlet[WATER_PRICE]
        if price < at_inlet:
            at_inlet, inlet_head = price, inlet[HEAD]
        price = outlet[HEAD_PRICE] - flow * outlet[WATER_PRICE]
        if price < at_outlet:
            at_outlet, outlet_head = price, outlet[HEAD]
    return at_inlet + at_outlet, inlet_head, outlet_head


@kernel
def solve_nodes(core: Core, multipliers: Multipliers, weight: Floats, out: NodeMinima) -> None:
    """Give each node its cheapest head, which is at a knot or where its trees' cost steps down.

    `weight` is by node. `out.at_knots` comes with what the node pays for resilience.
    """
    value, head, at_knots = out
    knots = multipliers.knots
    for node in range(len(knots)):
        for knot in range(knots.shape[1]):
            above = knots[node, knot] - multipliers.reference_head[node]
            at_knots[node, knot] += core.demand[node] * multipliers.water_price[node, knot] + weight[node] * above
    for link in range(len(core.ends)):
        for end in range(2):
            for knot in range(knots.shape[1]):
                at_knots[core.ends[link, end], knot] -= multipliers.head_price[link, end, knot]
    for node in range(len(knots)):
        step, stop = core.step_start[node], core.step_start[node + 1]
        own, paid = knots[node], at_knots[node]
        least, best_head = math.inf, own[0]
        for knot in range(len(own)):
            while step + 1 < stop and core.step_head[step + 1] <= own[knot]:
                step += 1
                if knot > 0:
                    share = (core.step_head[step] - own[knot - 1]) / (own[knot] - own[knot - 1])
                    total = core.step_cost[step] + paid[knot - 1] + share * (paid[knot] - paid[knot - 1])
                    if total < least:
                        least, best_head = total, core.step_head[step]
            if core.step_cost[step] + paid[knot] < least:
                least, best_head = core.step_cost[step] + paid[knot], own[knot]
        value[node], head[node] = least, best_head
