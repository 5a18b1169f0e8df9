"""Where a period's multipliers begin: its commodities, reference heads and knots. Any would be valid."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from wdnopt.arrays import Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE, PUMP_POWER
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import LEAST_PRICED_RANGE_M, Prices

_TYPICAL_PUMP_SHARE = 0.05  # of the whole demand: the flow at which a pump's lift is taken


def commodities_of(core: Core, most: int) -> Ints:
    """By node, its commodity or -1: one for each node or, where that is too many, for each cluster of consumers.

    A node without demand is a commodity for its head alone, unless a constant-power pump could lift that for nothing.
    """
    is_sink = (core.routed_demand > 0) | (core.needs_head & ~(core.laws[:, 0, KIND] == PUMP_POWER).any())
    commodity = np.where(is_sink, np.cumsum(is_sink) - 1, -1)
    if is_sink.sum() > most:
        sinks = np.flatnonzero(core.routed_demand > 0)
        commodity[:] = -1
        commodity[sinks] = _clusters(_graph(core.ends, len(is_sink)), sinks, most)
    return commodity


def fire_commodities_of(core: Core, most: int) -> Ints:
    """By node, its fire or -1. Fires cannot be clustered, so where they are too many, one stands for each cluster."""
    sinks = np.flatnonzero(core.routed_demand > 0)
    commodity = np.full(len(core.head), -1)
    if len(sinks) > most:
        sinks = sinks[np.argsort(-core.head[sinks, 0], kind="stable")]  # the one that needs most head
        sinks = sinks[np.unique(_clusters(_graph(core.ends, len(commodity)), sinks, most), return_index=True)[1]]
    commodity[sinks] = np.arange(len(sinks))
    return commodity


def zone_heads(core: Core) -> Floats:
    """By node, about the highest head of its pressure zone: of its sources, pumps or valve settings."""
    is_border = (core.laws[:, 0, KIND] >= PUMP_CURVE) & (core.most_flow[:, 1, 0] < 0)
    _, zone = connected_components(_graph(core.ends[~is_border], len(core.head)), directed=False)
    is_source = core.is_origin & (core.demand == 0) & (core.water_price_range == 0).all(axis=1)
    top = np.full(zone.max() + 1, -np.inf)
    np.maximum.at(top, zone[is_source], core.head[is_source, 1])
    flow = _TYPICAL_PUMP_SHARE * core.routed_demand.sum() + 1e-6
    for link in np.tile(np.flatnonzero(is_border & (core.speed > 0)), 4):
        inlet, outlet = zone[core.ends[link]]
        if inlet != outlet:
            gain = max(-head_loss(core.laws[link, 0], flow, core.speed[link])[0], 0.0)
            top[outlet] = max(top[outlet], min(top[inlet] + gain, core.outlet_head[link]))
    return np.where(np.isfinite(top), top, core.head[is_source, 1].max(initial=0))[zone]


def knots_of(core: Core, usual_top: Floats, count: int) -> Floats:
    """By node, knots over its whole range. Where that reaches far beyond the usual heads, one knot covers the rest."""
    low, high = core.head.T
    needs = low[core.needs_head]
    usual_low = np.where(
        core.needs_head | core.is_origin & (high - low < 100), low, np.maximum(low, needs.min(initial=np.inf) - 5)
    )
    usual_low = np.where(usual_low < high - 0.2 * np.minimum(high - low, 50), usual_low, low)
    span = np.maximum(usual_top - usual_low, 5.0)
    has_foot = usual_low - low > 0.2 * span
    has_cap = high - usual_low > 1.3 * span
    first = np.where(has_foot, usual_low, low)
    last = np.where(has_cap, usual_low + span, high)
    place = ((np.arange(count) - has_foot[:, None]) / (count - 1 - has_foot * 1 - has_cap)[:, None]).clip(0, 1)
    knots = first[:, None] + (last - first)[:, None] * place**tuning.KNOT_POWER
    knots[:, 0], knots[:, -1] = low, high
    for link in np.flatnonzero(np.isfinite(core.outlet_head)):  # a valve's setting limits its outlet only at a knot
        own = knots[core.ends[link, 1]]
        setting = core.outlet_head[link]
        nearest = 1 + np.abs(own[1:-1] - setting).argmin()
        own[nearest] = setting if own[nearest - 1] + 1e-3 < setting < own[nearest + 1] - 1e-3 else own[nearest]
    return knots


def narrowed(prices: Prices, core: Core) -> Prices:
    """A copy of the multipliers. Where a split has narrowed a node's heads, its knots are spread over what is left."""
    prices = Prices._make(np.array(array, dtype=np.float32 if array is prices.toll else float) for array in prices)
    low, high = core.head.T
    is_narrowed = (low > prices.knots[:, 0] + 1e-6) | (high < prices.knots[:, -1] - 1e-6)
    for node in np.flatnonzero(is_narrowed & (high - low >= 2 * LEAST_PRICED_RANGE_M)):
        old = prices.knots[node].copy()
        new = np.concatenate([[low[node]], old[(old > low[node] + 1e-6) & (old < high[node] - 1e-6)], [high[node]]])
        while len(new) < len(old):  # the knots that are left stay, so that the prices are the same functions
            widest = np.diff(new).argmax()
            new = np.insert(new, widest + 1, new[widest : widest + 2].mean())
        prices.knots[node], prices.water_price[node] = new, np.interp(new, old, prices.water_price[node])
        for link, end in np.argwhere(core.ends == node):
            prices.head_price[link, end] = np.interp(new, old, prices.head_price[link, end])
    return prices


def _graph(ends: Ints, node_count: int) -> csr_array:
    return link_graph(ends[:, 0], ends[:, 1], node_count)


def _clusters(graph: csr_array, sinks: Ints, count: int) -> Ints:
    """Group the sinks around seeds that lie as many links apart as they can."""
    label = np.zeros(len(sinks), dtype=np.int64)
    distance = np.full(len(sinks), np.inf)
    for cluster in range(min(count, len(sinks))):
        seed = sinks[distance.argmax()]
        from_seed = dijkstra(graph, directed=False, indices=seed, unweighted=True, limit=distance.max())[sinks]
        label[from_seed < distance] = cluster
        distance = np.minimum(distance, from_seed)
    return label
