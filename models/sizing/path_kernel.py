"""The link subproblems of the path relaxation: which consumers' water is worth carrying, in which size.

A link that loses head t earns, for each share x of a commodity that it carries, x (price - t weight).
At a given t its capacity is fixed, so the best load is a continuous knapsack.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.head_loss import CLOSED_RESISTANCE, flow_at, head_loss
from wdnopt.hydraulics.jit import inner_kernel, kernel, vector_kernel
from wdnopt.hydraulics.system import KIND, PUMP_CURVE, PUMP_POWER, SCALE

SIDE, LEVEL_LOSS, FLOW, TRUE_LOSS = range(4)  # the fields of a plan
_BUCKETS, _BUCKET_SHIFT = 96, 20  # eight to each doubling, taken from the bits of a float32


class Core(NamedTuple):
    """The looped part of the network in one period. Link tables are by link, then option or level."""

    ends: Ints
    is_source: Bools
    one_way: Bools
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
    sums = np.zeros((max(commodities, _BUCKETS) + 1, 3))
    return Load(
        commodity, demand, price, weight, order, rate, rough, rough.view(np.int32), np.zeros((_BUCKETS, 4)), sums
    )


@inner_kernel
def _lifts(core: Core, link: int) -> bool:
    return bool(core.laws[link, 0, KIND] >= PUMP_CURVE and core.speed[link] > 0)


@kernel
def fill_levels(core: Core) -> None:
    """Pipes come with their levels of loss. Pumps and valves get levels of flow."""
    levels = core.level_loss.shape[1]
    for link in range(len(core.ends)):
        for level in range(levels):
            for option in range(core.cost.shape[1]):
                if _lifts(core, link):
                    flow = core.total_demand * ((level + 1) / levels) ** 2
                    core.level_loss[link, level] = min(head_loss(core.laws[link, 0], flow, core.speed[link])[0], 0.0)
                else:
                    flow = flow_at(core.laws[link, option], core.level_loss[link, level], core.speed[link])
                core.level_flow[link, level, option] = flow


@inner_kernel
def _gather(core: Core, duals: Duals, link: int, side: int, least_loss: float, load: Load) -> tuple[int, float, float]:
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
def _rank(load: Load, count: int, loss: float, gap: int) -> int:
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


@vector_kernel
def _rank_roughly(load: Load, count: int, loss: float) -> int:
    """Like `_rank`, but with commodities of nearly equal rate lumped together, which needs no sorting."""
    earnings = flow = 0.0
    for item in range(count):
        earning = load.price[item] - loss * load.weight[item]
        load.rough_rate[item] = earning / (load.demand[item] + 1e-12)
        earnings, flow = earnings + max(earning, 0.0), flow + (load.demand[item] if earning > 0 else 0.0)
    if earnings == 0:
        return 0
    load.rough_rate[count] = earnings / (flow + 1e-12)
    top = (load.rough_bits[count] >> _BUCKET_SHIFT) + _BUCKETS * 2 // 3
    for item in range(count):
        if load.rough_bits[item] > 0:
            at = np.uint64(min(max(top - (load.rough_bits[item] >> _BUCKET_SHIFT), 0), _BUCKETS - 1))
            load.buckets[at, 0] += load.demand[item]
            load.buckets[at, 1] += load.price[item]
            load.buckets[at, 2] += load.weight[item]
    kept = 0
    for bucket in range(_BUCKETS):
        if load.buckets[bucket, 2] != 0 or load.buckets[bucket, 1] != 0:
            for column in range(3):
                load.sums[kept + 1, column] = load.sums[kept, column] + load.buckets[bucket, column]
                load.buckets[bucket, column] = 0.0
            kept += 1
    return kept


@inner_kernel
def _filled(sums: Floats, count: int, capacity: float, at: int) -> tuple[float, float, int]:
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


@kernel
def estimate_earnings(
    core: Core, duals: Duals, load: Load, phase: int, stride: int, earnings: Floats, plans: Floats
) -> None:
    """Find a good load for each option, from every `stride`-th level. This steers the ascent and proves nothing."""
    levels, sums = core.level_loss.shape[1], load.sums
    for link in range(len(core.ends)):
        lifts, cost, cheapest = _lifts(core, link), core.cost[link], math.inf
        for option in range(len(cost)):
            earnings[link, option], plans[link, option, SIDE], cheapest = 0.0, -1, min(cheapest, cost[option])
        for side in range(1 if core.one_way[link] else 2):
            if core.is_source[core.ends[link, 1 - side]]:
                continue
            level, step = (0, 1) if lifts else (phase, stride)
            count, most, weights = _gather(core, duals, link, side, core.level_loss[link, level], load)
            while not lifts and level + step < levels and core.level_loss[link, level + step] * weights < 0.02 * most:
                level += step  # losses this small are as good as free
            first = level
            while level < levels and (
                level == first or core.level_loss[link, level - step] <= core.most_loss[link, side]
            ):
                loss, at = core.level_loss[link, level], 0
                ranked = _rank_roughly(load, count, loss)
                if ranked == 0:
                    break
                for option in range(len(cost)):
                    capacity = core.level_flow[link, level, option]
                    flow = min(capacity, core.most_flow[link, option], sums[ranked, 0])
                    if cost[option] - cheapest > 3 * most or (
                        level > first and flow < core.level_flow[link, level - step, option]
                    ):
                        continue  # too dear, or a lower level carries as much
                    price, weight, at = _filled(sums, ranked, flow, at)
                    true_loss = (
                        loss if flow == capacity else head_loss(core.laws[link, option], flow, core.speed[link])[0]
                    )
                    if price - weight * true_loss > earnings[link, option]:
                        earnings[link, option], plan = price - weight * true_loss, plans[link, option]
                        plan[SIDE], plan[LEVEL_LOSS], plan[FLOW], plan[TRUE_LOSS] = side, loss, flow, true_loss
                level += step


@kernel
def bound_earnings(core: Core, duals: Duals, load: Load, precision: float, earnings: Floats) -> None:
    """No load earns more than this: each band of losses is charged its lowest loss and given its greatest capacity."""
    for link in range(len(core.ends)):
        for option in range(core.cost.shape[1]):
            earnings[link, option] = 0.0
        for side in range(2):
            if core.is_source[core.ends[link, 1 - side]]:
                continue
            if side == 1 and core.one_way[link]:  # only EPANET's trickle goes this way
                count = _gather(core, duals, link, side, 0.0, load)[0]
                trickle = max(core.most_loss[link, side], 0.0) / CLOSED_RESISTANCE
                most = _filled(load.sums, _rank(load, count, 0.0, count), trickle, 0)[0]
                for option in range(core.cost.shape[1]):
                    earnings[link, option] = max(earnings[link, option], most)
            elif _lifts(core, link):
                earnings[link, 0] = max(earnings[link, 0], _bound_lift(core, duals, load, link, side, precision))
            else:
                _bound_pipe(core, duals, load, link, side, precision, earnings[link])


@inner_kernel
def _bound_pipe(core: Core, duals: Duals, load: Load, link: int, side: int, precision: float, earnings: Floats) -> None:
    count, most, weights = _gather(core, duals, link, side, 0.0, load)
    low, gap, sums = 0.0, count, load.sums
    while count > 0 and low <= max(core.most_loss[link, side], 0.0) and low < math.inf:
        high = low + precision * max(low, 0.05 * most / weights) if low < core.level_loss[link, -1] else math.inf
        count, gap, at = _rank(load, count, low, gap), 1, 0
        for option in range(len(earnings)):
            if core.cost[link, option] < math.inf and sums[count, 1] - low * sums[count, 2] > earnings[option]:
                flow = flow_at(core.laws[link, option], high, core.speed[link]) * (1 + 1e-9)
                price, weight, at = _filled(sums, count, min(flow, core.most_flow[link, option]), at)
                earnings[option] = max(earnings[option], price - weight * low)
        low = high


@inner_kernel
def _bound_lift(core: Core, duals: Duals, load: Load, link: int, side: int, precision: float) -> float:
    """The bands are of flow here. No link carries more of the commodities than all of them."""
    law, speed, bands = core.laws[link, 0], core.speed[link], int(40 / precision)
    best, count = 0.0, 0
    for band in range(bands):
        low, high = core.total_demand * (band / bands) ** 2, core.total_demand * ((band + 1) / bands) ** 2 * (1 + 1e-9)
        loss, bonus = min(head_loss(law, low, speed)[0], 0.0), 0.0
        if band == 0 and law[KIND] == PUMP_POWER:
            # The gain has no limit as the flow falls, but gain times flow is the pump's power.
            loss = 0.0
            for commodity in range(len(core.demand)):
                if duals.weight[commodity] > 0:
                    bonus = max(bonus, law[SCALE] * speed**3 * duals.weight[commodity] / core.demand[commodity])
        if band <= 1:
            count = _gather(core, duals, link, side, loss, load)[0]
        count = _rank(load, count, loss, count if band <= 1 else 1)
        price, weight, _ = _filled(load.sums, count, high, 0)
        best = max(best, price - weight * loss + bonus)
    return best


@kernel
def add_slopes(core: Core, duals: Duals, load: Load, plans: Floats, by_toll: Floats, by_weight: Floats) -> None:
    """Add the subgradient of the links' terms, given each link's plan."""
    for link in range(len(core.ends)):
        side, loss, room = int(plans[link, SIDE]), plans[link, LEVEL_LOSS], plans[link, FLOW] * (1 + 1e-9)
        if side < 0:
            continue
        fall = duals.reference_head[core.ends[link, side]] - duals.reference_head[core.ends[link, 1 - side]]
        count = _gather(core, duals, link, side, loss, load)[0]
        for item in load.order[: _rank(load, count, loss, count)]:
            share = 1.0 if load.demand[item] <= room else room / load.demand[item]
            by_toll[link, side, load.commodity[item]] -= share
            by_weight[load.commodity[item]] += share * (plans[link, TRUE_LOSS] - fall)
            if share < 1:
                break
            room -= load.demand[item]


@vector_kernel
def ascend(toll: Floats, slope: Floats, momentum: Floats, step: Floats, memory: float) -> None:
    """Move the tolls along the running mean of their subgradients, and clear the subgradient."""
    for link in range(len(toll)):
        for side in range(2):
            tolls, slopes, means = toll[link, side], slope[link, side], momentum[link, side]
            for commodity in range(len(step)):
                means[commodity] += (1 - memory) * (slopes[commodity] - means[commodity]) - 1e-20  # never denormal
                tolls[commodity] = max(tolls[commodity] + step[commodity] * means[commodity], 0.0)
                slopes[commodity] = 0.0
