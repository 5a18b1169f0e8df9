"""The links' subproblems in the period of means.

A link pays a price for its flow and for the power that it loses, and earns the tolls of the load that fits into that
flow. For any rate r >= 0, the load earns at most r times the flow plus the commodities' surplus over that rate. What
is left is convex in the flow, and is least where the last unit of flow costs r. So any rate gives a bound, and the
rate at which the flow and the load agree gives the minimum.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats
from wdnopt.jit import inner_kernel, kernel
from wdnopt.models.sizing.lagrangian.subproblems.arc_kernel import PricedLinks, store
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import DEMAND, PRICE, gather, rank, surplus

NET, SIDE, FLOW = range(3)


class MeanLinks(NamedTuple):
    """See `EnergyRow`. Prices are by link."""

    resistance: Floats
    exponent: Floats
    slack: Floats
    flow_price: Floats  # for each m3/s in side 0
    energy_price: Floats
    minima: Floats  # [link, option, NET to FLOW]


class _FlowCost(NamedTuple):
    """An arc's flow q, from `least` to `most`, costs  price q + scale (q - slack)^(exponent + 1)  beyond the slack."""

    price: float
    scale: float
    exponent: float
    slack: float
    least: float
    most: float


@kernel
def solve_means(links: PricedLinks, means: MeanLinks, first: int, stop: int) -> None:
    """Fill the minima of the links from `first` up to `stop`. The commodities must have no weights."""
    core, demand, multipliers, load, _, _, _ = links
    for link in range(first, stop):
        means.minima[link, :, NET].fill(math.inf)
        for side in range(2):
            items = gather(core, demand, multipliers, link, side, 0.0, load)
            ranks = rank(load, items, 0.0)
            price = means.flow_price[link] * (1 - 2 * side)
            for option, best in enumerate(means.minima[link]):
                least, most = core.least_flow[link, side], core.most_flow[link, side, option]
                if most < least:
                    continue
                scale = means.energy_price[link] * means.resistance[link, option]
                cost = _FlowCost(price, scale, means.exponent[link, option], means.slack[link], least, most)
                rate, flow = _balance(cost, load.sums, ranks)
                cheapest = _flow_at_rate(cost, rate)
                paid = (price - rate) * cheapest + scale * max(cheapest - cost.slack, 0.0) ** (cost.exponent + 1)
                net = paid - surplus(load, items, 0.0, rate)
                if net < best[NET]:
                    store(best, (net, float(side), flow))


@inner_kernel
def _flow_at_rate(cost: _FlowCost, rate: float) -> float:
    """The flow that is cheapest if each unit of it earns this rate."""
    if rate <= cost.price:
        return cost.least
    if cost.scale == 0:
        return cost.most
    flow = cost.slack + ((rate - cost.price) / (cost.scale * (cost.exponent + 1))) ** (1 / cost.exponent)
    return float(min(max(flow, cost.least), cost.most))


@inner_kernel
def _rate_of(sums: Floats, ranks: int, at: int) -> float:
    if at == ranks:
        return 0.0
    return float((sums[at + 1, PRICE] - sums[at, PRICE]) / (sums[at + 1, DEMAND] - sums[at, DEMAND] + 1e-300))


@inner_kernel
def _balance(cost: _FlowCost, sums: Floats, ranks: int) -> tuple[float, float]:
    """The rate and the flow at which the link has room for just the commodities that pay that rate or more."""
    low, high = 0, ranks
    while low < high:  # find the first rank that is not worth carrying in full
        middle = (low + high) >> 1
        if _flow_at_rate(cost, _rate_of(sums, ranks, middle)) <= sums[middle + 1, DEMAND]:
            high = middle
        else:
            low = middle + 1
    rate = _rate_of(sums, ranks, low)
    flow = _flow_at_rate(cost, rate)
    if flow >= sums[low, DEMAND]:
        return rate, flow
    flow = sums[low, DEMAND]
    marginal = cost.price + cost.scale * (cost.exponent + 1) * max(flow - cost.slack, 0.0) ** cost.exponent
    return max(marginal, rate), flow
