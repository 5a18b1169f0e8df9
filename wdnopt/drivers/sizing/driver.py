"""Drives sizing: heuristics and bounds side by side, each feeding the other, with EPANET as the judge."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

from wdnopt.drivers.settings import Settings, check_model_and_solver
from wdnopt.drivers.sizing import tasks as sizing_tasks
from wdnopt.drivers.sizing.bound_jobs import BoundJobs
from wdnopt.drivers.sizing.certificates import start_certificate
from wdnopt.drivers.sizing.core_sharing import Side, faster_side
from wdnopt.drivers.sizing.long_verifications import long_verifications
from wdnopt.drivers.sizing.proofs import Proofs
from wdnopt.drivers.sizing.verifying import VerifyingDriver
from wdnopt.files.inp import InpFile
from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.resilience import check_index
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.impossible import quick_proof
from wdnopt.models.sizing.lagrangian.check.checker import stated_cores
from wdnopt.models.sizing.lagrangian.check.true_states import audit_cores
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.problems.parameters import check_choice, parameters_from
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.sizing import SizingResult, sizing_start
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import (
    Audited,
    Bound,
    Branching,
    Excluded,
    Failed,
    Hint,
    Message,
    Proven,
    Share,
    Stalled,
    Threaded,
)
from wdnopt.verification.before import sizing_before


@dataclass(frozen=True)
class MinlpParameters:
    model: str = "minlp"
    solver: str = "scip"


# Each method, with the dataclass of its parameters.
METHODS: dict[str, type | None] = {
    "hybrid": None,
    **{name: heuristic.parameters for name, heuristic in HEURISTICS.items()},
    "exact": None,
    "minlp": MinlpParameters,
}
BOUNDING_METHODS = tuple(name for name in METHODS if name not in HEURISTICS)
_REDUCING_METHODS = ("search", *BOUNDING_METHODS)
_WARM_UP_SHARE = 0.1  # of the time, for the search that gives an exact method its start
_LEAST_SEARCH_S = 3.0
_SLOW_AUDIT_S = 0.2
_LEAST_SEARCH_SHARE = 0.5  # of the time, even if its design is then verified after the limit


class SizingDriver(VerifyingDriver):
    methods = METHODS
    as_it_stands = staticmethod(sizing_before)

    def __init__(
        self,
        problem: SizingProblem,
        settings: Settings,
        start: Design | None = None,
        start_certificate: Certificate | None = None,
    ) -> None:
        super().__init__(problem, settings, start)
        self.start = start
        values = dict(settings.parameters)
        self.evaluator = values.pop("evaluator", "auto")
        check_choice(self, "evaluator", ("auto", "epanet"))
        self.parameters: Any = parameters_from(METHODS[settings.method], values, settings.method)
        self.proofs = Proofs(problem)
        self.waiting = _first_roles(settings)  # the jobs that are still to be started, in order
        self._start_certificate = start_certificate
        self._bounds = BoundJobs(self)
        self._audited: Audited[Design] | None = None  # the last test of the Lagrangian in a worker
        self._stalled: set[int] = set()  # searches
        self._faster: Side | None = None  # the side that has been given the other's cores
        if isinstance(self.parameters, MinlpParameters):
            check_model_and_solver(self.parameters.model, self.parameters.solver)
        if settings.method not in HEURISTICS:
            self.raise_bound(problem.least_cost)
        if problem.resilience.at_least:
            check_index(problem)
        system = build_system(problem)
        if proof := quick_proof(problem, system.tolerant()):
            self.prove_infeasible(proof)
        # A search that must ask EPANET has too few runs to start from nothing: even pipes that fail serve it better.
        self._starts_from_own_pipes = False
        if start is None and system.unmodelled and self.own_pipes and self.own_pipes.are_varied:
            self.start = self.own_pipes.rounded_up
            self._starts_from_own_pipes = True

    @classmethod
    def going_on_from(
        cls,
        problem: SizingProblem,
        settings: Settings,
        held: SizingResult | InpFile | None,
        fallback: Design | None = None,
    ) -> Self:
        """It starts from the held design, or else from the fallback, and from the held certificate."""
        design = None if held is None else sizing_start(problem, held)
        certificate = start_certificate(problem, held) if settings.method in BOUNDING_METHODS else None
        driver = cls(
            problem,
            settings,
            fallback if design is None else design,
            None if isinstance(certificate, str) else certificate,
        )
        if isinstance(certificate, str):
            driver.note(certificate)
        return driver

    def begin(self) -> None:
        """Try the file's own pipes, whatever the time limit. Workers that need not know the verdict start first."""
        self._long = long_verifications(self.problem) if self.verdict() is None else None
        if self._starts_from_own_pipes and self.verdict() is None:
            self._share_cores()
        self._try_own_pipes()

    def verdict(self) -> str | None:
        if self.settings.max_evaluations and self.jobs:
            return None  # stopping early would depend on timing
        if self.cost is not None and self.cost <= self.problem.least_cost:
            return "gap"
        if self._long and not self._is_searching and not self.jobs and self.seconds_left < 2 * self._long.reserve_s:
            return super().verdict() or self._signal or "time_limit"  # the rest was kept for verifying
        return super().verdict()

    def advance(self) -> None:
        self._advance_verifications(self._is_searching)
        if self.verdict() is None:
            self._share_cores()

    def receive(self, number: int, job: Job, message: Message) -> None:
        bounds = self._bounds
        match message:
            case Hint():
                self.tell_all(message, "search")
            case Bound(value):
                bounds.proven[number] = max(bounds.proven[number], value)
                self.raise_bound(min(bounds.proven.values()))
            case Proven(news):
                self.proofs.receive(number, job.role == "bound", news, self.lower_bound or 0.0)
            case Audited():
                self._audited = message
            case Threaded() if not self.settings.scheduler:
                bounds.threaded.add(number)
            case Excluded(place, weaker_bound):
                if self.proofs.lagrangian is not None and self.proofs.lagrangian.bound > weaker_bound:
                    self.proofs.lagrangian = None
                self.proofs.forget_exact_methods()
                bounds.keep_only(number, weaker_bound)
                self.withdraw_bound(weaker_bound, place)
            case Branching():
                bounds.branching.add(number)
            case Stalled() if not self.settings.max_evaluations:
                self._stalled.add(number)
            case Share(nodes):
                bounds.note_answer()
                if nodes is not None:
                    task = Task.of(sizing_tasks.subtree, self.problem, self.design, nodes)
                    bounds.proven[self.launch("subtree", task)] = bounds.proven[number]
            case Failed() if job.role == "bound" and self.may_retry and len(bounds.proven) == 1:
                self.waiting.append("bound")
                bounds.proven.clear()
                self.proofs.note_failure()
            case _:
                super().receive(number, job, message)

    @property
    def may_leave_savings(self) -> bool:
        """The methods from the literature return what their papers describe. Every other ends with a reduction."""
        return self.design is not None and self.settings.method in _REDUCING_METHODS and not self.is_reduced

    def finish(self) -> None:
        super().finish()
        if self.may_leave_savings:
            self._take_evident_savings()
        self._audit_certificate()

    def _audit_certificate(self) -> None:
        """The last design meets its limits most narrowly, so it tests the relaxation best. A slow test is made once."""
        design, certificate, audited = self.design, self.proofs.lagrangian, self._audited
        if design is None or certificate is None:
            return
        if audited is not None and (audited.seconds > _SLOW_AUDIT_S or (audited.solution == design).all()):
            return
        system = bounding_system(self.problem)
        try:
            audit_cores(self.problem, system, certificate.periods, stated_cores(system, certificate), design)
        except ExcludedError as error:
            self.proofs = Proofs(self.problem)
            self.withdraw_bound(self.problem.least_cost, str(error))

    @property
    def may_launch(self) -> bool:
        """A verification's worker stands in for the driver's own process, so it takes no other's place."""
        busy = len(self.jobs) - len(self.running("verification")) + self._bounds.has_second_thread
        return not self.is_final and self.seconds_left > 0 and busy < self.settings.workers

    @property
    def is_side_by_side(self) -> bool:
        return self.settings.method == "hybrid" and super().is_side_by_side

    @property
    def _is_searching(self) -> bool:
        return "search" in self.waiting or bool(self.running("search"))

    def _share_cores(self) -> None:
        if self.settings.method not in HEURISTICS:
            self._stop_stalled_searches()
        if self.is_side_by_side and self._faster is None:
            self._follow_the_faster_side()
        while self.may_launch and self._use_idle_core():
            pass

    def _use_idle_core(self) -> bool:
        """Give an idle core to the first task that applies. Return whether a job was started."""
        has_budget = bool(self.settings.max_evaluations)

        # 1. The first searches.
        if "search" in self.waiting:
            self.waiting.remove("search")
            return self._launch_search(self._first_share(), is_first=True)

        # 2. A heuristic on its own only replaces a search that has failed.
        if self.settings.method in HEURISTICS:
            return bool(self.failures) and self.may_retry and not has_budget and self._launch_search()

        # 3. The solver and the bound, beside the search or after it.
        if self._is_searching and not self.is_side_by_side:
            return False
        if self.waiting:
            self._launch_proof(self.waiting.pop(0))
            return True
        if has_budget or self._bounds.is_sharing:
            return False

        # 4. More of the bound, unless the core is the only one that a search could have.
        is_search_wanted = self.is_side_by_side and not (self._is_searching or self._stalled or self._faster == "bound")
        if self._bounds.can_use_a_core and not is_search_wanted:
            self._bounds.give_core()
            return False

        # 5. Another search, if there is time for one.
        has_time = self.seconds_left > max(_LEAST_SEARCH_S, _WARM_UP_SHARE * self.elapsed)
        return self.is_side_by_side and self.may_retry and has_time and self._launch_search()

    def _first_share(self) -> float:
        """The share of the time that the first search gets."""
        if self.is_side_by_side or self.settings.method in HEURISTICS:
            return 1.0
        if self.settings.method == "hybrid":
            return 0.5
        return min(max(_WARM_UP_SHARE, _LEAST_SEARCH_S / max(self.seconds_left, 1e-3)), 0.5)

    def _stop_stalled_searches(self) -> None:
        if self._bounds.can_use_a_core or not self.is_side_by_side:
            self._stop_searches(self._stalled & self.jobs.keys())

    def _stop_searches(self, numbers: Collection[int]) -> None:
        if numbers and not self._long:
            self._verify_candidates()
        for number in numbers:
            self.cancel(number)

    def _follow_the_faster_side(self) -> None:
        """Take the cores from the side that is clearly slower, once. A bound's job leaves its last proof behind."""
        faster = faster_side(self.history, self.elapsed, self.settings.time_limit, self.statistics.get("iterations"))
        if faster == "bound" and self._bounds.can_use_a_core:
            self._faster = faster
            self._stop_searches(self.running("search"))
        elif faster == "search" and not self._stalled and not self._bounds.is_sharing:
            self._faster = faster
            for number in self.running("bound") + self.running("subtree"):
                self.cancel(number)

    def _launch_search(self, share: float = 1.0, is_first: bool = False) -> bool:
        """Start from the best design, unless the given one is cheaper: that may need only a little repair."""
        method = self.settings.method if self.settings.method in HEURISTICS else "search"
        start = self.start if self.design is None else self.design
        if is_first and self.start is not None and self.improves(life_cost(self.problem, self.start)):
            start = self.start
        if self._long and not self.settings.max_evaluations:
            spare_s = self.seconds_left - self._long.reserve_s
            if not is_first and spare_s < self._long.reserve_s:
                return False
            share = min(share, max(spare_s / max(self.seconds_left, 1e-3), _LEAST_SEARCH_SHARE))
        task = Task.of(sizing_tasks.search, self.problem, method, start, self.parameters, self.evaluator == "auto")
        if self._long and not self.settings.max_evaluations:
            task = replace(task, limit_s=share * self.seconds_left)  # a slow start must not eat into the reserve
        self.launch("search", task, share)
        return True

    def _launch_proof(self, role: str) -> None:
        if role == "minlp":
            task = Task.of(sizing_tasks.minlp, self.problem, self.design, self.parameters.model, self.parameters.solver)
            self.launch(role, task, 1.0 if self.settings.workers > 1 else 0.5)  # one worker must leave our bound time
        else:
            start = self.proofs.lagrangian or self._start_certificate
            task = Task.of(sizing_tasks.bound, self.problem, self.design, self.is_side_by_side, start)
            self._bounds.proven[self.launch(role, task)] = 0.0


def _first_roles(settings: Settings) -> list[str]:
    if settings.method in HEURISTICS:
        return ["search"] * settings.workers
    return ["search", "minlp", "bound"] if settings.method == "minlp" else ["search", "bound"]
