"""Drives sizing: heuristics and bounds side by side, each feeding the other, with EPANET as the judge."""

import math
import time
from dataclasses import dataclass
from typing import Any

from wdnopt.drivers import sizing_tasks
from wdnopt.drivers.core_sharing import Side, faster_side
from wdnopt.drivers.least_cost import LeastCostDriver
from wdnopt.drivers.settings import Settings
from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.impossible import quick_proof
from wdnopt.models.sizing.lagrangian.certificate import Certificate
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.problems.parameters import check_choice, parameters_from
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.reports.numbers import money
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import (
    Bound,
    Branching,
    Candidate,
    Cores,
    Excluded,
    Failed,
    Hint,
    Incumbent,
    Message,
    NearMiss,
    Proven,
    Rejected,
    Share,
    ShareRequest,
    Stalled,
    Threaded,
)
from wdnopt.verification.inspection import Inspection, inspect_design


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
_WARM_UP_SHARE, _LEAST_WARM_UP_S = 0.1, 3.0
_REQUEST_INTERVAL_S = 0.2  # between requests to a task that had too little to share
_VERIFYING_SHARE = 0.05  # of the time, at most, while the search is improving fast


class SizingDriver(LeastCostDriver):
    def __init__(
        self,
        problem: SizingProblem,
        settings: Settings,
        start: Design | None = None,
        start_certificate: Certificate | None = None,
    ) -> None:
        super().__init__(settings)
        settings.check_method(list(METHODS))
        self.problem, self.start = problem, start
        values = dict(settings.parameters)
        self.evaluator = values.pop("evaluator", "auto")
        check_choice(self, "evaluator", ("auto", "epanet"))
        self.parameters: Any = parameters_from(METHODS[settings.method], values, settings.method)
        self.design: Design | None = None
        self.inspection: Inspection | None = None
        self.own_pipes = own_pipes(problem)
        self.own_pipes_pass: bool | None = None  # rounded up; None until they have been tried
        self._nearest: NearMiss[Design] | None = None
        self._candidates: list[Design] = [] if start is None else [start]
        self._next_verification = 0.0
        self._started: set[str] = set()
        self._subtrees: dict[int, float] = {}  # by job, ended ones too: together they cover every design
        self._branching: set[int] = set()
        self._asked: int | None = None
        self._next_request_s = 0.0
        self._stalled: set[int] = set()
        self.certificate: Certificate | None = None
        self._start_certificate = start_certificate
        self._have_proven: set[int] = set()
        self._threaded: set[int] = set()
        self._lent_to: int | None = None  # the bound's job that has a second core
        self._faster: Side | None = None
        if settings.method == "minlp":
            self._check_minlp()
        if settings.method not in HEURISTICS:
            self.raise_bound(problem.least_cost)
        system = build_system(problem)
        if proof := quick_proof(problem, system.tolerant()):
            self.prove_infeasible(proof)
        # A search that must ask EPANET has too few runs to start from nothing: even pipes that fail serve it better.
        self._starts_from_own_pipes = False
        if start is None and system.unmodelled and self.own_pipes and self.own_pipes.are_varied:
            self.start, self._starts_from_own_pipes = self.own_pipes.rounded_up, True

    def begin(self) -> None:
        """Try the file's own pipes, whatever the time limit. Workers that need not know the verdict start first."""
        if self._starts_from_own_pipes and self.verdict() is None:
            self._launch_jobs()
        if self.own_pipes is None:
            return
        rounded_up, nearest, _ = self.own_pipes
        self.own_pipes_pass = self._verify(rounded_up)
        if not self.own_pipes_pass and (nearest != rounded_up).any() and self._verify(nearest):
            self.note(
                "The file's own pipes do meet the limits when each takes the nearest size of the catalogue, "
                f"at a cost of {money(self.problem.cost(nearest))}."
            )
        if self.design is not None:
            self.tell_all(Incumbent(self.design))

    def nearest_miss(self) -> Inspection | None:
        """EPANET's verdict on the least infeasible design seen, where none was feasible."""
        if self.design is not None:
            return None
        return inspect_design(self.problem, self._nearest.solution if self._nearest else self.problem.largest)

    def verdict(self) -> str | None:
        if self.settings.max_evaluations and self.jobs:
            return None  # stopping early would depend on timing
        if self.cost is not None and self.cost <= self.problem.least_cost:
            return "gap"
        return super().verdict()

    def advance(self) -> None:
        if time.monotonic() >= self._next_verification or not self.jobs:
            self._verify_candidates()
        if self.verdict() is None:
            self._launch_jobs()

    def finish(self) -> None:
        self._verify_candidates()

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Candidate(design):
                self._candidates.append(design)
            case NearMiss() if self._nearest is None or message.violation < self._nearest.violation:
                self._nearest = message
            case Hint():
                self.tell_all(message, "search")
            case Bound(value):
                self._subtrees[number] = max(self._subtrees[number], value)
                self.raise_bound(min(self._subtrees.values()))
            case Proven(news):
                is_whole = job.role == "bound" and number not in self._have_proven  # its first news are all its leaves
                self.certificate = news if self.certificate is None or is_whole else self.certificate.updated(news)
                self._have_proven.add(number)
            case Threaded() if not self.settings.scheduler:
                self._threaded.add(number)
            case Excluded(place, weaker_bound):
                if self.certificate is not None and self.certificate.bound > weaker_bound:
                    self.certificate = None
                for other in (self._subtrees.keys() & self.jobs.keys()) - {number}:
                    self.cancel(other)
                self._subtrees, self._branching = {number: weaker_bound}, set()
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

    def _check_minlp(self) -> None:
        from wdnopt.models.network.formulations import LABELS, check_name
        from wdnopt.models.solvers import check_solver

        check_name(self.parameters.model)
        check_solver(self.parameters.solver, nonlinear=LABELS[self.parameters.model] != "relaxation")

    def _verify_candidates(self) -> None:
        """Verify the cheapest candidate, and the next ones only if it fails."""
        began, problem = time.monotonic(), self.problem
        candidates, self._candidates = self._candidates, []
        best = (self.cost, self.design.tolist()) if self.design is not None else (math.inf, [])
        for design in sorted(candidates, key=problem.cost):
            if (problem.cost(design), design.tolist()) >= best:  # ties go one way, whichever came first
                continue
            if self._verify(design):
                best = problem.cost(design), design.tolist()
            else:
                self.tell_all(Rejected(design), "search")
            if self.seconds_left < -2:
                break
        if candidates and self.design is not None:
            self.tell_all(Incumbent(self.design))
        self._next_verification = began + (time.monotonic() - began) / _VERIFYING_SHARE

    def _verify(self, design: Design) -> bool:
        """Have EPANET judge a design that would be the best so far, and keep it if it passes."""
        inspection = inspect_design(self.problem, design, stops_at_breach=True)
        if inspection.verification.passed:
            self.design, self.inspection = design, inspection
            self.set_cost(self.problem.cost(design))
        return inspection.verification.passed

    def _launch_jobs(self) -> None:
        method, settings = self.settings.method, self.settings
        side_by_side = method == "hybrid" and settings.workers > 1 and not settings.max_evaluations
        if "search" not in self._started:
            self._started.add("search")
            share = 1.0 if side_by_side or method in HEURISTICS else 0.5
            if method in ("exact", "minlp"):
                share = min(max(_WARM_UP_SHARE, _LEAST_WARM_UP_S / max(self.seconds_left, 1e-3)), share)
            for _ in range(settings.workers if method in HEURISTICS else 1):
                self._launch_search(share, self.start)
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
        return super().may_launch and len(self.jobs) + (self._lent_to in self.jobs) < self.settings.workers

    def _can_use_a_core(self) -> bool:
        return bool((self._branching | self._threaded - {self._lent_to}) & self.jobs.keys())

    def _stop_search(self, number: int) -> None:
        self._verify_candidates()
        self.cancel(number)

    def _follow_the_faster_side(self) -> None:
        """Take the cores from the side that is clearly slower, once. A bound's job leaves its last proof behind."""
        if self._faster or not (faster := faster_side(self.history, self.elapsed, self.settings.time_limit)):
            return
        searches = [number for number, job in self.jobs.items() if job.role == "search"]
        if faster == "bound" and self._can_use_a_core():
            self._faster = faster
            for number in searches:
                self._stop_search(number)
        elif faster == "search" and not self._stalled and self._asked not in self.jobs:
            self._faster = faster
            for number in self.jobs.keys() - searches:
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
        elif may_search and self.may_retry and self.seconds_left > _LEAST_WARM_UP_S:
            self._launch_search()

    def _launch_search(self, share: float = 1.0, given: Design | None = None) -> None:
        """Start from the best design, unless the given one is cheaper: that may need only a little repair."""
        method = self.settings.method if self.settings.method in HEURISTICS else "search"
        start = self.start if self.design is None else self.design
        if given is not None and self.improves(self.problem.cost(given)):
            start = given
        if self.may_launch:
            task = Task.of(sizing_tasks.search, self.problem, method, start, self.parameters, self.evaluator == "auto")
            self.launch("search", task, share)

    def _launch_subtree(self, nodes: bytes | None, bound: float) -> None:
        if nodes is not None:
            task = Task.of(sizing_tasks.subtree, self.problem, self.design, nodes)
            self._subtrees[self.launch("subtree", task)] = bound
