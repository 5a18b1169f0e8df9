"""What ratings, the rules of building and energy say of a box of options, flows and heads. Nothing here compiles.

The tree and its checker both take these steps, so each accepted design tests them, as it does the first ranges.
`allowed` is by decision and option, without the row of the links that are not sized.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from wdnopt.arrays import Bools, Floats
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.energy import PumpEnergy
from wdnopt.models.sizing.ratings import RatedEnds
from wdnopt.problems.options import LEAVE
from wdnopt.problems.sizing import SizingProblem

Counted = tuple[int, ...]  # places in `RulePruner.sizes_m`: a box stands only for the designs that lay all of these


class RulePruner:
    """`system` is tolerant."""

    def __init__(self, problem: SizingProblem, system: System) -> None:
        self.rules = rules = problem.rules
        self.sizes_m = np.unique(rules.size_m[rules.size_m > 0])
        self.energy = PumpEnergy(problem, system)
        ends = RatedEnds.tolerant(problem)
        # In a zone that is cut off, a box need not hold EPANET's head, but only some head within the limits.
        has_true_head = ~system.may_be_cut_off()[:, ends.node].any(axis=0)
        self.ends = RatedEnds._make(values[has_true_head] for values in ends)
        rows = rules.existing_rows
        self.existing_decisions = problem.decision_of[rows]  # by existing pipe, as are the next two
        self.is_left = problem.options.action[rows] == LEAVE  # and by option
        self.existing_ends = np.column_stack([problem.network.start, problem.network.end])[problem.pipes[rows]]

    def narrow(self, allowed: Bools, head: Floats, counted: Counted) -> None:
        """In place. `head` is by period, node, and low or high. An empty box has a decision with no option."""
        if len(self.ends.node):
            self._drop_low_ratings(allowed, head)
        while len(self.rules.feeding) or self.rules.stated.max_sizes:
            before = allowed.sum()
            self._drop_growth(allowed)
            self._drop_further_sizes(allowed, counted)
            if allowed.sum() == before:
                break
        if len(self.ends.node) and allowed.any(axis=1).all():
            highest_m = self.ends.head_m.max(axis=1, where=allowed[self.ends.decision], initial=-np.inf)
            np.minimum.at(head[..., 1].T, self.ends.node, highest_m[:, None])

    def drop_size(self, allowed: Bools, size: int) -> None:
        allowed &= self.rules.size_m != self.sizes_m[size]

    def sure_sizes_m(self, allowed: Bools, counted: Counted) -> Floats:
        """Those that every design of the box lays."""
        least_m, greatest_m = _size_range_m(self.rules.size_m, allowed)
        return np.union1d(least_m[(least_m == greatest_m) & (least_m > 0)], self.sizes_m[list(counted)])

    def least_further_cost(self, allowed: Bools, flow: Floats, periods: Sequence[int]) -> float:
        """What the box's designs cost at least, beyond their options. `flow` is by period, link, and low or high."""
        return self.least_cost_of_sites(allowed) + self.energy.least_cost(allowed, flow, list(periods))

    def least_cost_of_sites(self, allowed: Bools) -> float:
        """Sure works lie at different sites if not even all the possible works would join them."""
        if not self.rules.stated.cost_per_site:
            return 0.0
        own = allowed[self.existing_decisions]
        is_possible = (own & ~self.is_left).any(axis=1)
        is_sure = is_possible & ~(own & self.is_left).any(axis=1)
        start, end = self.existing_ends.T
        graph = link_graph(start[is_possible], end[is_possible], len(self.rules.network.node_ids))
        _, part = connected_components(graph, directed=False)
        return self.rules.stated.cost_per_site * len(np.unique(part[start[is_sure]]))

    def _drop_low_ratings(self, allowed: Bools, head: Floats) -> None:
        reached_m = head[..., 0].max(axis=0)[self.ends.node]
        np.logical_and.at(allowed, self.ends.decision, reached_m[:, None] <= self.ends.head_m)

    def _drop_growth(self, allowed: Bools) -> None:
        """No pipe is larger than the largest that may feed it, unless that may stay unbuilt. And the reverse."""
        size_m = self.rules.size_m
        feeder, fed = self.rules.feeding.T
        least_m, greatest_m = _size_range_m(size_m, allowed)
        ceiling_m = np.where(least_m > 0, greatest_m, np.inf)
        np.logical_and.at(allowed, fed, size_m[fed] <= ceiling_m[feeder, None])
        np.logical_and.at(allowed, feeder, (size_m[feeder] == 0) | (size_m[feeder] >= least_m[fed, None]))

    def _drop_further_sizes(self, allowed: Bools, counted: Counted) -> None:
        if not (most := self.rules.stated.max_sizes):
            return
        sure_m = self.sure_sizes_m(allowed, counted)
        if len(sure_m) >= most:
            allowed &= np.isin(self.rules.size_m, [0.0, *sure_m]) & (len(sure_m) == most)


def _size_range_m(size_m: Floats, allowed: Bools) -> tuple[Floats, Floats]:
    """By decision."""
    return size_m.min(axis=1, where=allowed, initial=np.inf), size_m.max(axis=1, where=allowed, initial=-np.inf)
