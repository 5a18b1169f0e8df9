"""Chooses the few sizes that a design may have, from a design that was free to have them all.

In a cheapest design, a pipe's head loss has a price that just balances what a smaller pipe would save. That price says
roughly what any other size would cost the design. Choosing the sizes is then a small p-median problem, which is solved
by a greedy start and swaps (Teitz and Bart, 1968).
"""

from collections.abc import Collection, Iterator

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.heuristics.sizing.rules.restriction import OptionTables
from wdnopt.problems.sizing import Design, SizingProblem

SizeSet = frozenset[float]  # in metres

_LOSS_EXPONENT = 1.85  # head loss falls with this power of a pipe's capacity
_COST_EXPONENT = 0.57  # and its price rises with about this one, which is the 1.5th power of its diameter


class SizeSets:
    """`free` is the design with too many sizes, and `allowed` the options that its ratings leave."""

    def __init__(self, tables: OptionTables, free: Design, allowed: Bools) -> None:
        problem = tables.problem
        size_m = problem.rules.size_m
        self._most = problem.buildable.max_sizes or 0
        lays_a_pipe = size_m[np.arange(len(free)), free] > 0
        self._largest_needed_m = float(problem.rules.sizes_in(free).max(initial=0.0))
        estimate = np.where(allowed, _estimates(tables, free, allowed), np.inf)
        prohibitive = 10 * problem.greatest_cost + 1  # finite, so that a set which serves more pipes is the better
        self._cost_of = {
            float(size): np.where(size_m == size, estimate, np.inf)[lays_a_pipe].min(axis=1).clip(None, prohibitive)
            for size in np.unique(size_m[size_m > 0])
        }

    def best(self, kept: SizeSet = frozenset()) -> SizeSet:
        """Of the sets that have the `kept` sizes."""
        chosen = kept
        while len(chosen) < min(self._most, len(self._cost_of)):
            chosen = min((chosen | {size} for size in self._cost_of if size not in chosen), key=self._cost)
        while True:
            swapped = min((other for other in self._swaps(chosen) if kept <= other), key=self._cost, default=chosen)
            if self._cost(swapped) >= self._cost(chosen):
                return chosen
            chosen = swapped

    def safer_than(self, tried: Collection[SizeSet]) -> SizeSet | None:
        """The best set with a larger size than any that has been tried, and at least the free design's largest.

        The estimate lets any pipe make up for another, which is not so where one main must carry all the water.
        """
        largest_m = max(map(max, tried))
        larger_m = [size for size in self._cost_of if size > largest_m and size >= self._largest_needed_m]
        return self.best(frozenset(larger_m[:1])) if larger_m else None

    def next_to(self, chosen: SizeSet, tried: Collection[SizeSet]) -> SizeSet:
        """The most promising set that differs in one size and is new, or else the same set."""
        return min((other for other in self._swaps(chosen) if other not in tried), key=self._cost, default=chosen)

    def _swaps(self, chosen: SizeSet) -> Iterator[SizeSet]:
        return (chosen - {old} | {new} for old in sorted(chosen) for new in self._cost_of if new not in chosen)

    def _cost(self, sizes: SizeSet) -> float:
        return float(np.min([self._cost_of[size] for size in sizes], axis=0).sum())


def _estimates(tables: OptionTables, design: Design, allowed: Bools) -> Floats:
    """By decision and option, its cost with that of its head loss. A pipe at its cheapest has head to spare."""
    cost = tables.problem.option_cost
    own_cost = tables.problem.decision_costs(design)
    is_cheapest = own_cost <= np.where(allowed, cost, np.inf).min(axis=1)
    price_of_own_loss = np.where(is_cheapest, 0.0, own_cost * _COST_EXPONENT / _LOSS_EXPONENT)
    own_capacity = tables.capacity[np.arange(len(design)), design, None]
    loss = (own_capacity / tables.capacity.clip(1e-12)) ** _LOSS_EXPONENT
    return cost + price_of_own_loss[:, None] * loss


def of_sizes(problem: SizingProblem, allowed: Bools, sizes: SizeSet | None) -> Bools:
    """The allowed options that lay one of these sizes, or none. A pipe that would have no option keeps them all."""
    if sizes is None:
        return allowed
    fits = allowed & np.isin(problem.rules.size_m, [0.0, *sizes])
    return np.where(fits.any(axis=1, keepdims=True), fits, allowed)
