"""The rules that tie pipes to each other so that a design can be built, and the cost of its sites of work.

They need no hydraulics. Pipes that must take one option need no rule here, since they share a decision.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.errors import listing
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.network import Network
from wdnopt.graphs import link_graph
from wdnopt.problems.options import LEAVE, Options
from wdnopt.topology import hanging_trees


@dataclass(frozen=True)
class Buildable:
    """The keys of [buildable] that remain once the problem has been read."""

    taper: bool = False
    max_sizes: int | None = None
    cost_per_site: float = 0.0


@dataclass(frozen=True, eq=False)
class BuildingRules:
    """`Buildable` as it applies to one problem. A *row* is a place in `pipes`. A design is an option by decision."""

    stated: Buildable
    network: Network
    pipes: Ints
    decision_of: Ints
    options: Options
    decisions: int  # how many there are, with those of pumps

    @cached_property
    def size_m(self) -> Floats:
        """By decision and option, the size that is laid, or 0 where no pipe is."""
        size_m = np.zeros((self.decisions, self.options.width))
        np.maximum.at(size_m, self.decision_of, self.options.laid_size_m)
        return size_m

    def sizes_in(self, design: Ints) -> Floats:
        """The different sizes that a design lays, in rising order."""
        sizes_m = np.unique(self.size_m[np.arange(len(design)), design])
        return sizes_m[sizes_m > 0]

    @cached_property
    def feeding_rows(self) -> Ints:
        """Under `taper`, pairs of rows: a sized pipe in a hanging tree, and one that it feeds. The furthest come first.

        A pipe that is not sized is passed over. So is an optional one, for it may not be built.
        """
        if not self.stated.taper:
            return np.zeros((0, 2), dtype=np.int64)
        network = self.network
        links = np.setdiff1d(np.arange(len(network.link_ids)), self.pipes[self.options.is_twin])
        trees = hanging_trees(network.start[links], network.end[links], ~network.is_junction, np.ones(len(links), bool))
        row_of = {int(self.pipes[row]): int(row) for row in np.flatnonzero(self.options.is_sized)}
        feeders: dict[int, list[int]] = {}  # by node, the rows that count as feeding the pipes that leave it
        pairs = []
        for node in trees.order.tolist():
            above = feeders.get(trees.parent[node], [])
            row = row_of.get(links[trees.link[node]])
            if row is None:
                feeders[node] = above
            else:
                pairs += [(feeder, row) for feeder in above]
                feeders[node] = [row, *above] if self.options.is_optional[row] else [row]
        return np.array(pairs[::-1], dtype=np.int64).reshape(-1, 2)

    @cached_property
    def feeding(self) -> Ints:
        """The same pairs, as decisions."""
        return self.decision_of[self.feeding_rows]

    def is_growing(self, design: Ints) -> Bools:
        """By pair of `feeding`: the feeder is built, and is the smaller."""
        feeder_m, fed_m = self.size_m[self.feeding, design[self.feeding]].T
        return (feeder_m > 0) & (feeder_m < fed_m)

    def broken(self, design: Ints) -> int:
        """How many pipes grow down a dead end, plus how many sizes there are too many."""
        surplus = len(self.sizes_in(design)) - self.stated.max_sizes if self.stated.max_sizes else 0
        return max(surplus, 0) + (int(self.is_growing(design).sum()) if self.stated.taper else 0)

    def faults(self, design: Ints, units: DisplayUnits) -> list[str]:
        """A sentence for each rule that the design breaks."""
        ids = self.network.link_ids
        found = []
        if len(growing := self.pipes[self.feeding_rows[self.is_growing(design)]]):
            pairs = [f"{ids[fed]} (after {ids[feeder]})" for feeder, fed in growing]
            found.append(f"Against the rule of taper, the size grows down a dead end at {listing(pairs)}.")
        sizes_m = self.sizes_in(design)
        if self.stated.max_sizes and len(sizes_m) > self.stated.max_sizes:
            sizes = listing([units.diameter(1000 * size_m) for size_m in sizes_m])
            found.append(f"The design lays {len(sizes_m)} sizes ({sizes}), and max_sizes is {self.stated.max_sizes}.")
        return found

    @cached_property
    def existing_rows(self) -> Ints:
        return np.flatnonzero(~self.options.is_sized & ~self.options.is_twin)

    @property
    def has_forced_works(self) -> bool:
        """Whether some existing pipe must be treated, so that the network as it stands is no design."""
        return not (self.options.action[self.existing_rows] == LEAVE).any(axis=1).all()

    def sites(self, design: Ints) -> tuple[Ints, Ints]:
        """The rows of the treated pipes, and the site of each. Works that share a node share a site."""
        rows = self.existing_rows
        rows = rows[self.options.action[rows, design[self.decision_of[rows]]] != LEAVE]
        start, end = self.network.start[self.pipes[rows]], self.network.end[self.pipes[rows]]
        _, part = connected_components(link_graph(start, end, len(self.network.node_ids)), directed=False)
        return rows, np.unique(part[start], return_inverse=True)[1]

    def cost_of_sites(self, design: Ints) -> float:
        if not self.stated.cost_per_site:
            return 0.0
        return self.stated.cost_per_site * float(self.sites(design)[1].max(initial=-1) + 1)
