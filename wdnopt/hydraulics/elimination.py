"""The order in which the junctions' equations are eliminated, and where their sparse factors have entries.

The order follows the minimum degree rule (Tinney and Walker, 1967), which adds few entries in a network of pipes.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Ints


class Elimination(NamedTuple):
    """Column k of the factors belongs to junction `order[k]`. An *entry* is a nonzero below the diagonal."""

    order: Ints  # [junction] node
    column_start: Ints  # [junction + 1] where each column's entries begin
    row: Ints  # [entry] a place in `order`
    entry: Ints  # [link] its entry, or -1 if an end is no junction
    fill: Ints  # [pair of entries in one column] the entry that eliminating the column changes


def eliminate(is_junction: Bools, start: Ints, end: Ints) -> Elimination:
    """`is_junction` [node] marks the unknown heads. `start` and `end` are by link."""
    links = list(zip(start.tolist(), end.tolist(), strict=True))
    neighbours = _minimum_degree(np.flatnonzero(is_junction).tolist(), links)
    rank = {node: place for place, node in enumerate(neighbours)}
    columns = [sorted(rank[other] for other in others) for others in neighbours.values()]
    entries = [(column, row) for column, rows in enumerate(columns) for row in rows]
    number = {pair: place for place, pair in enumerate(entries)}
    ranked_links = [sorted((rank.get(one, -1), rank.get(other, -1))) for one, other in links]
    tables = (
        list(neighbours),
        [0, *itertools.accumulate(map(len, columns))],
        [row for _, row in entries],
        [number.get((column, row), -1) for column, row in ranked_links],
        [number[pair] for rows in columns for pair in itertools.combinations(rows, 2)],
    )
    return Elimination._make(np.array(table, dtype=np.int64) for table in tables)


def _minimum_degree(junctions: list[int], links: list[tuple[int, int]]) -> dict[int, set[int]]:
    """The junctions in order of elimination, each with the neighbours that it then has."""
    neighbours: dict[int, set[int]] = {node: set() for node in junctions}
    for one, other in links:
        if one in neighbours and other in neighbours:
            neighbours[one].add(other)
            neighbours[other].add(one)
    queue = sorted((len(others), node) for node, others in neighbours.items())
    eliminated: dict[int, set[int]] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in eliminated and degree == len(neighbours[node]):
            eliminated[node] = neighbours[node]
            for other in neighbours[node]:
                neighbours[other] |= neighbours[node]
                neighbours[other] -= {node, other}
                heapq.heappush(queue, (len(neighbours[other]), other))
    return eliminated
