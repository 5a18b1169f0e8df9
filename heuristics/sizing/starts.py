"""First feasible designs: the two starts of De Corte and Sörensen (2016), with a repair where they fail."""

import itertools

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.problems.sizing import Design

_LEAST_GAIN = 1e-4  # of the violation; a smaller fall may be only the evaluator's rounding


def high_cost_start(search: Search) -> Design | None:
    """The smallest size that is feasible in every pipe at once, coming down from the largest."""
    smallest, largest = search.problem.smallest, search.problem.largest
    feasible = None
    nearest = largest
    least = np.inf
    for size in range(int((largest - smallest).max()), -1, -1):
        design = np.minimum(smallest + size, largest)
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
    """From the smallest sizes, enlarge one pipe at a time until the first period is served, then the next, and so on.

    A step is kept if it lowers the violation in the periods so far, so that none of them is given up again.
    """
    design = search.problem.smallest.copy()
    largest = search.problem.largest
    for last_period in range(len(search.problem.network.periods.time_s)):
        if search.run.done:
            break
        violation = _violation_up_to(search, design, last_period)
        improved = True
        while violation > 0 and improved:
            improved = False
            for decision in order[design[order] < largest[order]]:
                if violation == 0 or search.run.done:
                    break
                design[decision] += 1
                if (found := _violation_up_to(search, design, last_period)) < violation * (1 - _LEAST_GAIN):
                    violation = found
                    improved = True
                else:
                    design[decision] -= 1
    return _recorded(search, repair(search, design))


def _violation_up_to(search: Search, design: Design, last_period: int) -> float:
    """The amount by which limits are broken in this period and those before. The load cases come with the last."""
    # Imported here, since the driver's process imports this module and must start without numba.
    from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
    from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
    from wdnopt.hydraulics.newton.fire_evaluator import FireEvaluator
    from wdnopt.hydraulics.newton.move_kernel import AMOUNT

    evaluator = search.evaluator
    times_s = search.problem.network.periods.time_s
    is_partial = last_period < len(times_s) - 1
    if is_partial and isinstance(evaluator, FireEvaluator):
        evaluator = evaluator.without_fires
    if is_partial and isinstance(evaluator, EpanetEvaluator):
        states = itertools.takewhile(lambda state: state.time_s <= times_s[last_period], evaluator.states(design))
        try:
            return sum(float(state.all_violations.clip(0).sum()) for state in states if state.load_case is None)
        except UnsolvableError:
            return UNSOLVED
    amount = evaluator.violation(design).amount
    if is_partial and isinstance(evaluator, CompiledEvaluator) and 0 < amount < UNSOLVED:
        rows = [evaluator.folded.system.period_of[time_s, None] for time_s in times_s[: last_period + 1].tolist()]
        return float(evaluator.solver.unfolded().broken[rows, AMOUNT].sum())
    return amount


def given_start(search: Search, start: Design | None) -> Design | None:
    """The user's design, repaired if need be; None if there is none or it resists."""
    return None if start is None else _recorded(search, repair(search, start, patience=3))


def _recorded(search: Search, design: Design | None) -> Design | None:
    if design is not None:
        search.record(design)
    return design
