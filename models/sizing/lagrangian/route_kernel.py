"""The commodity subproblems of the path relaxation: cheapest paths under each commodity's own tolls."""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.topology import incidence
from wdnopt.jit import inner_kernel, kernel


class Routes(NamedTuple):
    """The graph by node, the sinks by commodity, and scratch space for Dijkstra's method."""

    ends: Ints
    is_source: Bools
    offsets: Ints
    links: Ints
    sink_start: Ints
    sinks: Ints
    shares: Floats
    distance: Floats
    carried: Floats
    arc: Ints
    settled: Ints
    heap_key: Floats
    heap_node: Ints


def routes_of(ends: Ints, is_source: Bools, sinks: Ints, commodity: Ints, shares: Floats) -> Routes:
    nodes, order = len(is_source), np.argsort(commodity, kind="stable")
    offsets, links, _ = incidence(nodes, ends[:, 0], ends[:, 1])
    sink_start = np.concatenate([[0], np.cumsum(np.bincount(commodity))])
    heap = (np.zeros(2 * len(ends) + nodes), np.zeros(2 * len(ends) + nodes, dtype=np.int64))
    scratch = (np.zeros(nodes), np.zeros(nodes), np.zeros(nodes, dtype=np.int64), np.zeros(nodes, dtype=np.int64))
    return Routes(ends, is_source, offsets, links, sink_start, sinks[order], shares[order], *scratch, *heap)


@inner_kernel
def _push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> int:
    at = size
    while at > 0 and keys[(at - 1) >> 1] > key:
        keys[at], nodes[at] = keys[(at - 1) >> 1], nodes[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], nodes[at] = key, node
    return size + 1


@inner_kernel
def _drop_top(keys: Floats, nodes: Ints, size: int) -> int:
    size -= 1
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[size]:
            break
        keys[at], nodes[at], at = keys[child], nodes[child], child
    keys[at], nodes[at] = keys[size], nodes[size]
    return size


@kernel
def route(routes: Routes, toll: Floats, paid: Floats, by_toll: Floats) -> None:
    """Send each commodity along its cheapest paths. Fill in what each pays, and add the paths to the subgradient.

    The search runs back from a single sink, which explores less, and otherwise out from the sources.
    """
    ends, keys, heap = routes.ends, routes.heap_key, routes.heap_node
    for commodity in range(toll.shape[2]):
        first, stop = routes.sink_start[commodity], routes.sink_start[commodity + 1]
        paid[commodity] = 0.0
        backwards, size, count, waiting = int(stop - first == 1), 0, 0, stop - first
        for node in range(len(routes.distance)):
            routes.distance[node], routes.carried[node], routes.arc[node] = math.inf, 0.0, -1
            if node == routes.sinks[first] if backwards else routes.is_source[node]:
                routes.distance[node], size = 0.0, _push(keys, heap, size, 0.0, node)
        for at in range(first + backwards, stop):
            routes.carried[routes.sinks[at]] = routes.shares[at]
        while size > 0 and waiting > 0:
            distance, node = keys[0], heap[0]
            size = _drop_top(keys, heap, size)
            if distance > routes.distance[node]:
                continue
            routes.settled[count], count = node, count + 1
            if backwards and routes.is_source[node]:
                routes.carried[node] = 1.0
            waiting -= routes.carried[node] > 0
            paid[commodity] += routes.carried[node] * distance
            for link in routes.links[routes.offsets[node] : routes.offsets[node + 1]]:
                side = int(ends[link, 1] == node) ^ backwards
                other, further = ends[link, 0] + ends[link, 1] - node, distance + toll[link, side, commodity]
                if further < routes.distance[other] and not routes.is_source[ends[link, 1 - side]]:
                    routes.distance[other], routes.arc[other] = further, 2 * link + side
                    size = _push(keys, heap, size, further, other)
        for node in routes.settled[:count][::-1]:
            if routes.carried[node] > 0 and routes.arc[node] >= 0:
                link, side = routes.arc[node] >> 1, routes.arc[node] & 1
                by_toll[link, side, commodity] += routes.carried[node]
                routes.carried[ends[link, side ^ backwards]] += routes.carried[node]
