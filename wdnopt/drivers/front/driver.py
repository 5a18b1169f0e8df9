"""Drives the front of cost against resilience.

The search for the least cost comes first, and gives the front its cheap end. The front's own search runs beside it, and
when it ends its core goes to the bounds. With one worker, the three take turns.
"""

import math
import time
from dataclasses import replace

import numpy as np

from wdnopt.drivers.driver import Driver
from wdnopt.drivers.front import tasks as front_tasks
from wdnopt.drivers.front.levels import Levels
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing import tasks as sizing_tasks
from wdnopt.heuristics.front.parameters import FrontParameters
from wdnopt.hydraulics.resilience import NO_DENOMINATOR, check_index
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.impossible import quick_proof
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.problems.parameters import parameters_from
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.cost_front import SAME_RESILIENCE, CostBound, CostHistoryPoint
from wdnopt.results.cost_front_sources import FrontStart
from wdnopt.results.front import CostFront
from wdnopt.results.rows.numbers import money, percent
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import Candidate, Excluded, Incumbent, LevelCost, LevelsWanted, Message, Rejected
from wdnopt.runtime.progress import Progress
from wdnopt.verification.checks.sized_points import PointJudge, SizedPoint

METHODS = ("hybrid", "search")
# The share of the time for the least cost: where the compiled solver takes the network, and where it does not.
_CHEAPEST_SHARE, _SLOW_CHEAPEST_SHARE = 0.2, 0.4
_SEARCH_SHARE = 0.65  # of what is then left, where the bounds must wait their turn
_LEAST_LAUNCH_S = 3.0  # a second search with less time would spend it on starting
_VERIFYING_SHARE = 0.05  # of the time, at most, for the cheapest designs
_LEVELS_INTERVAL_S = 2.0
_SPOT_CHECKS = 3


class FrontDriver(Driver):
    problem: SizingProblem

    def __init__(self, problem: SizingProblem, settings: Settings, start: FrontStart) -> None:
        super().__init__(settings)
        settings.check_method(METHODS)
        self.parameters = parameters_from(FrontParameters, settings.parameters, settings.method) or FrontParameters()
        check_index(problem)
        self._judge = PointJudge(problem)
        self._start = start
        system = build_system(problem)
        self.problem = self._judge.problem
        self._stated = problem
        self.front = CostFront()
        self.history = list[CostHistoryPoint]()
        self.infeasibility = quick_proof(problem, system.tolerant())
        self._levels = Levels(self.parameters.levels, problem.resilience.at_least, problem.least_cost)
        self._is_slow = bool(system.unmodelled) or self.parameters.evaluator == "epanet"
        self._own_pipes = own_pipes(problem)
        self._candidates: list[Design] = []  # for the least cost, not yet verified
        self._launches = dict.fromkeys(("cheapest", "search", "bound"), 0)
        self._told: list[tuple[float, float]] = []  # the levels that the bounds have
        self._next_verification = self._next_levels_s = 0.0
        self._is_withdrawn = False

    def bounds(self) -> tuple[CostBound, ...]:
        if self._levels.is_broken_by(self.front):
            self.note("A verified point broke a bound, so only a weak one is given. This is a bug: please report it.")
            self._withdraw()
        return self._levels.bounds(self.front)

    @property
    def median_gap(self) -> float | None:
        gaps = [bound.gap for bound in self.bounds() if bound.gap is not None]
        return float(np.median(gaps)) if gaps else None

    def verdict(self) -> str | None:
        if self.infeasibility and not self.front:
            return "infeasible"
        # Between the levels the front may still grow, so only a gap that the user has asked for ends the search.
        is_asked = self.settings.gap > Settings.gap and not self.settings.max_evaluations
        if is_asked and len(self._told) > 1 and all((bound.gap or 0.0) <= self.settings.gap for bound in self.bounds()):
            return "gap"
        return None

    def progress(self) -> Progress:
        if not self.history:
            return Progress(self.elapsed, activity="no feasible design yet")
        last = self.history[-1]
        figures = (
            f"{last.points} points  cost from {money(last.least_cost)}  resilience to {last.greatest_resilience:.4f}"
        )
        gap = "" if last.median_gap is None else f"  median gap {percent(last.median_gap)}"
        return Progress(self.elapsed, last.least_cost, gap=last.median_gap, activity=figures + gap)

    def begin(self) -> None:
        """Hold the start and the file's own pipes from the outset, so that a run that is cut short loses neither."""
        designs, points = self._start
        if points and not all(self._is_true(points[at]) for at in _ends_and_middle(len(points))):
            self.note("EPANET does not give the start's figures again, so its points are verified anew.")
            designs = [point.design for point in points]
            points = []
        self._add(points)
        self._start = FrontStart(designs, [])
        own = [self._own_pipes.rounded_up] if self._own_pipes else []
        for design in [*(designs[at] for at in _ends_and_middle(len(designs))), *own]:
            self._verify(design)

    def advance(self) -> None:
        if time.monotonic() >= self._next_verification or not self._running("cheapest"):
            self._verify_candidates()
        if self.front and (not self.history or self.elapsed > self.history[-1].seconds * 1.05 + 0.5):
            self._log()
        while self.may_launch and not self.verdict() and self._launch_next():
            pass
        if self._running("bound") and self.elapsed >= self._next_levels_s and not self.settings.max_evaluations:
            self._tell_levels()

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Candidate(design) if job.role == "cheapest":
                self._candidates.append(design)
            case Candidate(points):
                self._add(points, finder=number)
            case LevelCost(level, bound) if not self._is_withdrawn:
                self._levels.prove(level, bound)
                self.unsaved = True
            case Excluded(place):
                self._withdraw()
                self.note_exclusion(place)

    def finish(self) -> None:
        self._verify_candidates()
        if self.front:
            self._log()
        if self._judge.has_seen_no_index:
            self.note(f"Designs were left out whose resilience has no value, since {NO_DENOMINATOR}.")

    def _running(self, role: str) -> list[int]:
        return [number for number, job in self.jobs.items() if job.role == role]

    def _launch_next(self) -> bool:
        """Start the job that is most wanted, if any is."""
        settings, launches = self.settings, self._launches
        side_by_side = settings.workers > 1 and not settings.max_evaluations
        has_bounds = settings.method == "hybrid" and not self._is_withdrawn
        may_repeat = self.may_retry and self.seconds_left > _LEAST_LAUNCH_S and not settings.max_evaluations
        may_lay_levels = len(self.front) > 1 or not self.jobs or self.elapsed > self.seconds_left
        if self.jobs and not side_by_side:
            return False
        if not launches["cheapest"] or (not self.front and not self._running("cheapest") and may_repeat):
            self._launch_cheapest()
        elif not launches["search"]:
            self._launch_search(_SEARCH_SHARE if has_bounds and not side_by_side else 1.0)
        elif has_bounds and not launches["bound"] and self.front and may_lay_levels:
            self._told = self._levels.wanted(self.front)
            launches["bound"] = 1
            self.launch("bound", Task.of(front_tasks.bound, self._stated, self._told, self.front.points[0].design))
            self._tell_designs(self._told)
        elif (
            may_repeat and self.front and (launches["bound"] or not has_bounds or len(self.jobs) + 1 < settings.workers)
        ):
            self._launch_search(1.0)
        else:
            return False
        return True

    def _launch_cheapest(self) -> None:
        """Under EPANET a search has too few runs to start from nothing: even pipes that fail serve it better."""
        own = self._own_pipes
        given = [*(point.design for point in self.front.points[:1]), *self._start.designs[:1]]
        start = min(given, key=self.problem.cost, default=None)
        if start is None and self._is_slow and own and own.are_varied:
            start = own.rounded_up
        share = _SLOW_CHEAPEST_SHARE if self._is_slow or self._launches["cheapest"] else _CHEAPEST_SHARE
        share = min(max(share, _LEAST_LAUNCH_S / max(self.seconds_left, 1e-3)), _SLOW_CHEAPEST_SHARE)
        task = Task.of(sizing_tasks.search, self._stated, "search", start, None, self.parameters.evaluator == "auto")
        self.launch("cheapest", task, share)
        self._launches["cheapest"] += 1

    def _launch_search(self, share: float) -> None:
        designs = [] if self._launches["search"] else self._start.designs
        start = FrontStart(designs, self.front.thinned(self.parameters.points).points)
        self.launch("search", Task.of(front_tasks.search, self._stated, self.parameters, start), share)
        self._launches["search"] += 1

    def _tell_levels(self) -> None:
        levels = self._levels.wanted(self.front)
        self._next_levels_s = 1.05 * self.elapsed + _LEVELS_INTERVAL_S
        if levels != self._told:
            self.tell_all(LevelsWanted(tuple(levels)), "bound")
            self._tell_designs([level for level in levels if level not in self._told])
            self._told = levels

    def _tell_designs(self, levels: list[tuple[float, float]]) -> None:
        """Every accepted design is a test of the relaxation."""
        for level, _ in levels:
            if best := self.front.best_at(level):
                self.tell_all(Incumbent(best.design), "bound")

    def _withdraw(self) -> None:
        for number in self._running("bound") if self.stop_reason == "running" else ():
            self.cancel(number)
        self._levels.withdraw()
        self._is_withdrawn = self.unsaved = True
        self.history = [replace(point, median_gap=None) for point in self.history]

    def _add(self, points: list[SizedPoint], finder: int | None = None) -> None:
        """Keep those that are new to the front, and pass them on to the other searches."""
        if not (new := [point for point in points if self.front.add(point)]):
            return
        self.unsaved = True
        if len(self.front) > 3 * self.parameters.points + 1000:
            self.front = self.front.thinned(2 * self.parameters.points + 1000)
        for number in self._running("search") if self.stop_reason == "running" else ():
            if number != finder and not self.settings.max_evaluations:
                self.tell(number, Incumbent(new))

    def _is_true(self, point: SizedPoint) -> bool:
        again = self._judge.point(point.design)
        return bool(
            again
            and math.isclose(again.cost, point.cost)
            and abs(again.resilience - point.resilience) < SAME_RESILIENCE
        )

    def _verify(self, design: Design) -> bool:
        point = self._judge.point(design)
        self._add([point] if point else [])
        return point is not None

    def _verify_candidates(self) -> None:
        """Verify the cheapest candidate, and the next ones only if it fails."""
        began = time.monotonic()
        candidates, self._candidates = (self._candidates, [])
        for design in sorted(candidates, key=self.problem.cost):
            if self._verify(design):
                self._tell_cheapest(Incumbent(self.front.points[0].design))
                break
            if not self._judge.has_seen_no_index:
                self._tell_cheapest(Rejected(design))
            if self.seconds_left < -2:
                break
        self._next_verification = began + (time.monotonic() - began) / _VERIFYING_SHARE

    def _tell_cheapest(self, message: Message) -> None:
        if self.stop_reason == "running":
            self.tell_all(message, "cheapest")

    def _log(self) -> None:
        count = min(len(self.front), self.parameters.points)
        ends = (self.front.prices[0], self.front.resilience[-1])
        gap = self.median_gap
        self.history.append(CostHistoryPoint(round(self.elapsed, 3), count, *ends, gap))


def _ends_and_middle(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, _SPOT_CHECKS if count else 0).astype(int)).tolist()
