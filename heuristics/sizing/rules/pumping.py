"""Chooses, for each round, the pumps that are fitted, and what each pipe's options are taken to cost in energy.

Pumps are few, and a new pump changes what every pipe should be. So each promising set of pumps gets a round of its own,
and the best sets then get more. Energy is linearised about the best design that the round's pumps have had.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.heuristics.draws import between
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.evaluator import Evaluator
from wdnopt.hydraulics.sensitivities.energy import energy_by_option
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

PumpSet = tuple[int, ...]  # an option for each pump that is chosen

# All are choices. Shares are of the whole run.
_EXPLORING_SHARE = 0.45  # after it, no new set is tried while there is a design
_RANKING_SHARE = 0.02  # for each round, to rank the new sets
_NEXT_BEST_ODDS = 0.55  # that a round passes over a set for the next best one
_DOUBTS = (0.02, 0.5)  # each option's effect on energy is taken to be worse by some such share


class Pumping(NamedTuple):
    """What a restriction fixes."""

    pumps: PumpSet = ()
    energy: Floats | None = None  # by decision of pipes and option, what it adds to the cost of energy


def pumps_of(problem: SizingProblem, design: Design) -> PumpSet:
    return tuple(design[problem.pipe_decisions :].tolist())


def fitted_with(problem: SizingProblem, design: Design, pumps: PumpSet) -> Design:
    return np.append(design[: problem.pipe_decisions], pumps).astype(np.int64)


def other_pumps(problem: SizingProblem, pumps: PumpSet) -> Iterator[PumpSet]:
    """The sets in which one pump differs, or all the pumps that have its catalogue."""
    for place, choice in enumerate(problem.pumps):
        for option in range(len(choice.options)):
            yield (*pumps[:place], option, *pumps[place + 1 :])
            alike = (other.options == choice.options for other in problem.pumps)
            yield tuple(option if is_alike else own for is_alike, own in zip(alike, pumps, strict=True))


def pumping_at(problem: SizingProblem, design: Design, run: Run) -> Pumping:
    """With this design's pumps. Where its run is unsound, energy is linearised about the largest pipes."""
    pumps = pumps_of(problem, design)
    if problem.energy is None:
        return Pumping(pumps)
    plain = problem.with_pumps(design)
    for pipes in (design[: problem.pipe_decisions], plain.largest):
        if (table := energy_by_option(plain, pipes, run)) is not None:
            return Pumping(pumps, table + between(run.rng, _DOUBTS) * np.abs(table) * (run.rng.random() < 0.5))
    return Pumping(pumps)


class PumpSets:
    """Remembers the best design that each set of pumps has had."""

    def __init__(self, problem: SizingProblem, evaluator: Evaluator, run: Run) -> None:
        self._problem, self._evaluator, self._run = problem, evaluator, run
        self._cost_with: dict[PumpSet, float] = {}  # infinite where a round has found nothing
        self._best_with: dict[PumpSet, Design] = {}
        self._rank: dict[PumpSet, tuple[bool, float]] = {}  # of those that have had no round; lower is better
        self.is_exploring = bool(problem.pumps)

    @property
    def count(self) -> int:
        """About how many sets will be tried."""
        return int(self._problem.option_count[self._problem.pipe_decisions :].sum())

    def learn(self, pumps: PumpSet, design: Design | None) -> None:
        """`design` passes, and has these pumps."""
        cost = math.inf if design is None else life_cost(self._problem, design)
        if design is not None and cost < self._cost_with.get(pumps, math.inf):
            self._best_with[pumps] = design
        self._cost_with[pumps] = min(cost, self._cost_with.get(pumps, math.inf))

    def next_start(self, best: Design, is_late: bool) -> Design:
        """Where the next round begins, and with which pumps. `best` is the best design, or else any."""
        if not self._problem.pumps or not self._cost_with:
            return best
        may_explore = self._run.progress < _EXPLORING_SHARE or not self._best_with
        if may_explore and (new := self._most_promising(best)) is not None:
            self.is_exploring = True
            return fitted_with(self._problem, best, new)
        self.is_exploring = False
        tried = sorted(self._cost_with, key=self._cost_with.__getitem__)
        place = 0 if is_late and self._best_with else (self._run.rng.geometric(1 - _NEXT_BEST_ODDS) - 1) % len(tried)
        return self._best_with.get(tried[place], fitted_with(self._problem, best, tried[place]))

    def _most_promising(self, best: Design) -> PumpSet | None:
        """The cheapest under the best design's pipes. Sets that fail even with the largest pipes come last."""
        problem, run = self._problem, self._run
        own = pumps_of(problem, best)
        new = sorted(
            set(other_pumps(problem, own)) - self._cost_with.keys(),
            key=lambda pumps: (np.abs(np.subtract(pumps, own)).sum(), pumps),
        )
        until = run.progress + _RANKING_SHARE
        for pumps in new:
            if pumps not in self._rank and (run.progress < until or pumps == new[0]):
                trial = fitted_with(problem, best, pumps)
                can_pass = any(map(self._evaluator.is_feasible, (trial, fitted_with(problem, problem.largest, pumps))))
                self._rank[pumps] = not can_pass, life_cost(problem, trial) * (1 if can_pass else -1)
        return min((pumps for pumps in new if pumps in self._rank), key=self._rank.__getitem__, default=None)
