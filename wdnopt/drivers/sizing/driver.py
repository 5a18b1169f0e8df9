"""Drives sizing: heuristics and bounds side by side, each feeding the other, with EPANET as the judge."""

from dataclasses import dataclass
from typing import Any

from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing import tasks as sizing_tasks
from wdnopt.drivers.sizing.candidates import VerifyingDriver
from wdnopt.drivers.sizing.core_sharing import Side, faster_side
from wdnopt.drivers.sizing.long_verifications import long_verifications
from wdnopt.heuristics.sizing.registry import HEURISTICS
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
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import (
    Audited,
    Bound,
    Branching,
    Cores,
    Excluded,
    Failed,
    Hint,
    Message,
    Proven,
    Share,
    ShareRequest,
    Stalled,
    Threaded,
)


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
_WARM_UP_SHARE, _LEAST_WARM_UP_S = 0.1, 3.0
_REQUEST_INTERVAL_S = 0.2  # between requests to a task that had too little to share
_SLOW_AUDIT_S = 0.2
_LEAST_SEARCH_SHARE = 0.5  # of the time, even if its design is then verified after the limit


class SizingDriver(VerifyingDriver):
    def __init__(
        self,
        problem: SizingProblem,
        settings: Settings,
        start: Design | None = None,
        start_certificate: Certificate | None = None,
    ) -> None:
        super().__init__(problem, settings, start)
        settings.check_method(list(METHODS))
        self.start = start
        values = dict(settings.parameters)
        self.evaluator = values.pop("evaluator", "auto")
        check_choice(self, "evaluator", ("auto", "epanet"))
        self.parameters: Any = parameters_from(METHODS[settings.method], values, settings.method)
        self._started: set[str] = set()
        self._subtrees: dict[int, float] = {}  # by job, ended ones too: together they cover every design
        self._branching: set[int] = set()
        self._asked: int | None = None
        self._next_request_s = 0.0
        self._stalled: set[int] = set()
        self.certificate: Certificate | None = None
        self._start_certificate = start_certificate
        self._have_proven: set[int] = set()
        self._audited: Audited[Design] | None = None  # the last test of the Lagrangian in a worker
        self._threaded: set[int] = set()
        self._lent_to: int | None = None  # the bound's job that has a second core
        self._faster: Side | None = None
        if settings.method == "minlp":
            self._check_minlp()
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

    def begin(self) -> None:
        """Try the file's own pipes, whatever the time limit. Workers that need not know the verdict start first."""
        self._long = long_verifications(self.problem) if self.verdict() is None else None
        if self._starts_from_own_pipes and self.verdict() is None:
            self._launch_jobs()
        self._try_own_pipes()

    def verdict(self) -> str | None:
        if self.settings.max_evaluations and self.jobs:
            return None  # stopping early would depend on timing
        if self.cost is not None and self.cost <= self.problem.least_cost:
            return "gap"
        if self._long and self._started and not self.jobs and self.seconds_left < 2 * self._long.reserve_s:
            return super().verdict() or self._signal or "time_limit"  # the rest was kept for verifying
        return super().verdict()

    def advance(self) -> None:
        self._advance_verifications(not self._started or any(job.role == "search" for job in self.jobs.values()))
        if self.verdict() is None:
            self._launch_jobs()

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Hint():
                self.tell_all(message, "search")
            case Bound(value):
                self._subtrees[number] = max(self._subtrees[number], value)
                self.raise_bound(min(self._subtrees.values()))
            case Proven(news):
                is_whole = job.role == "bound" and number not in self._have_proven  # its first news are all its leaves
                self.certificate = news if self.certificate is None or is_whole else self.certificate.updated(news)
                self._have_proven.add(number)
            case Audited():
                self._audited = message
            case Threaded() if not self.settings.scheduler:
                self._threaded.add(number)
            case Excluded(place, weaker_bound):
                if self.certificate is not None and self.certificate.bound > weaker_bound:
                    self.certificate = None
                for other in (self._subtrees.keys() & self.jobs.keys()) - {number}:
                    self.cancel(other)
                self._subtrees = {number: weaker_bound}
                self._branching = set()
                self.withdraw_bound(weaker_bound, place)
            case Branching():
                self._branching.add(number)
            case Stalled() if not self.settings.max_evaluations:
                self._stalled.add(number)
            case Share(nodes):
                self._asked, self._next_request_s = None, self.elapsed + _REQUEST_INTERVAL_S
                self._launch_subtree(nodes, self._subtrees[number])
            case Failed() if job.role == "bound" and self.may_retry and len(self._subtrees) == 1:
                self._started.discard("bound")
                self._subtrees.clear()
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
        design, certificate, audited = self.design, self.certificate, self._audited
        if design is None or certificate is None:
            return
        if audited is not None and (audited.seconds > _SLOW_AUDIT_S or (audited.solution == design).all()):
            return
        system = bounding_system(self.problem)
        try:
            audit_cores(self.problem, system, certificate.periods, stated_cores(system, certificate), design)
        except ExcludedError as error:
            self.certificate = None
            self.withdraw_bound(self.problem.least_cost, str(error))

    def _check_minlp(self) -> None:
        from wdnopt.models.network.formulations import LABELS, check_name
        from wdnopt.models.solvers import check_solver

        check_name(self.parameters.model)
        check_solver(self.parameters.solver, nonlinear=LABELS[self.parameters.model] != "relaxation")

    def _launch_jobs(self) -> None:
        method, settings = self.settings.method, self.settings
        side_by_side = method == "hybrid" and settings.workers > 1 and not settings.max_evaluations
        if "search" not in self._started:
            self._started.add("search")
            share = 1.0 if side_by_side or method in HEURISTICS else 0.5
            if method in ("exact", "minlp"):
                share = min(max(_WARM_UP_SHARE, _LEAST_WARM_UP_S / max(self.seconds_left, 1e-3)), share)
            for _ in range(settings.workers if method in HEURISTICS else 1):
                self._launch_search(share, self.start, is_first=True)
        if method in HEURISTICS:
            if self.may_launch and self.failures and self.may_retry and not settings.max_evaluations:
                self._launch_search()
            return
        for number in self._stalled & self.jobs.keys():
            if not side_by_side or self._can_use_a_core():  # its core is of more use to the bound
                self._stop_search(number)
        if side_by_side:
            self._follow_the_faster_side()
        searching = any(job.role == "search" for job in self.jobs.values())
        if searching and not side_by_side:
            return
        if method == "minlp" and "minlp" not in self._started and self.may_launch:
            self._started.add("minlp")
            model, solver = self.parameters.model, self.parameters.solver
            task = Task.of(sizing_tasks.minlp, self.problem, self.design, model, solver)
            self.launch("minlp", task, 1.0 if settings.workers > 1 else 0.5)  # one worker must leave our bound time
        if "bound" not in self._started and self.may_launch:
            self._started.add("bound")
            start = self.certificate or self._start_certificate
            task = Task.of(sizing_tasks.bound, self.problem, self.design, side_by_side, start)
            self._subtrees[self.launch("bound", task)] = 0.0
        if self.may_launch and not settings.max_evaluations and self._asked not in self.jobs:
            self._use_idle_worker(side_by_side, searching)

    @property
    def may_launch(self) -> bool:
        """A verification's worker stands in for the driver's own process, so it takes no other's place."""
        busy = sum(job.role != "verification" for job in self.jobs.values()) + (self._lent_to in self.jobs)
        return self.stop_reason == "running" and self.seconds_left > 0 and busy < self.settings.workers

    def _can_use_a_core(self) -> bool:
        return bool((self._branching | self._threaded - {self._lent_to}) & self.jobs.keys())

    def _stop_search(self, number: int) -> None:
        if not self._long:
            self._verify_candidates()
        self.cancel(number)

    def _follow_the_faster_side(self) -> None:
        """Take the cores from the side that is clearly slower, once. A bound's job leaves its last proof behind."""
        iterations = self.statistics.get("iterations")
        faster = None if self._faster else faster_side(self.history, self.elapsed, self.settings.time_limit, iterations)
        if faster is None:
            return
        searches = [number for number, job in self.jobs.items() if job.role == "search"]
        if faster == "bound" and self._can_use_a_core():
            self._faster = faster
            for number in searches:
                self._stop_search(number)
        elif faster == "search" and not self._stalled and self._asked not in self.jobs:
            self._faster = faster
            for number in self.jobs.keys() - searches:
                if self.jobs[number].role != "verification":
                    self.cancel(number)

    def _use_idle_worker(self, may_search: bool, searching: bool) -> None:
        branching, threaded = (jobs & self.jobs.keys() for jobs in (self._branching, self._threaded))
        is_for_bound = self._stalled or self._faster == "bound" or searching or not may_search
        if branching and is_for_bound:
            if self.elapsed >= self._next_request_s:
                self._asked = min(branching, key=self._subtrees.__getitem__)
                self.tell(self._asked, ShareRequest())
        elif threaded and is_for_bound and self._lent_to not in self.jobs:
            self._lent_to = min(threaded)
            self.tell(self._lent_to, Cores(2))
        elif may_search and self.may_retry and self.seconds_left > max(_LEAST_WARM_UP_S, _WARM_UP_SHARE * self.elapsed):
            self._launch_search()

    def _launch_search(self, share: float = 1.0, given: Design | None = None, is_first: bool = False) -> None:
        """Start from the best design, unless the given one is cheaper: that may need only a little repair."""
        method = self.settings.method if self.settings.method in HEURISTICS else "search"
        start = self.start if self.design is None else self.design
        if given is not None and self.improves(self.problem.cost(given)):
            start = given
        if self._long and not self.settings.max_evaluations:
            spare_s = self.seconds_left - self._long.reserve_s
            if not is_first and spare_s < self._long.reserve_s:
                return
            share = min(share, max(spare_s / max(self.seconds_left, 1e-3), _LEAST_SEARCH_SHARE))
        if self.may_launch:
            task = Task.of(sizing_tasks.search, self.problem, method, start, self.parameters, self.evaluator == "auto")
            self.launch("search", task, share)

    def _launch_subtree(self, nodes: bytes | None, bound: float) -> None:
        if nodes is not None:
            task = Task.of(sizing_tasks.subtree, self.problem, self.design, nodes)
            self._subtrees[self.launch("subtree", task)] = bound
