"""The commodities' subproblems: cheapest paths from the origins, each under its own tolls.

This is Bellman and Ford's method, for all commodities at once, so that the processor's vector units do the work.
Sweeps run outwards from the origins and back in turn, and pass over the nodes whose distances have not changed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.jit import kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities, Singles

_UNREACHED = 1e30


class Routes(NamedTuple):
    """An arc is a side of a link that water can take, numbered twice the link plus the side."""

    ends: Ints  # [link, 2]
    is_origin: Bools  # [node]
    order: Ints  # the nodes, by their number of links from an origin
    arc_start: Ints  # [node + 1]: where the arcs that leave each node begin
    arcs: Ints
    has_changed: Bools  # [node]
    distance: NDArray[np.floating]  # [node, commodity of this part]: single precision steers, and double proves
    last_arc: NDArray[np.int32]  # [node, commodity of this part]


def routes_of(core: Core, commodities: int, precision: type[np.floating]) -> Routes:
    nodes = len(core.head)
    ends = core.ends
    may_shut = core.may_shut.any(axis=1, keepdims=True) & (core.shut_flow >= 0)
    arcs = np.flatnonzero(((core.most_flow.max(axis=2) >= core.least_flow) | may_shut) & ~core.is_origin[ends[:, ::-1]])
    arcs = arcs[np.argsort(ends.ravel()[arcs], kind="stable")]
    graph = link_graph(ends[:, 0], ends[:, 1], nodes)
    order = np.argsort(dijkstra(graph, False, np.flatnonzero(core.is_origin), unweighted=True, min_only=True))
    arc_start = np.searchsorted(ends.ravel()[arcs], np.arange(nodes + 1))
    tables = (np.zeros((nodes, commodities), dtype=precision), np.zeros((nodes, commodities), dtype=np.int32))
    return Routes(ends, core.is_origin, order, arc_start, arcs, np.zeros(nodes, dtype=bool), *tables)


@vector_kernel
def _relax(here: Singles, tolls: Singles, there: Singles, last_arc: NDArray[np.int32], arc: int) -> bool:
    shorter, number = np.int32(0), np.int32(arc)
    for commodity in range(len(tolls)):
        further = here[commodity] + tolls[commodity]
        is_shorter = further < there[commodity]
        there[commodity] = further if is_shorter else there[commodity]
        last_arc[commodity] = number if is_shorter else last_arc[commodity]
        shorter = np.int32(shorter | np.int32(is_shorter))
    return bool(shorter)


@kernel
def route(routes: Routes, commodities: Commodities, toll: Singles, paid: Floats, first: int, stop: int) -> None:
    """Fill in what the commodities from `first` up to `stop` pay. One that cannot reach a sink pays nothing for it."""
    distance = routes.distance
    changed = routes.has_changed
    nodes = len(routes.order)
    for node in range(nodes):
        changed[node] = routes.is_origin[node]
        start = 0.0 if routes.is_origin[node] else _UNREACHED
        for commodity in range(stop - first):
            distance[node, commodity] = start
            routes.last_arc[node, commodity] = -1
    is_outwards = is_unsettled = True
    while is_unsettled:
        is_unsettled = False
        for place in range(nodes):
            node = routes.order[place if is_outwards else nodes - 1 - place]
            if changed[node]:
                changed[node] = False
                for arc in routes.arcs[routes.arc_start[node] : routes.arc_start[node + 1]]:
                    link, side = arc >> 1, arc & 1
                    other = routes.ends[link, 1 - side]
                    tolls = toll[link, side, first:stop]
                    if _relax(distance[node], tolls, distance[other], routes.last_arc[other], arc):
                        changed[other] = is_unsettled = True
        is_outwards = not is_outwards
    for commodity in range(first, stop):
        paid[commodity] = 0.0
        for sink in range(commodities.sink_start[commodity], commodities.sink_start[commodity + 1]):
            node = commodities.sinks[sink]
            if routes.last_arc[node, commodity - first] >= 0:
                paid[commodity] += commodities.share[sink] * distance[node, commodity - first]


def path_costs(core: Core, commodities: Commodities, toll: Singles) -> Floats:
    """What each commodity's cheapest paths cost, in double precision."""
    paid = np.empty(len(commodities.demand))
    route(routes_of(core, len(paid), np.float64), commodities, toll, paid, 0, len(paid))
    return paid
