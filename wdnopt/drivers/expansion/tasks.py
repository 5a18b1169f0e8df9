"""What expansion's workers do.

The driver imports this module to name its tasks. Each imports its solver itself, so that only workers wait for that.
"""

from typing import TYPE_CHECKING

from wdnopt.heuristics.expansion.parameters import AlnsParameters
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.runtime.run import Run

if TYPE_CHECKING:
    from wdnopt.reliability.plan_checker import PlanChecker


def _checker(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> "PlanChecker":
    from wdnopt.reliability.plan_checker import PlanChecker

    checker = PlanChecker(problem, run)
    if incumbent is not None:
        checker.record(incumbent, is_news=False)
    return checker


def search(run: Run, problem: ExpansionProblem, incumbent: Plan | None, parameters: AlnsParameters) -> None:
    from wdnopt.heuristics.expansion.alns import alns

    alns(_checker(run, problem, incumbent), parameters)


def enumeration(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> None:
    from wdnopt.models.expansion.enumeration import enumerate_plans

    enumerate_plans(_checker(run, problem, incumbent))


def milp(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> None:
    from wdnopt.models.expansion.cutting import CuttingPlanes

    CuttingPlanes(_checker(run, problem, incumbent)).solve()
