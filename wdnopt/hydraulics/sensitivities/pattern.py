"""The linearised network's sparse L U factors, in the network's own numbering of nodes."""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.files.network import Network
from wdnopt.hydraulics.elimination import eliminate


class Pattern(NamedTuple):
    """An `Elimination` whose rows are nodes. An entry joins a pivot to a junction that is eliminated later."""

    start: Ints  # [link] node
    end: Ints  # [link] node
    is_junction: Bools  # [node]
    pivots: Ints  # [junction] node, in order of elimination
    first: Ints  # [junction + 1] where each pivot's entries begin
    later: Ints  # [entry] node
    entry_of: Ints  # [link] -1 where an end has a fixed head
    joining: Ints  # [pair of one pivot's entries] the entry that joins their junctions


class Factors(NamedTuple):
    """A link's flow changes by `from_start` times the rise of head at its start, less `from_end` times that at its end.

    The two differ in regulating valves, so the matrix is not symmetric.
    """

    from_start: Floats  # [link] m2/s
    from_end: Floats  # [link] m2/s
    diagonal: Floats  # [node] m2/s
    lower: Floats  # [entry] m2/s, in the later junction's row
    upper: Floats  # [entry] m2/s, in the pivot's row


def pattern_of(network: Network) -> Pattern:
    graph = network.start.copy(), network.end.copy(), network.is_junction.copy()
    order, first, row, entry_of, joining = eliminate(network.is_junction, network.start, network.end)
    return Pattern(*graph, order, first, order[row], entry_of, joining)


def empty_factors(pattern: Pattern) -> Factors:
    links, nodes, entries = len(pattern.start), len(pattern.is_junction), len(pattern.later)
    return Factors(*(np.zeros(size) for size in (links, links, nodes, entries, entries)))
