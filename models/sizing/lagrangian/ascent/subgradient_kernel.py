"""The subgradient of the Lagrangian at the links' planned states, and the step that the tolls take along it."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.ascent.estimate_kernel import FLOW, LOSS, NET, SHUT, SIDE
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Prices, Singles
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import Ends, add_vertices, cheapest_knots, read_ends
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import Load, gather, is_within, margin, rank


class Slopes(NamedTuple):
    """By how much each priced equation is missed, which is the slope of the Lagrangian in its multiplier."""

    toll: Singles  # [link, side, commodity]: a running sum that fades, to which each step adds
    weight: Floats  # [commodity], in m
    head_price: Floats  # [link, end, knot]
    water_price: Floats  # [node, knot], in m3/s
    collected: Floats  # [commodity]: the tolls that the links take from it
    flow: Floats  # [link]: the planned flow, negative in side 1
    end_head: Floats  # [link, end]: the planned heads


@kernel
def add_link_slopes(
    core: Core,
    demand: Floats,
    prices: Prices,
    plans: Floats,
    options: Ints,
    load: Load,
    ends: Ends,
    slopes: Slopes,
    first: int,
    stop: int,
) -> None:
    """Take what each link carries from the slopes of its tolls, add its losses to the weights', and note its state."""
    for link in range(first, stop):
        plan = plans[link, options[link]]
        if plan[NET] == np.inf:
            continue
        side = int(plan[SIDE])
        flow = plan[FLOW]
        loss = plan[LOSS]
        last = read_ends(core, prices, link, side, ends)
        _, inlet_head, outlet_head = cheapest_knots(ends, flow)
        if not plan[SHUT]:
            best = 0
            for vertex in range(add_vertices(ends, last, loss, 0)):
                if ends.fixed[vertex] + flow * ends.by_flow[vertex] < ends.fixed[best] + flow * ends.by_flow[best]:
                    best = vertex
            inlet_head = ends.outlet_head[best] + loss
            outlet_head = ends.outlet_head[best]
        slopes.flow[link] = flow * (1 - 2 * side)
        slopes.end_head[link, side], slopes.end_head[link, 1 - side] = inlet_head, outlet_head
        count = gather(core, demand, prices, link, side, loss, load)
        ranks = rank(load, count, loss)
        whole, share = margin(load.sums, ranks, flow)
        fall = prices.reference_head[core.ends[link, side]] - prices.reference_head[core.ends[link, 1 - side]]
        for item in range(count if ranks else 0):
            if is_within(load, item, min(whole, ranks - 1)):
                carried = 1.0 if whole > 0 and is_within(load, item, whole - 1) else share
                slopes.toll[link, side, load.commodity[item]] -= carried
                slopes.collected[load.commodity[item]] += carried * prices.toll[link, side, load.commodity[item]]
                slopes.weight[load.commodity[item]] += carried * (loss - fall)


@inner_kernel
def _spread(knots: Floats, head: float, amount: float, onto: Floats) -> None:
    """Share an amount between the two knots around a head."""
    knot = 0
    while knot < len(knots) - 2 and head > knots[knot + 1]:
        knot += 1
    share = min(max((head - knots[knot]) / (knots[knot + 1] - knots[knot]), 0.0), 1.0)
    onto[knot] += amount * (1 - share)
    onto[knot + 1] += amount * share


@kernel
def add_head_slopes(core: Core, knots: Floats, node_head: Floats, slopes: Slopes) -> None:
    """Each end of a link should have its node's head, and at each head the water should balance."""
    for node in range(len(knots)):
        _spread(knots[node], node_head[node], core.demand[node], slopes.water_price[node])
    for link in range(len(core.ends)):
        for end in range(2):
            node = core.ends[link, end]
            head = slopes.end_head[link, end]
            _spread(knots[node], head, 1.0, slopes.head_price[link, end])
            _spread(knots[node], node_head[node], -1.0, slopes.head_price[link, end])
            _spread(knots[node], head, slopes.flow[link] * (1 - 2 * end), slopes.water_price[node])


@vector_kernel
def step_tolls(
    toll: Singles,
    slope: Singles,
    mean: Singles,
    unit: Singles,
    growth: Singles,
    pace: float,
    memory: float,
    share: float,
) -> None:
    """Move the tolls along their slopes, let those fade, and take a share of the tolls into their mean.

    Tolls differ by orders of magnitude, so each moves in proportion to itself plus its commodity's `unit`.
    """
    rate = np.float32(pace * (1 - memory))
    kept = np.float32(memory)
    tiny = np.float32(1e-20)
    taken = np.float32(share)
    for link in range(len(toll)):
        for side in range(2):
            tolls, slopes, means = toll[link, side], slope[link, side], mean[link, side]
            for commodity in range(len(unit)):
                moved = (
                    growth[commodity] * tolls[commodity]
                    + rate * (tolls[commodity] + unit[commodity]) * slopes[commodity]
                )
                tolls[commodity] = max(moved, np.float32(0.0))
                means[commodity] = max(means[commodity] + taken * (tolls[commodity] - means[commodity]), tiny)
                slopes[commodity] = kept * slopes[commodity] - tiny  # never denormal, which would be slow
