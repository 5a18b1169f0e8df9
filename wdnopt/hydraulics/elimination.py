"""The order in which the junctions' equations are eliminated."""

import heapq
from collections.abc import Iterable, Sequence


def minimum_degree_order(count: int, pairs: Iterable[Sequence[int]]) -> tuple[list[int], list[set[int]]]:
    """Eliminate the node with the fewest neighbours first, which adds few entries in a network of pipes.

    This is the minimum degree rule of Tinney and Walker (1967).
    Return the order, and by node its neighbours when its turn comes.
    """
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for u, v in pairs:
        neighbours[u].add(v)
        neighbours[v].add(u)
    queue = sorted((len(others), node) for node, others in enumerate(neighbours))
    order: dict[int, None] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in order and degree == len(neighbours[node]):
            order[node] = None
            for other in neighbours[node]:
                neighbours[other] |= neighbours[node]
                neighbours[other] -= {node, other}
                heapq.heappush(queue, (len(neighbours[other]), other))
    return list(order), neighbours
