"""Bounds the links' subproblems of the path relaxation from below, over bands that cover every loss or flow."""

import math

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import flow_at, head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_POWER, SCALE
from wdnopt.jit import inner_kernel, kernel
from wdnopt.models.sizing.lagrangian.load_kernel import Core, Duals, Load, filled, gather, is_lift, least_cost, rank

_WIDEST_BAND = 0.5


@kernel
def bound_links(core: Core, duals: Duals, load: Load, precision: float, net: Floats) -> None:
    """Replace each link's estimate in `net` by a bound: no option's cost, less the earnings of a load, is lower."""
    for link in range(len(core.ends)):
        least = cheapest = least_cost(core, link)
        for side in range(2):
            if core.is_source[core.ends[link, 1 - side]]:
                continue
            if side == 1 and core.one_way[link]:  # what little goes this way runs downhill
                count = gather(core, duals, link, side, 0.0, load)[0]
                trickle = core.backflow[link] if core.most_loss[link, side] >= 0 else 0.0
                least = min(least, cheapest - filled(load.sums, rank(load, count, 0.0, count), trickle, 0)[0])
            elif is_lift(core, link):
                least = min(least, cheapest - _bound_lift(core, duals, load, link, side, precision))
            else:
                least = _bound_pipe(core, duals, load, link, side, precision, net[link], least)
        net[link] = least


@inner_kernel
def _bound_pipe(
    core: Core, duals: Duals, load: Load, link: int, side: int, precision: float, estimate: float, least: float
) -> float:
    """Cover all losses by bands. `estimate` only sets their widths: they narrow where they would fall below it."""
    count, most, weights = gather(core, duals, link, side, 0.0, load)
    low, gap, width = 0.0, count, _WIDEST_BAND
    while count > 0 and low <= max(core.most_loss[link, side], 0.0) and low < math.inf:
        count = rank(load, count, low, gap)
        while True:
            high = low + width * max(low, 0.05 * most / weights) if low < core.level_loss[link, -1] else math.inf
            net = _bound_band(core, load.sums, count, link, low, high, least)
            if width <= precision or net >= min(least, estimate):
                break
            width = max(width / 2, precision)
        low, least, gap, width = high, net, int(width * count) + 1, min(1.3 * width, _WIDEST_BAND)
    return least


@inner_kernel
def _bound_band(core: Core, sums: Floats, count: int, link: int, low: float, high: float, least: float) -> float:
    """Lower `least` to the band's net cost, with each load charged the lowest loss and given the greatest capacity."""
    at, unlimited = 0, sums[count, 1] - low * sums[count, 2]
    for option in range(core.cost.shape[1]):
        if core.cost[link, option] - unlimited < least:
            flow = flow_at(core.laws[link, option], high, core.speed[link]) * (1 + 1e-9)
            price, weight, at = filled(sums, count, min(flow, core.most_flow[link, option]), at)
            least = min(least, core.cost[link, option] - price + weight * low)
    return least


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
            count = gather(core, duals, link, side, loss, load)[0]
        count = rank(load, count, loss, count if band <= 1 else 1)
        price, weight, _ = filled(load.sums, count, high, 0)
        best = max(best, price - weight * loss + bonus)
    return best
