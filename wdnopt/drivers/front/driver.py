"""Drives the front of cost against resilience.

The search for the least cost comes first, and gives the front its cheap end. The front's own search runs beside it, and
when it ends its core goes to the bounds. With one worker, the three take turns.
"""

from dataclasses import replace
from functools import partial
from typing import Any, Self

from wdnopt.drivers.candidates import Candidates
from wdnopt.drivers.front import tasks as front_tasks
from wdnopt.drivers.front.levels import Levels
from wdnopt.drivers.fronts import AnyFrontDriver, evenly_spread
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing import tasks as sizing_tasks
from wdnopt.heuristics.front.parameters import FrontParameters
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.resilience import NO_DENOMINATOR, check_index
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.impossible import quick_proof
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.problems.parameters import parameters_from
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.archive import CostFront
from wdnopt.results.front import CostBound, CostHistoryPoint, FrontStart, front_start
from wdnopt.results.rows.numbers import money
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import Candidate, Excluded, Incumbent, LevelCost, LevelsWanted, Message, Rejected
from wdnopt.runtime.progress import Progress
from wdnopt.verification.before import sizing_before
from wdnopt.verification.checks.sized_points import PointJudge, SizedPoint

# The share of the time for the least cost: where the compiled solver takes the network, and where it does not.
_CHEAPEST_SHARE, _SLOW_CHEAPEST_SHARE = 0.2, 0.4
_SEARCH_SHARE = 0.65  # of what is then left, where the bounds must wait their turn
_LEAST_LAUNCH_S = 3.0  # a second search with less time would spend it on starting
_LEVELS_INTERVAL_S = 2.0
_FIRST_DESIGNS = 3  # of a start that is not this problem's own result. The search verifies the others.


class FrontDriver(AnyFrontDriver):
    methods = ("hybrid", "search")
    as_it_stands = staticmethod(sizing_before)
    history_point = CostHistoryPoint
    problem: SizingProblem
    front: CostFront
    parameters: FrontParameters

    def __init__(self, problem: SizingProblem, settings: Settings, start: FrontStart) -> None:
        super().__init__(problem, settings, CostFront())
        self.parameters = parameters_from(FrontParameters, settings.parameters, settings.method) or FrontParameters()
        check_index(problem)
        self._judge = PointJudge(problem)
        self._stated = problem
        self.problem = self._judge.problem  # it measures the index, even where the stated one sets no limit
        self._start = start
        system = build_system(problem)
        self.infeasibility = quick_proof(problem, system.tolerant())
        self._levels = Levels(self.parameters.levels, problem.resilience.at_least, problem.least_cost)
        self._is_slow = bool(system.unmodelled) or self.parameters.evaluator == "epanet"
        self._own_pipes = own_pipes(problem)
        self._candidates = Candidates(self, partial(sorted, key=partial(life_cost, problem)))  # for the least cost
        self._launches = dict.fromkeys(("cheapest", "search", "bound"), 0)
        self._told: list[tuple[float, float]] = []  # the levels that the bounds have
        self._next_levels_s = 0.0

    @classmethod
    def going_on_from(cls, problem: SizingProblem, settings: Settings, held: Any) -> Self:
        return cls(problem, settings, front_start(problem, held))

    def bounds(self) -> tuple[CostBound, ...]:
        if self._levels.is_broken_by(self.front):
            self.note("A verified point broke a bound, so only a weak one is given. This is a bug: please report it.")
            self.withdraw_bounds()
        return self._levels.bounds(self.front)

    def gaps(self) -> list[float | None]:
        return [bound.gap for bound in self.bounds()]

    def verified_again(self, point: SizedPoint) -> SizedPoint | None:
        return self._judge.point(point.design)

    def keep_plain_bounds(self) -> None:
        self._levels.withdraw()

    def price_in_words(self, price: float) -> str:
        return f"cost from {money(price)}"

    def verdict(self) -> str | None:
        # Between the levels the front may still grow, so only a gap that the user has asked for ends the search.
        is_asked = self.settings.gap > Settings.gap and not self.settings.max_evaluations
        if is_asked and len(self._told) > 1 and all((gap or 0.0) <= self.settings.gap for gap in self.gaps()):
            return "gap"
        return super().verdict()

    def progress(self) -> Progress:
        return replace(super().progress(), cost=self.history[-1].least_cost if self.history else None)

    def begin(self) -> None:
        """Hold the start and the file's own pipes from the outset, so that a run that is cut short loses neither."""
        designs, points = self._start
        if not self.spot_check(points)[0]:
            self.note("EPANET does not give the start's figures again, so its points are verified anew.")
            designs = [point.design for point in points]
            points = []
        self._add(points)
        self._start = FrontStart(designs, [])
        own = [self._own_pipes.rounded_up] if self._own_pipes else []
        for design in [*evenly_spread(designs, _FIRST_DESIGNS), *own]:
            self._verify(design)

    def advance(self) -> None:
        # Under a budget, the designs on the way to the cheapest stay out, since timing would choose among them.
        is_due = self._candidates.is_due and not self.settings.max_evaluations
        if is_due or not self.running("cheapest"):
            self._candidates.verify(self._verify_cheapest)
        super().advance()
        while self.may_launch and not self.verdict() and self._launch_next():
            pass
        if self.running("bound") and self.elapsed >= self._next_levels_s and not self.settings.max_evaluations:
            self._tell_levels()

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Candidate(design) if job.role == "cheapest":
                self._candidates.waiting.append(design)
            case Candidate(points):
                self._add(points, finder=number)
            case LevelCost(level, bound) if not self.is_withdrawn:
                self._levels.prove(level, bound)
                self.unsaved = True
            case Excluded(place):
                self.withdraw_bounds()
                self.note_exclusion(place)

    def finish(self) -> None:
        self._candidates.verify(self._verify_cheapest)
        if not self.front and not self.infeasibility:  # on a busy machine, the time may have gone without any search
            self._verify(self.problem.largest)
        super().finish()
        if self._judge.has_seen_no_index:
            self.note(f"Designs were left out whose resilience has no value, since {NO_DENOMINATOR}.")

    def _launch_next(self) -> bool:
        """Give an idle core to the first task that applies. Return whether a job was started."""
        settings, launches = self.settings, self._launches
        if self.jobs and not self.is_side_by_side:
            return False
        may_repeat = self.may_retry and self.seconds_left > _LEAST_LAUNCH_S and not settings.max_evaluations
        owes_bounds = settings.method == "hybrid" and not self.is_withdrawn and not launches["bound"]
        has_outline = len(self.front) > 1 or not self.jobs or self.elapsed > self.seconds_left
        is_kept_for_bounds = owes_bounds and len(self.jobs) + 1 >= settings.workers

        if not launches["cheapest"] or (not self.front and not self.running("cheapest") and may_repeat):
            self._launch_cheapest()
        elif not launches["search"]:
            self._launch_search(_SEARCH_SHARE if owes_bounds and not self.is_side_by_side else 1.0)
        elif owes_bounds and self.front and has_outline:
            self._launch_bounds()
        elif may_repeat and self.front and not is_kept_for_bounds:
            self._launch_search(1.0)
        else:
            return False
        return True

    def _launch_bounds(self) -> None:
        self._told = self._levels.wanted(self.front)
        self.launch("bound", Task.of(front_tasks.bound, self._stated, self._told, self.front.points[0].design))
        self._launches["bound"] += 1
        self._tell_designs(self._told)

    def _launch_cheapest(self) -> None:
        """Under EPANET a search has too few runs to start from nothing: even pipes that fail serve it better."""
        own = self._own_pipes
        given = [*(point.design for point in self.front.points[:1]), *self._start.designs[:1]]
        start = min(given, key=partial(life_cost, self.problem), default=None)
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

    def _add(self, points: list[SizedPoint], finder: int | None = None) -> None:
        """Keep those that are new to the front, and pass them on to the other searches."""
        if not (new := [point for point in points if self.front.add(point)]):
            return
        self.unsaved = True
        if len(self.front) > 3 * self.parameters.points + 1000:
            self.front = self.front.thinned(2 * self.parameters.points + 1000)
        for number in self.running("search") if not self.is_final else ():
            if number != finder and not self.settings.max_evaluations:
                self.tell(number, Incumbent(new))

    def _verify(self, design: Design) -> bool:
        point = self._judge.point(design)
        self._add([point] if point else [])
        return point is not None

    def _verify_cheapest(self, design: Design) -> bool:
        """Verify a design of the search for the least cost, and tell that search the outcome."""
        has_passed = self._verify(design)
        if has_passed and not self.is_final:
            self.tell_all(Incumbent(self.front.points[0].design), "cheapest")
        elif not self._judge.has_seen_no_index and not self.is_final:
            self.tell_all(Rejected(design), "cheapest")
        return has_passed
