"""Checks plans against the limits on risk and, where the problem has hydraulic limits, with EPANET."""

import numpy as np

from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.problems.limits import ACCEPTED_SHORTFALL, TOLERANCE
from wdnopt.reliability.risk import Risk
from wdnopt.runtime.messages import Candidate, Hint, Incumbent
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_plan

_REFUTING_SHORTFALL = 1.01 * TOLERANCE  # a little more than the tolerance, within which bounds must cover every plan


class PlanChecker:
    """Keeps the best plan that it has accepted, and sends it on."""

    def __init__(self, problem: ExpansionProblem, run: Run) -> None:
        self.problem = problem
        self.run = run
        self.risk = Risk(problem)
        self.best: Plan | None = None
        self.best_cost = np.inf
        self._margins: dict[bytes, float] = {}

    def accepts(self, plan: Plan) -> bool:
        """Whether the plan is proven to meet every limit."""
        self.run.evaluations += 1
        return self.risk.meets_all(plan) and self._margin(plan) >= -ACCEPTED_SHORTFALL

    def refutes(self, plan: Plan) -> bool:
        """Whether the plan is proven to break a limit. One too close to call is neither refuted nor accepted."""
        nodes = range(len(self.problem.critical))
        return any(self.risk.meets(plan, node) is False for node in nodes) or self._margin(plan) < -_REFUTING_SHORTFALL

    def record(self, plan: Plan, is_news: bool = True) -> None:
        """Keep an accepted plan if it is the cheapest so far, and send it on unless it came from another task."""
        if self.problem.cost(plan) < self.best_cost:
            self.best, self.best_cost = plan.copy(), self.problem.cost(plan)
            if is_news:
                self.run.send(Candidate(self.best))

    def listen(self) -> list[Plan]:
        """Take in the plans that other tasks have found, and return their hints."""
        messages = self.run.received()
        for message in messages:
            if isinstance(message, Incumbent):
                self.record(message.solution, is_news=False)
        return [message.solution for message in messages if isinstance(message, Hint)]

    def cleaned(self, plan: Plan, order: list[int]) -> Plan:
        """Drop, in this order, each pipe that an accepted plan can do without. Runs of them are tried at once."""
        trial = plan.copy()
        trial[order] = False
        if not order or self.run.done:
            return plan
        if self.accepts(trial):
            return trial
        half = len(order) // 2
        return self.cleaned(self.cleaned(plan, order[:half]), order[half:]) if half else plan

    def _margin(self, plan: Plan) -> float:
        """The least margin by which the plan meets a hydraulic limit in EPANET; negative if it breaks one."""
        if self.problem.limits is None:
            return np.inf
        if (key := np.packbits(plan).tobytes()) not in self._margins:
            verification = inspect_plan(self.problem, plan)[1].verification
            self._margins[key] = -np.inf if verification.faults else min(found.margin for found in verification.margins)
        return self._margins[key]
