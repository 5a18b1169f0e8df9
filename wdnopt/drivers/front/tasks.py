"""What the workers of `front` do, besides the search for the least cost.

The driver imports this module to name its tasks. Each imports its solver itself, so that only workers wait for that.
"""

from collections.abc import Sequence

from wdnopt.heuristics.front.parameters import FrontParameters
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.front import FrontStart
from wdnopt.runtime.run import Run


def search(run: Run, problem: SizingProblem, parameters: FrontParameters, start: FrontStart) -> None:
    from wdnopt.drivers.front.search import FrontSearch
    from wdnopt.drivers.front.under_rules import FrontUnderRules
    from wdnopt.heuristics.sizing.rules.restriction import needs_restrictions

    if needs_restrictions(problem):
        FrontUnderRules(run, problem, parameters).go(start)
    else:
        FrontSearch(run, problem, parameters, start).go()


def bound(run: Run, problem: SizingProblem, levels: Sequence[tuple[float, float]], design: Design) -> None:
    from wdnopt.models.sizing.levels.sweep import bound_levels

    bound_levels(run, problem, levels, design)
