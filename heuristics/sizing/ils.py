"""Iterated local search, after De Corte and Sörensen (2016)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start, high_cost_start, low_cost_start
from wdnopt.problems.parameters import check_choice, check_range
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Statistics


@dataclass(frozen=True)
class IlsParameters:
    """The defaults are the paper's best settings. Like its final runs, they end on the budget, not on `iterations`."""

    initial: Literal["high_cost", "low_cost"] = "high_cost"
    sort: Literal["length", "cost"] = "length"
    grasp_share: float = 0.1
    memory: bool = True
    perturbation_rate: float = 0.1
    iterations: int | None = None  # the most local searches

    def __post_init__(self) -> None:
        check_choice(self, "initial", ("high_cost", "low_cost"))
        check_choice(self, "sort", ("length", "cost"))
        check_choice(self, "memory", (True, False))
        check_range(self, "grasp_share", 0, 1)
        check_range(self, "perturbation_rate", 0, 1)
        if self.iterations is not None:
            check_range(self, "iterations", 1, 10**9, whole=True)


def ils(search: Search, start: Design | None, parameters: IlsParameters) -> None:
    design = given_start(search, start)
    if design is None and parameters.initial == "low_cost":
        one_size_up = np.minimum(search.problem.smallest + 1, search.problem.largest)
        design = low_cost_start(search, _order(search, one_size_up, parameters))
    elif design is None:
        design = high_cost_start(search)
    iterations = 0
    while design is not None and not search.run.done:
        search.record(local_search(search, design, parameters))
        iterations += 1
        if iterations == parameters.iterations or parameters.perturbation_rate == 0:
            break
        assert search.best is not None
        design = _perturbed(search, search.best, parameters.perturbation_rate)
    search.run.send(Statistics({"iterations": iterations}))


def decision_lengths(problem: SizingProblem) -> Floats:
    return np.bincount(problem.decision_of, problem.network.length_m[problem.pipes]).astype(float)


def savings(problem: SizingProblem, design: Design) -> Floats:
    """What each decision saves by going one size down; 0 where it cannot."""
    rows = np.arange(len(design))
    saved = problem.option_cost[rows, design] - problem.option_cost[rows, (design - 1).clip(0)]
    return np.where(design > problem.smallest, saved, 0.0)


def _order(search: Search, design: Design, parameters: IlsParameters) -> Ints:
    """The decisions by falling length or saving, with ties in a new random order each time.

    The paper leaves ties open. In a fixed order, a small network of equal pipes gets the same descent every time,
    which only undoes the perturbation.
    """
    keys = decision_lengths(search.problem) if parameters.sort == "length" else savings(search.problem, design)
    return np.lexsort((search.rng.random(len(keys)), -keys))


def local_search(search: Search, design: Design, parameters: IlsParameters) -> Design:
    """Reduce one pipe by one size, again and again, until none can be."""
    design = design.copy()
    failed = np.zeros(len(design), dtype=bool)
    window = max(round(parameters.grasp_share * len(design)), 1)
    improved = True
    while improved and not search.run.done:
        improved = False
        order = _order(search, design, parameters)
        waiting = order[(design[order] > search.problem.smallest[order]) & ~failed[order]].tolist()
        while waiting and not search.run.done:
            decision = waiting.pop(search.rng.integers(min(window, len(waiting))))
            design[decision] -= 1
            if search.accepts(design):
                improved = True
            else:
                design[decision] += 1
                failed[decision] = parameters.memory
        search.record(design)
    return design


def _perturbed(search: Search, design: Design, rate: float) -> Design:
    """Enlarge a share of the pipes, and at least one, by one size each where that stays feasible."""
    design = design.copy()
    for decision in search.rng.permutation(len(design))[: max(round(rate * len(design)), 1)]:
        size = design[decision]
        design[decision] = min(size + 1, search.problem.largest[decision])
        if not search.accepts(design):
            design[decision] = size
    return design
