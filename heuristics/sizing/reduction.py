"""Takes every evident saving: single reductions that leave a design feasible, and larger bores at the same price."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.problems.sizing import Design, SizingProblem

Change = tuple[int, int]  # a decision and its new option


class Reduction:
    """A first-improvement local search. `design` is feasible throughout, and `trials` counts those that were tried.

    No design that costs less than `lower_bound` is tried, since it must fail. Where energy has a price, a change must
    lower the whole cost, and the `growing` decisions may take their next larger option too.
    """

    def __init__(
        self, problem: SizingProblem, design: Design, lower_bound: float = -math.inf, growing: Sequence[int] = ()
    ) -> None:
        self._problem, self._growing = problem, growing
        self._lower_bound = -math.inf if problem.energy else lower_bound
        self.design = design
        self.trials = 0

    def run(self, passes: Callable[[Design], bool], must_stop: Callable[[], bool]) -> bool:
        """Say whether it ended because no change is left. One change can allow another, so it goes in rounds."""
        if len(ties := self.ties()) > 1 and not must_stop():  # where prices are banded, these mostly pass together
            self._try(ties, passes)
        failed: set[Change] = set()  # those that were tried on the design as it now is
        while changes := [change for change in self._changes() if change not in failed]:
            for change in changes:
                if must_stop():
                    return False
                if self._is_better(change) and self._try([change], passes):
                    failed.clear()
                else:
                    failed.add(change)
        return True

    def _changes(self) -> list[Change]:
        largest = self._problem.largest
        steps_up = [(at, int(self.design[at]) + 1) for at in self._growing if self.design[at] < largest[at]]
        return [*steps_up, *self.reductions(), *reversed(self.ties())]

    def reductions(self) -> list[Change]:
        """To the next cheaper option, from the greatest saving down."""
        cost = self._problem.option_cost
        most_saving = self._problem.cost(self.design) - self._lower_bound
        return [
            (decision, option)
            for decision, option in self._problem.next_cheaper(self.design).items()
            if cost[decision, self.design[decision]] - cost[decision, option] <= most_saving
        ]

    def ties(self) -> list[Change]:
        """To a larger option at the same price. Those of one decision come in rising order."""
        cost = self._problem.option_cost
        options = np.arange(self._problem.options.width)
        is_larger = (options > self.design[:, None]) & (options <= self._problem.largest[:, None])
        is_as_dear = cost == cost[np.arange(len(cost)), self.design, None]
        return [(decision, option) for decision, option in np.argwhere(is_larger & is_as_dear).tolist()]

    def _is_better(self, change: Change) -> bool:
        """An earlier change of the same round may have moved this decision, and leaving a pipe may split a site."""
        decision, new = change
        rules, cost = self._problem.rules, self._problem.option_cost[decision]
        old = self.design[decision]
        if self._problem.energy:
            return bool(new != old)  # only a run can tell
        rise = cost[new] - cost[old] + rules.cost_of_sites(self._with([change])) - rules.cost_of_sites(self.design)
        return bool(rise < 0 or (rise == 0 and new > old))

    def _with(self, changes: list[Change]) -> Design:
        design = self.design.copy()
        for decision, option in changes:
            design[decision] = option
        return design

    def _try(self, changes: list[Change], passes: Callable[[Design], bool]) -> bool:
        trial = self._with(changes)
        self.trials += 1
        problem = self._problem
        is_kept = passes(trial) and not (
            problem.energy and life_cost(problem, trial) >= life_cost(problem, self.design)
        )
        if is_kept:
            self.design = trial
        return is_kept
