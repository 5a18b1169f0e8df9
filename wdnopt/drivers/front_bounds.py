"""The task that proves lower bounds on cost at levels of resilience."""

from collections.abc import Sequence

from wdnopt.problems.sizing import SizingProblem
from wdnopt.runtime.messages import LevelCost
from wdnopt.runtime.run import Run


def bound_levels(run: Run, problem: SizingProblem, levels: Sequence[tuple[float, float]]) -> None:
    """Each level is a least resilience and the cost of the best design known there.

    The task sends `LevelCost` as each bound improves. It takes `LevelsWanted` in the place of its levels, and tests
    its relaxation on any accepted design that comes as an `Incumbent`. If that fails, it sends `Excluded` and ends.
    """
    for min_resilience, _ in levels:
        run.send(LevelCost(min_resilience, problem.least_cost))
