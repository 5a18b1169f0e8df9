"""What expansion's workers do."""

from wdnopt.heuristics.expansion.alns import alns
from wdnopt.heuristics.expansion.parameters import AlnsParameters
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.reliability.judge import Judge
from wdnopt.run import Run


def _judge(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> Judge:
    judge = Judge(problem, run)
    if incumbent is not None:
        judge.record(incumbent, is_news=False)
    return judge


def search(run: Run, problem: ExpansionProblem, incumbent: Plan | None, parameters: AlnsParameters) -> None:
    alns(_judge(run, problem, incumbent), parameters)


def enumeration(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> None:
    from wdnopt.models.expansion.enumeration import enumerate_plans

    enumerate_plans(_judge(run, problem, incumbent))


def milp(run: Run, problem: ExpansionProblem, incumbent: Plan | None) -> None:
    from wdnopt.models.expansion.cutting import CuttingPlanes

    CuttingPlanes(_judge(run, problem, incumbent)).solve()
