"""Steers the path relaxation's multipliers by quick estimates of the links' subproblems. Nothing here is a proof."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import flow_at, head_loss
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.load_kernel import (
    BUCKETS,
    Core,
    Duals,
    Load,
    filled,
    gather,
    is_lift,
    least_cost,
    rank,
)

SIDE, LEVEL_LOSS, FLOW, TRUE_LOSS, NET = range(5)  # the fields of a plan; the last is cost less earnings
_BUCKET_SHIFT = 20  # eight buckets to each doubling, taken from the bits of a float32


@kernel
def fill_levels(core: Core) -> None:
    """Pipes come with their levels of loss. Pumps and valves get levels of flow."""
    levels = core.level_loss.shape[1]
    for link in range(len(core.ends)):
        for level in range(levels):
            for option in range(core.cost.shape[1]):
                if is_lift(core, link):
                    flow = core.total_demand * ((level + 1) / levels) ** 2
                    core.level_loss[link, level] = min(head_loss(core.laws[link, 0], flow, core.speed[link])[0], 0.0)
                else:
                    flow = flow_at(core.laws[link, option], core.level_loss[link, level], core.speed[link])
                core.level_flow[link, level, option] = flow


@vector_kernel
def _rank_roughly(load: Load, count: int, loss: float) -> int:
    """Like `rank`, but with commodities of nearly equal rate lumped together, which needs no sorting."""
    earnings = flow = 0.0
    for item in range(count):
        earning = load.price[item] - loss * load.weight[item]
        load.rough_rate[item] = earning / (load.demand[item] + 1e-12)
        earnings, flow = earnings + max(earning, 0.0), flow + (load.demand[item] if earning > 0 else 0.0)
    if earnings == 0:
        return 0
    load.rough_rate[count] = earnings / (flow + 1e-12)
    top = (load.rough_bits[count] >> _BUCKET_SHIFT) + BUCKETS * 2 // 3
    for item in range(count):
        if load.rough_bits[item] > 0:
            at = np.uint64(min(max(top - (load.rough_bits[item] >> _BUCKET_SHIFT), 0), BUCKETS - 1))
            load.buckets[at, 0] += load.demand[item]
            load.buckets[at, 1] += load.price[item]
            load.buckets[at, 2] += load.weight[item]
    kept = 0
    for bucket in range(BUCKETS):
        if load.buckets[bucket, 2] != 0 or load.buckets[bucket, 1] != 0:
            for column in range(3):
                load.sums[kept + 1, column] = load.sums[kept, column] + load.buckets[bucket, column]
                load.buckets[bucket, column] = 0.0
            kept += 1
    return kept


@kernel
def estimate_links(core: Core, duals: Duals, load: Load, phase: int, stride: int, plans: Floats) -> None:
    """Plan a good option and load for each link, from every `stride`-th level."""
    for link in range(len(core.ends)):
        plan = plans[link]
        last_side, plan[SIDE], plan[NET] = int(max(plan[SIDE], 0)), -1, least_cost(core, link)
        level, step = (0, 1) if is_lift(core, link) else (phase, stride)
        for side in (last_side, 1 - last_side):  # the likely one first, which cuts the other short
            if not core.is_source[core.ends[link, 1 - side]] and not (side == 1 and core.one_way[link]):
                _improve_plan(core, duals, load, link, side, level, step, plan)


@inner_kernel
def _improve_plan(
    core: Core, duals: Duals, load: Load, link: int, side: int, level: int, step: int, plan: Floats
) -> None:
    lifts, losses, cost, sums = is_lift(core, link), core.level_loss[link], core.cost[link], load.sums
    count, most, weights = gather(core, duals, link, side, losses[level], load)
    cheapest = least_cost(core, link)
    if cheapest - most - weights * max(losses[level], 0.0) >= plan[NET]:
        return
    while not lifts and level + step < len(losses) and losses[level + step] * weights < 0.02 * most:
        level += step  # losses this small are as good as free
    first = level
    while level < len(losses) and (level == first or losses[level - step] <= core.most_loss[link, side]):
        loss, ranked, at = losses[level], _rank_roughly(load, count, losses[level]), 0
        least_loss = loss if lifts else 0.0 if level == first else losses[level - step]
        unlimited = sums[ranked, 1] - sums[ranked, 2] * least_loss
        if cheapest - unlimited >= plan[NET]:
            return  # greater losses earn less still
        for option in range(len(cost)):
            capacity = core.level_flow[link, level, option]
            flow = min(capacity, core.most_flow[link, option], sums[ranked, 0])
            is_carried_lower = level > first and flow < core.level_flow[link, level - step, option]
            if is_carried_lower or cost[option] - unlimited >= plan[NET]:
                continue
            price, weight, at = filled(sums, ranked, flow, at)
            if cost[option] - price + weight * least_loss < plan[NET]:
                true_loss = loss if flow == capacity else head_loss(core.laws[link, option], flow, core.speed[link])[0]
                net = cost[option] - price + weight * true_loss
                if net < plan[NET]:
                    plan[SIDE], plan[LEVEL_LOSS], plan[FLOW] = side, loss, flow
                    plan[TRUE_LOSS], plan[NET] = true_loss, net
        level += step


@kernel
def add_slopes(core: Core, duals: Duals, load: Load, plans: Floats, by_toll: Floats, by_weight: Floats) -> None:
    """Add the subgradient of the links' terms, given each link's plan."""
    for link in range(len(core.ends)):
        side, loss, room = int(plans[link, SIDE]), plans[link, LEVEL_LOSS], plans[link, FLOW] * (1 + 1e-9)
        if side < 0:
            continue
        fall = duals.reference_head[core.ends[link, side]] - duals.reference_head[core.ends[link, 1 - side]]
        count = gather(core, duals, link, side, loss, load)[0]
        for item in load.order[: rank(load, count, loss, count)]:
            share = 1.0 if load.demand[item] <= room else room / load.demand[item]
            by_toll[link, side, load.commodity[item]] -= share
            by_weight[load.commodity[item]] += share * (plans[link, TRUE_LOSS] - fall)
            if share < 1:
                break
            room -= load.demand[item]


@vector_kernel
def ascend(
    toll: Floats, slope: Floats, momentum: Floats, unit: Floats, growth: Floats, pace: float, memory: float
) -> None:
    """Move the tolls along the running mean of their subgradients, and clear the subgradient.

    Tolls differ by orders of magnitude, so each moves in proportion to itself plus its commodity's `unit`.
    """
    for link in range(len(toll)):
        for side in range(2):
            tolls, slopes, means = toll[link, side], slope[link, side], momentum[link, side]
            for commodity in range(len(unit)):
                means[commodity] += (1 - memory) * (slopes[commodity] - means[commodity]) - 1e-20  # never denormal
                step = pace * (tolls[commodity] + unit[commodity])
                tolls[commodity] = max(growth[commodity] * tolls[commodity] + step * means[commodity], 0.0)
                slopes[commodity] = 0.0
