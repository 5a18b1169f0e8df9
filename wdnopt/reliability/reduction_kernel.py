"""Series, parallel and dead-end reductions, which leave the probability of a connection as it is.

Two edges in parallel become one that is down only if both are. Two in series, at a node with no other edge, become
one that is up only if both are. A dead end is removed. One-way edges are never merged. Water networks are nearly
trees, so this leaves little for the frontier programme.

With `max_failures`, only states with at most that many failed pipes count. So each chance is a polynomial, whose
term k is the chance with exactly k failed pipes, and products are cut off after the last term. An edge that is
removed can still use up failures, so its polynomial is kept in `rest`. Without such a limit there is one term.
"""

from typing import NamedTuple

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.jit import inner_kernel

SOURCE = 0  # all sources are this one node
UP, DOWN = 0, 1


class Graph(NamedTuple):
    """A multigraph that is reduced in place. Edge e has two half-edges, 2e and 2e + 1, one at each end.

    So `half >> 1` is a half-edge's edge, and `half ^ 1` its other half. Each node has a linked list of its
    half-edges, in which those of removed edges stay.
    """

    ends: Ints  # by half-edge: its node
    one_way: Bools  # by edge: water passes only from `ends[2e]` to `ends[2e + 1]`
    alive: Bools  # by edge: it has not been removed
    chance: Floats  # by edge, UP or DOWN, and term
    rest: Floats  # by term: the polynomial of the edges that do not matter
    first: Ints  # by node: the first half-edge in its list, or -1
    following: Ints  # by half-edge: the next in its node's list, or -1
    degree: Ints  # by node: the number of its edges that are alive
    mark: Ints  # by node: working space, in `reduce` for the last half-edge that was seen to lead to it
    stack: Ints  # as long as nodes and edges together: working space for the nodes still to visit


@inner_kernel
def scale_by_edge(total: Floats, chance: Floats) -> None:
    """Multiply by the polynomial of an edge in either state."""
    for term in range(len(total) - 1, -1, -1):
        value = 0.0
        for part in range(term + 1):
            value += total[part] * (chance[UP, term - part] + chance[DOWN, term - part])
        total[term] = value


@inner_kernel
def _combine(one: Floats, other: Floats, both: int) -> None:
    """Join `other` into `one`. The pair is in state `both` only if both are: up for series, down for parallel."""
    for term in range(one.shape[1] - 1, -1, -1):
        together = otherwise = 0.0
        for part in range(term + 1):
            together += one[both, part] * other[both, term - part]
            otherwise += one[both, part] * other[1 - both, term - part]
            otherwise += one[1 - both, part] * (other[UP, term - part] + other[DOWN, term - part])
        one[both, term], one[1 - both, term] = together, otherwise


@inner_kernel
def _attach(graph: Graph, half: int, node: int) -> None:
    graph.ends[half] = node
    graph.following[half] = graph.first[node]
    graph.first[node] = half
    graph.degree[node] += 1


@inner_kernel
def _remove(graph: Graph, edge: int) -> None:
    graph.alive[edge] = False
    graph.degree[graph.ends[2 * edge]] -= 1
    graph.degree[graph.ends[2 * edge + 1]] -= 1


@inner_kernel
def load(graph: Graph, ends: Ints, chance: Floats, present: Bools, place: Ints) -> None:
    """Fill the graph with the edges that are `present`. `ends` is by edge and end, and `chance` as in the graph.

    Each node moves to its `place`, so nodes with one place are merged. A place of -1 deletes the node and its edges.
    """
    for node in range(len(graph.first)):
        graph.first[node] = -1
        graph.degree[node] = 0
        graph.mark[node] = -1
    for term in range(len(graph.rest)):
        graph.rest[term] = term == 0
    for edge in range(len(present)):
        start, end = place[ends[edge, 0]], place[ends[edge, 1]]
        graph.alive[edge] = present[edge] and start != end and min(start, end) >= 0
        if graph.alive[edge]:
            _attach(graph, 2 * edge, start)
            _attach(graph, 2 * edge + 1, end)
            for term in range(len(graph.rest)):
                graph.chance[edge, UP, term] = chance[edge, UP, term]
                graph.chance[edge, DOWN, term] = chance[edge, DOWN, term]
        elif present[edge]:
            scale_by_edge(graph.rest, chance[edge])


@inner_kernel
def reduce(graph: Graph, target: int) -> None:
    """Reduce until nothing more can be. The source and the target stay, and a changed node is visited again."""
    size = len(graph.first) - 1
    for at in range(size):
        graph.stack[at] = at + 1
    while size > 0:
        size -= 1
        node = graph.stack[size]
        one = -1
        other = -1
        # Merge the node's parallel edges.
        half = graph.first[node] if node != SOURCE else -1
        while half >= 0:
            edge = half >> 1
            far = graph.ends[half ^ 1]
            twin = graph.mark[far]  # perhaps left from another node's turn, hence the checks
            if graph.alive[edge]:
                is_parallel = twin >= 0 and twin != half and graph.alive[twin >> 1]
                is_parallel = is_parallel and graph.ends[twin] == node and graph.ends[twin ^ 1] == far
                if is_parallel and not graph.one_way[edge] and not graph.one_way[twin >> 1]:
                    _combine(graph.chance[twin >> 1], graph.chance[edge], DOWN)
                    _remove(graph, edge)
                    graph.stack[size] = far
                    size = size + 1
                else:
                    graph.mark[far] = half
            half = graph.following[half]
        # If it has one edge left it is a dead end, and if it has two they are in series.
        half = graph.first[node] if node not in (SOURCE, target) and graph.degree[node] <= 2 else -1
        while half >= 0:
            if graph.alive[half >> 1]:
                one, other = half, one
            half = graph.following[half]
        if one >= 0 and other < 0:
            scale_by_edge(graph.rest, graph.chance[one >> 1])
            _remove(graph, one >> 1)
            graph.stack[size] = graph.ends[one ^ 1]
            size = size + 1
        elif other >= 0 and not graph.one_way[one >> 1] and not graph.one_way[other >> 1]:
            _combine(graph.chance[one >> 1], graph.chance[other >> 1], UP)
            _remove(graph, other >> 1)
            graph.first[node] = -1
            graph.degree[node] = 0
            far = graph.ends[other ^ 1]
            _attach(graph, one, far)
            graph.stack[size] = graph.ends[one ^ 1] if far == SOURCE else far
            size = size + 1
