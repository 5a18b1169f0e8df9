"""The links that share a decision, and so take one option together: in the core, and in the hanging trees."""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.system import System
from wdnopt.models.ruled_system import RuledSystem
from wdnopt.topology import HangingTrees, hanging_trees


def leaders_of(decision: Ints) -> Ints:
    """By link, the first link of its decision. A link of decision -1 stands alone."""
    _, first, own = np.unique(decision, return_index=True, return_inverse=True)
    return np.where(decision < 0, np.arange(len(decision)), first[own])


class Decisions:
    """Sums over the core's links by decision. `leader` is by link, as `leaders_of` gives it."""

    def __init__(self, leader: Ints) -> None:
        self.leaders, self.of_link, counts = np.unique(leader, return_inverse=True, return_counts=True)
        self.is_shared: Bools = counts[self.of_link] > 1  # by link
        self.are_shared = len(self.leaders) < len(leader)
        self._order = np.argsort(leader, kind="stable")
        self._starts = np.cumsum(counts) - counts

    def sums(self, values: Floats) -> Floats:
        """By decision, of values that are by link."""
        return np.add.reduceat(values[self._order], self._starts) if self.are_shared else values

    def of_others(self, values: Floats) -> Floats:
        """By link, the sum over the other links of its decision. No value may be minus infinity."""
        if not self.are_shared:
            return np.zeros(values.shape)
        is_infinite = np.isinf(values).astype(float)
        finite = np.where(is_infinite, 0.0, values)
        has_infinite = self.sums(is_infinite)[self.of_link] > is_infinite
        return np.where(has_infinite, np.inf, self.sums(finite)[self.of_link] - finite)

    def places(self) -> Ints:
        """By link, how many links of its decision come before it."""
        return np.argsort(self._order) - self._starts[self.of_link]


def trees_that_part_no_decision(system: System, is_root: Bools, folds: Bools) -> HangingTrees:
    """A tree's dynamic programme ties a link only to the one above it. Any other decision stays whole in the core."""
    while True:
        trees = hanging_trees(system.start, system.end, is_root, folds)
        if isinstance(system, RuledSystem) and system.folds_every_tree:
            return trees
        _, above, own = _in_series(trees)
        is_first = system.decision >= 0  # of a connected part of its decision, or in the core
        is_first[own[system.decision[above] == system.decision[own]]] = False
        is_parted = np.isin(system.decision, np.flatnonzero(np.bincount(system.decision[is_first]) > 1))
        if not (is_parted & ~trees.is_core_link).any():
            return trees
        folds = folds & ~is_parted


def ties_in(system: System, trees: HangingTrees) -> dict[int, Bools]:
    """By tree node, the options that its link may have under each option of the link above, if that has a say.

    It has one where the two share a decision, and under the rule of taper. A node comes before its descendants.
    """
    nodes, above, own = _in_series(trees)
    rules = system.rules if isinstance(system, RuledSystem) else None
    tapering = set() if rules is None else set(map(tuple, rules.feeding.tolist()))
    ties = {}
    for node, feeder, fed in zip(
        nodes.tolist(), system.decision[above].tolist(), system.decision[own].tolist(), strict=True
    ):
        if feeder == fed >= 0:
            ties[node] = np.eye(system.laws.shape[1], dtype=bool)
        elif rules is not None and (feeder, fed) in tapering:
            feeder_m = rules.size_m[feeder, :, None]
            ties[node] = (feeder_m == 0) | (rules.size_m[fed] <= feeder_m)
    return ties


def choices_under(tie: Bools, allowed_above: Bools, allowed: Bools) -> list[tuple[Ints, Ints]]:
    """Pairs: some options of the link above, and those that each of them leaves to the link below.

    Where one leaves none, no design exists and any bound holds. It is then taken to leave all.
    """
    above = np.flatnonzero(allowed_above)
    left = tie[above] & allowed
    left[~left.any(axis=1)] = allowed
    distinct, place = np.unique(left, axis=0, return_inverse=True)
    return [(above[place.ravel() == at], np.flatnonzero(own)) for at, own in enumerate(distinct)]


def _in_series(trees: HangingTrees) -> tuple[Ints, Ints, Ints]:
    """The nodes that hang from another tree node, each with its parent's link and its own."""
    nodes = trees.order[trees.parent[trees.parent[trees.order]] >= 0]
    return nodes, trees.link[trees.parent[nodes]], trees.link[nodes]
