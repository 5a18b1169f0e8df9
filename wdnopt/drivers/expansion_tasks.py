"""What expansion's workers do."""

from wdnopt.heuristics.expansion.alns import alns
from wdnopt.heuristics.expansion.parameters import AlnsParameters
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.runtime.run import Run


def _checker(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> PlanChecker:
    checker = PlanChecker(problem, run)
    if incumbent is not None:
        checker.record(incumbent, is_news=False)
    return checker


def search(run: Run, problem: ExpansionProblem, incumbent: Plan | None, parameters: AlnsParameters) -> None:
    alns(_checker(run, problem, incumbent), parameters)


def enumeration(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> None:
    from wdnopt.models.expansion.enumeration import enumerate_plans

    enumerate_plans(_checker(run, problem, incumbent))


def milp(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> None:
    from wdnopt.models.expansion.cutting import CuttingPlanes

    CuttingPlanes(_checker(run, problem, incumbent)).solve()
