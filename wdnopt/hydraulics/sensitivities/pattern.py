"""The order in which the linearised network's equations are eliminated, and the memory that their factors take."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.files.network import Network
from wdnopt.hydraulics.elimination import minimum_degree_order


class Pattern(NamedTuple):
    """An entry joins a pivot to a junction that is eliminated later. Pivot `k` has those from `first[k]` on."""

    start: Ints  # by link
    end: Ints
    is_junction: Bools
    pivots: Ints  # the junctions, in order
    first: Ints
    later: Ints  # by entry
    entry_of: Ints  # by link; -1 where an end has a fixed head
    joining: Ints  # for each pivot and each pair of its entries in turn, the entry that joins their junctions


class Factors(NamedTuple):
    """A link's flow changes by `from_start` times the rise of head at its start, less `from_end` times that at its end.

    The two differ in regulating valves, so the matrix is not symmetric.
    """

    from_start: Floats
    from_end: Floats
    diagonal: Floats  # by node
    lower: Floats  # by entry: in the later junction's row
    upper: Floats  # by entry: in the pivot's row


def pattern_of(network: Network) -> Pattern:
    links = list(zip(network.start.tolist(), network.end.tolist(), strict=True))
    is_junction = network.is_junction.tolist()
    inner = [(start, end) for start, end in links if is_junction[start] and is_junction[end]]
    order, neighbours = minimum_degree_order(len(is_junction), inner)
    left_with = {node: neighbours[node] for node in order if is_junction[node]}
    rank = {node: number for number, node in enumerate(left_with)}
    rows = {node: sorted(others, key=rank.__getitem__) for node, others in left_with.items()}
    entries = {pair: number for number, pair in enumerate((node, other) for node in rows for other in rows[node])}
    tables = (
        list(rows),
        np.cumsum([0, *map(len, rows.values())]),
        [other for _, other in entries],
        [entries.get((start, end), entries.get((end, start), -1)) for start, end in links],
        [entries[one, other] for row in rows.values() for at, one in enumerate(row) for other in row[at + 1 :]],
    )
    arrays = (np.array(table, dtype=np.int64) for table in tables)
    return Pattern(network.start.copy(), network.end.copy(), network.is_junction.copy(), *arrays)


def empty_factors(pattern: Pattern) -> Factors:
    links, nodes, entries = len(pattern.start), len(pattern.is_junction), len(pattern.later)
    return Factors(*(np.zeros(size) for size in (links, links, nodes, entries, entries)))
