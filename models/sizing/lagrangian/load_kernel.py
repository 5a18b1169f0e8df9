"""The link subproblems of the path relaxation: which consumers' water is worth carrying, in which size.

A link that loses head t earns, for each share x of a commodity that it carries, x (price - t weight).
At a given t its capacity is fixed, so the best load is a continuous knapsack.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE
from wdnopt.jit import inner_kernel

BUCKETS = 96


class Core(NamedTuple):
    """The looped part of the network in one period. Link tables are by link, then option or level."""

    ends: Ints
    is_source: Bools
    one_way: Bools
    backflow: Floats  # the most that passes a one-way link the wrong way
    laws: Floats
    speed: Floats
    cost: Floats  # infinite for options that are ruled out
    most_flow: Floats
    most_loss: Floats  # by link and direction
    level_loss: Floats
    level_flow: Floats  # by link, level and option
    demand: Floats  # by commodity
    total_demand: float


class Duals(NamedTuple):
    """A commodity pays a link its toll, plus its weight times the fall in reference head along the link."""

    toll: Floats  # by link, direction and commodity; never negative
    weight: Floats
    reference_head: Floats


class Load(NamedTuple):
    """Scratch space: the commodities that could earn on one link, and running sums over them, best first."""

    commodity: Ints
    demand: Floats
    price: Floats
    weight: Floats
    order: Ints
    rate: Floats  # earnings for each unit of flow, in that order
    rough_rate: NDArray[np.float32]
    rough_bits: NDArray[np.int32]  # the same memory
    buckets: Floats
    sums: Floats  # of flow, price and weight


def empty_load(commodities: int) -> Load:
    rough = np.zeros(commodities + 1, dtype=np.float32)
    commodity, order = np.zeros((2, commodities), dtype=np.int64)
    demand, price, weight, rate = np.zeros((4, commodities))
    sums = np.zeros((max(commodities, BUCKETS) + 1, 3))
    return Load(
        commodity, demand, price, weight, order, rate, rough, rough.view(np.int32), np.zeros((BUCKETS, 4)), sums
    )


@inner_kernel
def is_lift(core: Core, link: int) -> bool:
    return bool(core.laws[link, 0, KIND] >= PUMP_CURVE and core.speed[link] > 0)


@inner_kernel
def least_cost(core: Core, link: int) -> float:
    least = math.inf
    for cost in core.cost[link]:
        least = min(least, cost)
    return least


@inner_kernel
def gather(core: Core, duals: Duals, link: int, side: int, least_loss: float, load: Load) -> tuple[int, float, float]:
    """List the commodities that earn at the least loss. Return their number, total earnings and total weight."""
    fall = duals.reference_head[core.ends[link, side]] - duals.reference_head[core.ends[link, 1 - side]]
    count, earnings, weights = 0, 0.0, 0.0
    for commodity in range(len(core.demand)):
        weight = duals.weight[commodity]
        price = duals.toll[link, side, commodity] + weight * fall
        if price > least_loss * weight:
            load.commodity[count], load.order[count] = commodity, count
            load.demand[count], load.price[count], load.weight[count] = core.demand[commodity], price, weight
            count, earnings, weights = count + 1, earnings + price - least_loss * weight, weights + weight
    return count, earnings, weights


@inner_kernel
def rank(load: Load, count: int, loss: float, gap: int) -> int:
    """Sort those that earn at this loss, by Shell's method from `gap` down, and sum along them."""
    kept = 0
    for item in load.order[:count]:
        earning = load.price[item] - loss * load.weight[item]
        if earning > 0:
            load.order[kept], load.rate[kept] = item, earning / (load.demand[item] + 1e-30)
            kept += 1
    while gap > 0:
        for first in range(gap, kept):
            at, rate, item = first, load.rate[first], load.order[first]
            while at >= gap and load.rate[at - gap] < rate:
                load.rate[at], load.order[at] = load.rate[at - gap], load.order[at - gap]
                at -= gap
            load.rate[at], load.order[at] = rate, item
        gap = 1 if 1 < gap < 5 else gap * 3 // 8
    for at in range(kept):
        item = load.order[at]
        load.sums[at + 1, 0] = load.sums[at, 0] + load.demand[item]
        load.sums[at + 1, 1] = load.sums[at, 1] + load.price[item]
        load.sums[at + 1, 2] = load.sums[at, 2] + load.weight[item]
    return kept


@inner_kernel
def filled(sums: Floats, count: int, capacity: float, at: int) -> tuple[float, float, int]:
    """The price and weight of the best load within a capacity, and how many fit whole. `at` is a guess at that."""
    while at > 0 and sums[at, 0] > capacity:
        at -= 1
    while at < count and sums[at + 1, 0] <= capacity:
        at += 1
    if at == count:
        return sums[at, 1], sums[at, 2], at
    share = (capacity - sums[at, 0]) / (sums[at + 1, 0] - sums[at, 0])
    return (
        sums[at, 1] + share * (sums[at + 1, 1] - sums[at, 1]),
        sums[at, 2] + share * (sums[at + 1, 2] - sums[at, 2]),
        at,
    )
