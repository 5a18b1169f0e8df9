"""Drives design-for-control: annealing finds the front, which then starts and cuts off each ε-problem.

Where annealing finds no front, the tree search first looks for its two ends, and the levels are laid between those.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from wdnopt.drivers.control import levels as control_levels
from wdnopt.drivers.control import tasks as control_tasks
from wdnopt.drivers.control.levels import SolverReport
from wdnopt.drivers.fronts import SPOT_CHECKS, AnyFrontDriver
from wdnopt.drivers.settings import Settings, check_model_and_solver
from wdnopt.errors import InputError
from wdnopt.heuristics.control.parameters import ControlParameters, MinlpParameters
from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.parameters import parameters_from
from wdnopt.results.archive import Front
from wdnopt.results.control import FrontHistoryPoint, control_starts
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import Candidate, Excluded, Failed, Impossible, LevelBound, Message, NearMiss
from wdnopt.runtime.run import Run
from wdnopt.verification.before import control_before

# The share of the time that annealing gets, and the most seconds.
METHODS = {"hybrid": (0.4, 60.0), "mosa": (1.0, math.inf), "exact": (0.15, 10.0), "minlp": (0.25, 60.0)}
_ANCHOR_SHARE, _ANCHOR_GAP = 0.3, 0.05  # the ends of the front only set the levels, so they need not be proven closely
_SOLVER_SHARE = 0.7  # of the time after annealing, for `minlp`; our own bounds get the rest
_MOST_SEEDS = 500  # of the points that are already held, for annealing to start from


class ControlDriver(AnyFrontDriver):
    methods = METHODS
    as_it_stands = staticmethod(control_before)
    history_point = FrontHistoryPoint
    problem: ControlProblem
    front: Front
    parameters: ControlParameters

    def __init__(self, problem: ControlProblem, settings: Settings, starts: list[Point]) -> None:
        super().__init__(problem, settings, Front())
        self._starts = starts
        kind = MinlpParameters if settings.method == "minlp" else ControlParameters
        self.parameters = parameters_from(kind, settings.parameters, settings.method) or kind()
        self._check_parameters()
        if "points" not in settings.parameters:
            self.parameters = replace(self.parameters, points=max(self.parameters.points, len(starts)))
        self._simulator = ControlSimulator(problem, Run())
        self.nearest: Point | None = None
        self._bounds: dict[Level, float] = {}  # a level of AZP has an infinite one until something is proven
        self._plain_bounds: dict[Level, float] = {}  # from the minimum pressures alone
        self._solver_reports: dict[tuple[str, float | None], SolverReport] = {}
        self._solver_levels = 0
        self._stages = self._plan()
        self._is_last_stage = False

    @classmethod
    def going_on_from(cls, problem: ControlProblem, settings: Settings, held: Any) -> Self:
        return cls(problem, settings, [] if held is None else control_starts(problem, held))

    def _check_parameters(self) -> None:
        if self.settings.method == "mosa" and self.parameters.annealing is not None:
            raise InputError("method mosa only anneals, so annealing cannot be set. Leave it out, or use hybrid.")
        if isinstance(self.parameters, MinlpParameters):
            check_model_and_solver(self.parameters.model, self.parameters.solver)

    def azp_bounds(self) -> list[tuple[float, float]]:
        return control_levels.azp_bounds(self._valid_bounds())

    def resilience_bounds(self) -> list[tuple[float, float]]:
        return control_levels.resilience_bounds(self._valid_bounds())

    def gap_at(self, resilience: float, bound: float) -> float | None:
        best = self.front.best_at(resilience)
        return None if best is None else (best.azp_m - bound) / (abs(best.azp_m) or 1.0)

    def gaps(self) -> list[float | None]:
        return [self.gap_at(*level) for level in self.azp_bounds()]

    def verified_again(self, point: Point) -> Point | None:
        return self._simulator.verified(point)

    def keep_plain_bounds(self) -> None:
        self._bounds = dict(self._plain_bounds)

    def price_in_words(self, price: float) -> str:
        return f"AZP from {self.problem.study.units.pressure(price, '.3f')}"

    def verdict(self) -> str | None:
        if reason := super().verdict():
            return reason
        if not self._is_last_stage or (self.settings.max_evaluations and self.jobs):  # that would depend on timing
            return None
        gaps = self.gaps()
        if not gaps or any(gap is None or gap > self.settings.gap for gap in gaps):
            return None
        has_both_orders = len(gaps) + len(self.resilience_bounds()) == len(self._bounds)
        return "gap" if has_both_orders or not self.jobs else None

    def begin(self) -> None:
        everything = tuple(options[-1] for options in self.problem.options)
        if not self._simulator.connects_all(everything):
            self.infeasibility = "Even with every pipe built and open, some consumers have no way to a source."
        elif self._starts:
            self._adopt_starts()

    def _adopt_starts(self) -> None:
        """Hold the start's points from the outset, so that a run that is cut short loses none."""
        is_own_result, passed = self.spot_check(self._starts)
        if is_own_result:
            self.front = Front(self._starts)
            self._starts = self.front.thinned(_MOST_SEEDS).points
        else:  # the others enter as the workers verify them
            self.front = Front(passed)
            if len(self._starts) > SPOT_CHECKS:
                self.note(
                    "The start is not this problem's own result, so only points that were verified anew are kept."
                )
        self.unsaved = bool(self.front)

    def advance(self) -> None:
        super().advance()
        if not self.jobs and self.may_launch and not self.verdict():
            next(self._stages, None)

    def _plan(self) -> Iterator[None]:
        """Start each stage in turn. It resumes when the jobs of the stage before have ended."""
        yield from self._anneal(self._starts)
        if self.settings.method == "mosa":
            return
        if len(self.front) < 2:
            held = len(self.front)
            yield from self._bound(list(control_levels.ANCHORS), _ANCHOR_GAP, _ANCHOR_SHARE)
            if len(self.front) > held:
                yield from self._anneal(self.front.points)
        if isinstance(self.parameters, MinlpParameters):
            levels = self._levels()
            self._solver_levels = len(levels)
            for hand in control_levels.dealt(levels, self.settings.workers, are_priced=False):
                task = Task.of(control_tasks.minlp, self.problem, hand, self._outline(levels), self.parameters)
                self.launch("minlp", task, _SOLVER_SHARE)
            yield
        self._is_last_stage = True
        yield from self._bound(self._levels(), self.settings.gap, 1.0)

    def _anneal(self, starts: list[Point]) -> Iterator[None]:
        share, most_s = METHODS[self.settings.method]
        if (chosen := self.parameters.annealing) is not None:
            share = chosen
            most_s = math.inf
        if share:
            task = Task.of(control_tasks.search, self.problem, self.parameters, starts)
            for _ in range(self.settings.workers):
                self.launch("search", task, min(share, most_s / max(self.seconds_left, 1e-3)))
            yield

    def _bound(self, levels: list[Level], gap: float, share: float) -> Iterator[None]:
        """Bound these levels in place of any earlier ones. Each starts from what is proven for the whole front."""
        weights = self.problem.weights
        lowest, highest = control_levels.ANCHORS
        plain = float(weights @ np.where(weights > 0, self.problem.hard_limits.min_pressure_m, 0)) - TOLERANCE
        self._plain_bounds = {level: plain for level in levels if level.order == "azp" and math.isfinite(plain)}
        start = {"azp": self._bounds.get(lowest, plain), "resilience": self._bounds.get(highest, math.inf)}
        self._bounds = {level: start[level.order] for level in levels if start[level.order] > -math.inf}
        if not self.is_withdrawn:
            are_priced = len(self.problem.times_s) > 1 and len(levels) > len(control_levels.ANCHORS)
            for hand in control_levels.dealt(levels, self.settings.workers, are_priced):
                task = Task.of(control_tasks.bound, self.problem, hand, self._outline(levels), gap)
                self.launch("bound", task, share)
            yield

    def receive(self, number: int, job: Job, message: Message) -> None:
        match message:
            case Candidate(points):
                for point in points:
                    self.unsaved |= self.front.add(point)
            case NearMiss(point, violation) if self.nearest is None or violation < self.nearest.violation:
                self.nearest = point
            case LevelBound(level, value):
                tighter = max if level.order == "azp" else min
                self._bounds[level] = tighter(value, self._bounds.get(level, value))
                self.unsaved = True
            case Excluded(place):
                self.withdraw_bounds()
                self.note_exclusion(place)
            case Impossible() if self.front:
                self.note("The relaxation excludes a verified design. This is a bug: please report it.")
            case Impossible(reason):
                self.infeasibility = reason
            case SolverReport(order, level):
                self._solver_reports[order, level] = message
                self.statistics["minlp_levels"] = [asdict(report) for report in self._solver_reports.values()]
            case Failed() if self.may_retry and self.may_launch:
                most = {"search": METHODS[self.settings.method][0], "minlp": _SOLVER_SHARE, "bound": 1.0}[job.role]
                self.launch(job.role, job.task, min(job.task.seconds / self.seconds_left, most))

    def finish(self) -> None:
        super().finish()
        if reports := self._solver_reports.values():
            outcomes = Counter(report.outcome for report in reports)
            self.note(
                f"The solver had time for {len(reports)} of {self._solver_levels} levels, and found a solution at "
                f"{len(reports) - outcomes['no solution']}. EPANET accepted {outcomes['accepted']} of those as they "
                f"were, and {outcomes['repaired']} more once their settings were adjusted."
            )

    def _valid_bounds(self) -> dict[Level, float]:
        """All of them or, if a verified point breaks one, none."""
        for level, value in self._bounds.items():
            resilience, azp = (level.resilience, value) if level.order == "azp" else (value, level.azp_m)
            if (best := self.front.best_at(resilience)) is not None and best.azp_m < azp:
                self.note("A verified point broke a bound, so no bounds are given. This is a bug: please report it.")
                return {}
        return self._bounds

    def _levels(self) -> list[Level]:
        top = self._bounds.get(control_levels.ANCHORS[1], math.inf)
        return control_levels.levels_along(self.front, self.parameters.levels, top)

    def _outline(self, levels: list[Level]) -> list[Point]:
        """The front's best point for each level."""
        points = dict.fromkeys(self.front.best_for(level) for level in levels)
        return [self._with_readings(point) for point in points if point is not None]

    def _with_readings(self, point: Point) -> Point:
        """A stored point comes with its objective values alone."""
        return point if len(point.readings) else self._simulator.point(point.build, point.settings_m)
