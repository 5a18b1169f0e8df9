"""Drives sizing by a Pyomo model that the user has changed: a short search for a start, and then the solver.

The search knows nothing of the changes, so its design is only a start. And no bound is proven: the problem's would
say nothing of another objective, and the solver's is neither certified nor the problem's.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing import tasks as sizing_tasks
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.drivers.sizing.minlp import solve_changed_model
from wdnopt.errors import InputError
from wdnopt.models.sizing.changed_model import read_changed_model
from wdnopt.models.sizing.formulations import chosen_design
from wdnopt.models.solvers import check_solver, is_linear
from wdnopt.problems.parameters import parameters_from
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.sizing import sizing_start
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import Candidate, Message, Stalled
from wdnopt.verification.inspection import inspect_design

_SEARCH_SHARE = 0.2  # of the time, at most; a search that stalls ends sooner


@dataclass(frozen=True)
class ChangedModelParameters:
    solver: str | None = None  # by default highs for a linear model, and scip for any other


class ChangedModelDriver(SizingDriver):
    """It holds what a sizing driver holds, so that its result is made in the same way, but runs its own two jobs."""

    def __init__(self, problem: SizingProblem, settings: Settings, model: Any, start: Design | None) -> None:
        if settings.method != "minlp":
            raise InputError(f'method "{settings.method}" cannot solve a model. Leave the method out, or give "minlp".')
        parameters = parameters_from(ChangedModelParameters, settings.parameters, "minlp, given a model,")
        self._changed = read_changed_model(problem, model)
        copy = self._changed.formulation.model
        linear = is_linear(copy)
        self._solver = (parameters and parameters.solver) or ("highs" if linear else "scip")
        check_solver(self._solver, nonlinear=not linear)
        super().__init__(problem, replace(settings, method="search", parameters={}), start)  # which claims no bound
        self.settings = settings
        self._given = [design for design in (start, chosen_design(copy, problem)) if design is not None]
        self._searched: Design | None = None
        self.waiting = ["minlp"] if start is not None else ["search", "minlp"]
        self.note(
            f"This run solved a model that its user gave (exported as {copy.doc}). "
            "No lower bound is given, since a bound of that model need not hold for the problem."
        )

    @classmethod
    def of_model(cls, model: Any, problem: SizingProblem, settings: Settings, held: Any) -> Self:
        return cls(problem, settings, model, None if held is None else sizing_start(problem, held))

    def begin(self) -> None:
        if self.own_pipes is not None:
            self.own_pipes_pass = inspect_design(self.problem, self.own_pipes.rounded_up).verification.passed
            if self.own_pipes_pass:
                self._given.append(self.own_pipes.rounded_up)

    def advance(self) -> None:
        if self.jobs or not self.waiting or not self.may_launch or self.verdict():
            return
        if self.waiting.pop(0) == "search":
            self.launch("search", Task.of(sizing_tasks.search, self.problem, "search", None, None, True), _SEARCH_SHARE)
        else:
            starts = self._given if self._searched is None else [self._searched, *self._given]
            task = Task.of(solve_changed_model, self.problem, self._changed, starts, self._solver, self.settings.gap)
            self.launch("minlp", task)

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Candidate(design) if job.role == "search":
                self._searched = design
            case Stalled() if not self.settings.max_evaluations:
                self.cancel(number)
            case Candidate((design, objective)) if self._verify(design):
                self.statistics["objective"] = objective

    def verdict(self) -> str | None:
        """Even the cheapest sizes need not be the best under another objective."""
        return "infeasible" if self.status == "infeasible" else None

    @property
    def may_leave_savings(self) -> bool:
        """A cheaper pipe need not be better under another objective."""
        return False

    def finish(self) -> None:
        if self.design is not None:
            self.note(f"The model's objective for this design is {self.statistics['objective']:,.8g}.")

    def nearest_miss(self) -> None:
        """The limits need not be what stands in the way, so none is blamed."""
