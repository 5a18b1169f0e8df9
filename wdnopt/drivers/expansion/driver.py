"""Drives expansion: ALNS gives the exact methods their start and cutoff, and they give it plans to repair."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from wdnopt.drivers.expansion import tasks as expansion_tasks
from wdnopt.drivers.least_cost import LeastCostDriver
from wdnopt.drivers.settings import Settings
from wdnopt.heuristics.expansion.parameters import AlnsParameters
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.problems.parameters import parameters_from
from wdnopt.results.expansion import expansion_start
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import Bound, Candidate, Failed, Hint, Incumbent, Message
from wdnopt.verification.before import expansion_before
from wdnopt.verification.inspection import Inspected, inspect_plan

# The tasks of each method, in the order in which they get a worker.
METHODS = {
    "hybrid": ["search", "milp", "enumeration"],
    "enumerate": ["search", "enumeration"],
    "milp": ["search", "milp"],
    "alns": ["search"],
}
_EXACT_TASKS = {"milp": expansion_tasks.milp, "enumeration": expansion_tasks.enumeration}
_WARM_UP_SHARE = 0.25
_NO_PLAN_PASSES = "Every plan that meets the risk limits breaks [limits] in EPANET. Loosen one of them."


class ExpansionDriver(LeastCostDriver):
    methods = METHODS
    as_it_stands = staticmethod(expansion_before)
    problem: ExpansionProblem

    def __init__(self, problem: ExpansionProblem, settings: Settings, start: Plan | None = None) -> None:
        from wdnopt.reliability.risk import Risk  # here, so that other commands need not wait for numba

        super().__init__(problem, settings)
        self.risk = Risk(problem)
        self.parameters = parameters_from(AlnsParameters, settings.parameters, settings.method) or AlnsParameters()
        self.plan: Plan | None = None
        self.inspected: Inspected | None = None
        self._waiting = list(METHODS[settings.method])
        self._start = start

    @classmethod
    def going_on_from(cls, problem: ExpansionProblem, settings: Settings, held: Any) -> Self:
        return cls(problem, settings, None if held is None else expansion_start(problem, held))

    def begin(self) -> None:
        problem = self.problem
        everything = np.ones(len(self.problem.candidate_ids), dtype=bool)
        with self.compiling():
            hopeless = [node for node in range(len(problem.critical)) if self.risk.meets(everything, node) is False]
        if hopeless:
            best = self.risk.brackets(everything)
            reasons = (
                f"node {problem.network.node_ids[problem.critical[node]]} is cut off with probability "
                f"{best[node].low:.6g}, above its limit of {problem.max_probability[node]:g}"
                for node in hopeless
            )
            self.prove_infeasible(
                f"Even with every candidate, {'; '.join(reasons)}. Add candidates, or raise the limit."
            )
            return
        if self.settings.method != "alns":
            self.raise_bound(0.0)
        for plan in (~everything, self._start):
            if plan is not None:
                self._verify(plan)

    def verdict(self) -> str | None:
        if self.cost == 0:
            return "gap"
        return None if self.settings.max_evaluations and self.jobs else super().verdict()

    def advance(self) -> None:
        side_by_side = self.settings.method == "hybrid" and self.is_side_by_side
        while self._waiting and self.may_launch and self.verdict() is None and (side_by_side or not self.jobs):
            role = self._waiting.pop(0)
            if role != "search":
                self.launch(role, Task.of(_EXACT_TASKS[role], self.problem, self.plan))
            elif self._waiting and not side_by_side:
                parameters = replace(self.parameters, patience=1)
                self.launch(role, Task.of(expansion_tasks.search, self.problem, self.plan, parameters), _WARM_UP_SHARE)
            else:
                self.launch(role, Task.of(expansion_tasks.search, self.problem, self.plan, self.parameters))

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Candidate(plan):
                self._verify(plan)
            case Bound(math.inf):
                self.prove_infeasible(_NO_PLAN_PASSES)
            case Bound(value):
                self.raise_bound(value)
            case Hint():
                self.tell_all(message, "search")
            case Failed() if self.may_retry:
                self._waiting.insert(0, job.role)

    def _verify(self, plan: Plan) -> None:
        if self.improves(self.problem.cost(plan)) and self.risk.meets_all(plan):
            inspected = inspect_plan(self.problem, plan)
            if inspected[1].verification.passed:
                self.plan, self.inspected = plan, inspected
                self.set_cost(self.problem.cost(plan))
                self.tell_all(Incumbent(plan))
