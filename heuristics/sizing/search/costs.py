"""What every part of `search` needs to know of a problem's costs."""

import numpy as np

from wdnopt.problems.sizing import Design, SizingProblem

ROUNDING = 1e-9  # costs that differ by a smaller share are equal: they are sums taken in different orders


def typical_step(problem: SizingProblem, design: Design) -> float:
    """What one size usually costs in this design: the unit of temperatures and penalty weights."""
    decisions = np.arange(len(design))
    cost = problem.option_cost
    upper = np.minimum(np.maximum(design, problem.smallest + 1), problem.largest)
    steps = np.abs(cost[decisions, upper] - cost[decisions, np.maximum(upper - 1, problem.smallest)])
    return float(np.exp(np.log(steps[steps > 0]).mean())) if steps.any() else 1.0


def is_mostly_new(problem: SizingProblem) -> bool:
    """Whether most links have to be built, so that the choice of a forest decides the cost."""
    must_be_built = problem.options.is_sized & ~problem.options.is_optional
    return bool(2 * must_be_built.sum() > len(problem.network.start) - len(problem.twins))


def is_mostly_decided(problem: SizingProblem) -> bool:
    """Whether a design can change most links. If not, the network's shape is given, and no forest can improve on it."""
    return bool(2 * (len(problem.pipes) - len(problem.twins)) > len(problem.network.start) - len(problem.twins))
