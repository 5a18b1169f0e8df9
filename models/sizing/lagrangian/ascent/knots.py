"""Where a period's multipliers begin: its commodities, reference heads and knots. Any would be valid."""

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from wdnopt.arrays import Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE, PUMP_POWER
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import LEAST_PRICED_RANGE_M, Multipliers
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRE_PERIODS

_TYPICAL_PUMP_SHARE = 0.05  # of the whole demand: the flow at which a pump's lift is taken


def commodities_of(period: int, core: Core, most: int) -> Ints:
    """By node, its commodity or -1: one for each node or, where that is too many, for each cluster of consumers.

    A node without demand is a commodity for its head alone, unless a constant-power pump could lift that for nothing.
    """
    if period in FIRE_PERIODS:
        return _fire_commodities(core, most)
    is_sink = (core.routed_demand > 0) | (core.needs_head & ~(core.laws[:, 0, KIND] == PUMP_POWER).any())
    commodity = np.where(is_sink, np.cumsum(is_sink) - 1, -1)
    if is_sink.sum() > most:
        sinks = np.flatnonzero(core.routed_demand > 0)
        commodity[:] = -1
        commodity[sinks] = _clusters(core, sinks, most)
    return commodity


def _fire_commodities(core: Core, most: int) -> Ints:
    """By node, its fire or -1. Fires cannot be clustered, so where they are too many, one stands for each cluster."""
    sinks = np.flatnonzero(core.routed_demand > 0)
    commodity = np.full(len(core.head), -1)
    if len(sinks) > most:
        sinks = sinks[np.argsort(-core.head[sinks, 0], kind="stable")]  # the one that needs most head
        sinks = sinks[np.unique(_clusters(core, sinks, most), return_index=True)[1]]
    commodity[sinks] = np.arange(len(sinks))
    return commodity


def zone_heads(core: Core) -> Floats:
    """By node, about the greatest head of its pressure zone: of its sources, pumps or valve settings."""
    is_border = (core.laws[:, 0, KIND] >= PUMP_CURVE) & (core.most_flow[:, 1, 0] < 0)
    within_zones = link_graph(core.ends[~is_border, 0], core.ends[~is_border, 1], len(core.head))
    _, zone = connected_components(within_zones, directed=False)
    is_source = core.is_origin & (core.demand == 0) & (core.water_price_range == 0).all(axis=1)
    greatest = np.full(zone.max() + 1, -np.inf)
    np.maximum.at(greatest, zone[is_source], core.head[is_source, 1])
    flow = _TYPICAL_PUMP_SHARE * core.routed_demand.sum() + 1e-6
    for link in np.tile(np.flatnonzero(is_border & (core.speed > 0)), 4):  # for up to four zones in series
        inlet, outlet = zone[core.ends[link]]
        if inlet != outlet:
            gain = max(0.0, *(-head_loss(law, flow, core.speed[link])[0] for law in core.laws[link]))
            greatest[outlet] = max(greatest[outlet], min(greatest[inlet] + gain, core.outlet_head[link]))
    return np.where(np.isfinite(greatest), greatest, core.head[is_source, 1].max(initial=0))[zone]


def knots_of(core: Core, zone_head: Floats, count: int) -> Floats:
    """By node, knots over its whole range. They lie among its usual heads, and one wide cell covers either extreme."""
    low, high = core.head.T
    first, last = _usual_heads(core, zone_head)
    cells_below = (first > low).astype(int)[:, None]
    cells_above = (last < high).astype(int)[:, None]
    place = ((np.arange(count) - cells_below) / (count - 1 - cells_below - cells_above)).clip(0, 1)
    knots = first[:, None] + (last - first)[:, None] * place**tuning.KNOT_POWER
    knots[:, 0], knots[:, -1] = low, high
    for link in np.flatnonzero(np.isfinite(core.outlet_head)):  # a valve's setting limits its outlet only at a knot
        own = knots[core.ends[link, 1]]
        setting = core.outlet_head[link]
        nearest = 1 + np.abs(own[1:-1] - setting).argmin()
        if own[nearest - 1] + 1e-3 < setting < own[nearest + 1] - 1e-3:
            own[nearest] = setting
    return knots


def _usual_heads(core: Core, zone_head: Floats) -> tuple[Floats, Floats]:
    """By node, the least and the greatest head that good designs are likely to give it, in m."""
    low, high = core.head.T
    # A node without a limit of its own seldom lies more than 5 m below the lowest of those that have one.
    has_own_limit = core.needs_head | (core.is_origin & (high - low < 100))
    least = np.where(has_own_limit, low, np.maximum(low, low[core.needs_head].min(initial=np.inf) - 5))
    leaves_enough = least < high - 0.2 * np.minimum(high - low, 50)
    least = np.where(leaves_enough, least, low)
    span = np.maximum(zone_head - least, 5.0)
    # What lies outside that span is set apart only where it is wide.
    return np.where(least - low > 0.2 * span, least, low), np.where(high - least > 1.3 * span, least + span, high)


def narrowed(multipliers: Multipliers, core: Core) -> Multipliers:
    """A copy of the multipliers. Where a split has narrowed a node's heads, its knots are spread over what is left."""
    multipliers = multipliers.copy()
    low, high = core.head.T
    is_narrowed = (low > multipliers.knots[:, 0] + 1e-6) | (high < multipliers.knots[:, -1] - 1e-6)
    for node in np.flatnonzero(is_narrowed & (high - low >= 2 * LEAST_PRICED_RANGE_M)):
        old = multipliers.knots[node].copy()
        new = np.concatenate([[low[node]], old[(old > low[node] + 1e-6) & (old < high[node] - 1e-6)], [high[node]]])
        while len(new) < len(old):  # the knots that are left stay, so that the prices are the same functions
            widest = np.diff(new).argmax()
            new = np.insert(new, widest + 1, new[widest : widest + 2].mean())
        multipliers.knots[node] = new
        multipliers.water_price[node] = np.interp(new, old, multipliers.water_price[node])
        for link, end in np.argwhere(core.ends == node):
            multipliers.head_price[link, end] = np.interp(new, old, multipliers.head_price[link, end])
    return multipliers


def _clusters(core: Core, sinks: Ints, count: int) -> Ints:
    """Group the sinks around seeds that lie as many links apart as they can."""
    graph = link_graph(core.ends[:, 0], core.ends[:, 1], len(core.head))
    label = np.zeros(len(sinks), dtype=np.int64)
    distance = np.full(len(sinks), np.inf)
    for cluster in range(min(count, len(sinks))):
        seed = sinks[distance.argmax()]
        from_seed = dijkstra(graph, directed=False, indices=seed, unweighted=True, limit=distance.max())[sinks]
        label[from_seed < distance] = cluster
        distance = np.minimum(distance, from_seed)
    return label
