"""First feasible designs: the two starts of De Corte and Sörensen (2016), with a repair where they fail."""

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.problems.sizing import Design


def high_cost_start(search: Search) -> Design | None:
    """The smallest size that is feasible in every pipe at once, coming down from the largest."""
    largest = search.problem.largest
    feasible, nearest, least = None, largest, np.inf
    for size in range(int(largest.max()), -1, -1):
        design = np.minimum(size, largest)
        violation = search.evaluator.violation(design).amount
        if violation == 0:
            search.record(feasible := design)
        elif feasible is not None:
            break
        elif violation < least:
            nearest, least = design, violation
            search.record_near(design, violation)
        if search.run.done:
            break
    return feasible if feasible is not None else _recorded(search, repair(search, nearest))


def low_cost_start(search: Search, order: Ints) -> Design | None:
    """From the smallest sizes, enlarge one pipe at a time, keeping each step that lowers the violation."""
    design = np.zeros_like(search.problem.largest)
    violation, improved = search.evaluator.violation(design).amount, True
    while violation > 0 and improved:
        improved = False
        for decision in order[design[order] < search.problem.largest[order]]:
            if violation == 0 or search.run.done:
                break
            design[decision] += 1
            if (found := search.evaluator.violation(design).amount) < violation:
                violation, improved = found, True
            else:
                design[decision] -= 1
    return _recorded(search, repair(search, design))


def given_start(search: Search, start: Design | None) -> Design | None:
    """The user's design, repaired if need be; None if there is none or it resists."""
    return None if start is None else _recorded(search, repair(search, start, patience=3))


def _recorded(search: Search, design: Design | None) -> Design | None:
    if design is not None:
        search.record(design)
    return design
