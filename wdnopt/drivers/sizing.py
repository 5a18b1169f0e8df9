"""Drives sizing: heuristics and bounds side by side, each feeding the other, with EPANET as the judge."""

import math
import time
from dataclasses import dataclass
from typing import Any

from wdnopt.drivers import sizing_tasks
from wdnopt.drivers.core_sharing import Side, faster_side
from wdnopt.drivers.least_cost import LeastCostDriver
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing_verifier import LongVerifications, long_verifications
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
    Finished,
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
_LEAST_SEARCH_SHARE = 0.5  # of the time, even if its design is then verified after the limit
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
        self._long: LongVerifications | None = None  # None where the driver verifies in its own process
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
        self._long = long_verifications(self.problem) if self.verdict() is None else None
        if self._starts_from_own_pipes and self.verdict() is None:
            self._launch_jobs()
        if self.own_pipes is None:
            return
        rounded_up, nearest, _ = self.own_pipes
        if self._long and not self.settings.scheduler:
            self._candidates.append(nearest)
            self._launch_verification(self._long, rounded_up)
            return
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
        if self._long and self._started and not self.jobs and self.seconds_left < 2 * self._long.reserve_s:
            return super().verdict() or self._signal or "time_limit"  # the rest was kept for verifying
        return super().verdict()

    def advance(self) -> None:
        if self._long:
            self._advance_long_verifications(self._long)
        elif time.monotonic() >= self._next_verification or not self.jobs:
            self._verify_candidates()
        if self.verdict() is None:
            self._launch_jobs()

    def finish(self) -> None:
        """A long verification is made after the end only if there would otherwise be no design."""
        if self._long and self._long.design is not None:
            self._candidates.append(self._long.design)
        if not self._long or self.design is None:
            self._verify_candidates()
        elif waiting := self._better_candidates():
            self.note(
                f"The run ended before EPANET had verified a design costing {money(self.problem.cost(waiting[0]))}, "
                f"which takes about {self._long.expected_s:.0f} s with so many hydrants."
            )

    def _collect_last_words(self) -> None:
        """At the time limit, a long verification that has begun is let finish, unless a signal comes."""
        super()._collect_last_words()
        if self._long and self._long.job in self.jobs:
            for number in self.jobs.keys() - {self._long.job}:
                self.cancel(number)
            while self.jobs and self._signal is None:
                self._step()

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Finished(inspection) if self._long and number == self._long.job:
                self._end_verification(self._long, inspection)
            case Failed() if self._long and number == self._long.job:
                assert self._long.design is not None
                self._candidates.append(self._long.design)
                self._long = None  # the driver verifies from here on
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

    def _better_candidates(self) -> list[Design]:
        """The distinct ones that would be the best so far, cheapest first. Ties go one way, whichever came first."""
        best = (self.cost, self.design.tolist()) if self.design is not None else (math.inf, [])
        ranked = {(self.problem.cost(design), *design.tolist()): design for design in self._candidates}
        return [ranked[rank] for rank in sorted(ranked) if rank < (best[0], *best[1])]

    def _verify_candidates(self) -> None:
        """Verify the cheapest candidate, and the next ones only if it fails."""
        began, has_news = time.monotonic(), bool(self._candidates)
        candidates, self._candidates = self._better_candidates(), []
        for design in candidates:
            if self._verify(design):
                break
            self.tell_all(Rejected(design), "search")
            if self.seconds_left < -2:
                break
        if has_news and self.design is not None:
            self.tell_all(Incumbent(self.design))
        self._next_verification = began + (time.monotonic() - began) / _VERIFYING_SHARE

    def _verify(self, design: Design) -> bool:
        """Have EPANET judge a design that would be the best so far, and keep it if it passes."""
        return self._keep_if_passed(design, inspect_design(self.problem, design, stops_at_breach=True))

    def _keep_if_passed(self, design: Design, inspection: Inspection) -> bool:
        if inspection.verification.passed:
            self.design, self.inspection = design, inspection
            self.set_cost(self.problem.cost(design))
        return inspection.verification.passed

    def _advance_long_verifications(self, long: LongVerifications) -> None:
        """Verify now and then while the search goes on, and its last design as soon as it ends."""
        is_searching = not self._started or any(job.role == "search" for job in self.jobs.values())
        if self.stop_reason != "running" or (is_searching and not long.is_due(self.elapsed, self.seconds_left)):
            return
        if long.job is not None and (is_searching or self.seconds_left > 2 * long.reserve_s):
            return
        self._candidates = self._better_candidates()
        if self._candidates and long.job is not None and long.design is not None:
            if self.problem.cost(long.design) <= self.problem.cost(self._candidates[0]):
                return
            self.cancel(long.job)  # there is no time for both
            self._candidates.append(long.design)
        if self._candidates and self.settings.scheduler:  # a cluster may have no worker to spare
            long.began_s = self.elapsed
            self._verify_candidates()
            long.end(self.elapsed, has_passed=self.elapsed - long.began_s > long.expected_s / 2)
        elif self._candidates:
            self._launch_verification(long, self._candidates.pop(0))

    def _launch_verification(self, long: LongVerifications, design: Design) -> None:
        long.design, long.began_s, launched = design, self.elapsed, self._launched
        long.job = self.launch("verification", Task.of(sizing_tasks.verify, self.problem, design))
        self._launched = launched  # the other jobs' seeds must not depend on timing

    def _end_verification(self, long: LongVerifications, inspection: Inspection) -> None:
        design = long.design
        assert design is not None
        long.end(self.elapsed, has_passed := self._keep_if_passed(design, inspection))
        self._candidates = [other for other in self._candidates if (other != design).any()]
        if self.own_pipes and (design == self.own_pipes.rounded_up).all():
            self.own_pipes_pass = has_passed
            long.next_s = 0.0  # the search's first design is likely to be far cheaper
        if has_passed:
            self.tell_all(Incumbent(design))
        else:
            self.tell_all(Rejected(design), "search")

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
        elif may_search and self.may_retry and self.seconds_left > _LEAST_WARM_UP_S:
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
