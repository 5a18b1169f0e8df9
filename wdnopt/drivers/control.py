"""Drives design-for-control: annealing finds the front, which then starts and cuts off each ε-problem."""

import itertools
import math
from dataclasses import replace

import numpy as np

from wdnopt.drivers import control_tasks
from wdnopt.drivers.driver import Driver
from wdnopt.drivers.settings import Settings
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.hydraulics.epanet.operation import AVAILABLE, ControlSimulator, Point
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.parameters import parameters_from
from wdnopt.results.control import FrontHistoryPoint
from wdnopt.results.front import Front
from wdnopt.runtime.executor import Task
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import Candidate, Excluded, Failed, Impossible, LevelBound, Message, NearMiss
from wdnopt.runtime.progress import Progress
from wdnopt.runtime.run import Run

# The share of the time that annealing gets, and the most seconds.
METHODS = {"hybrid": (0.55, 60.0), "mosa": (1.0, math.inf), "exact": (0.15, 10.0)}
_RESILIENCE_LEVELS = 3
_SPOT_CHECKS = 5
_MOST_SEEDS = 500  # of the points that are already held, for annealing to start from
_SAME_OBJECTIVE = 1e-4


class ControlDriver(Driver):
    def __init__(self, problem: ControlProblem, settings: Settings, starts: list[Point]) -> None:
        super().__init__(settings)
        settings.check_method(list(METHODS))
        self.problem, self._starts = problem, starts
        self.parameters = (
            parameters_from(ControlParameters, settings.parameters, settings.method) or ControlParameters()
        )
        if "points" not in settings.parameters:
            self.parameters = replace(self.parameters, points=max(self.parameters.points, len(starts)))
        self._simulator = ControlSimulator(problem, Run())
        self.front, self.history = Front(), list[FrontHistoryPoint]()
        self.nearest: Point | None = None
        self.is_infeasible = False
        self._bounds: dict[Level, float] = {}
        self._plain_bounds: dict[Level, float] = {}  # from the minimum pressures alone
        self._stage = 0

    def azp_bounds(self) -> list[tuple[float, float]]:
        """By rising resilience. A bound for one level holds for every higher one."""
        levels = sorted((level.resilience, value) for level, value in self._valid_bounds() if level.order == "azp")
        return list(
            zip((level for level, _ in levels), itertools.accumulate((value for _, value in levels), max), strict=True)
        )

    def resilience_bounds(self) -> list[tuple[float, float]]:
        return sorted((level.azp_m, value) for level, value in self._valid_bounds() if level.order == "resilience")

    def gap_at(self, resilience: float, bound: float) -> float | None:
        best = self.front.best_at(resilience)
        return None if best is None else (best.azp_m - bound) / (abs(best.azp_m) or 1.0)

    @property
    def median_gap(self) -> float | None:
        gaps = [gap for level in self.azp_bounds() if (gap := self.gap_at(*level)) is not None]
        return float(np.median(gaps)) if gaps else None

    def verdict(self) -> str | None:
        return "infeasible" if self.is_infeasible and not self.front else None

    def progress(self) -> Progress:
        if not self.history:
            return Progress(self.elapsed, activity="no feasible design yet")
        last = self.history[-1]
        gap = "" if last.median_gap is None else f"  median gap {last.median_gap:.2%}"
        figures = (
            f"{last.points} points  AZP from {last.least_azp_m:.3f} m  resilience to {last.greatest_resilience:.4f}"
        )
        return Progress(self.elapsed, gap=last.median_gap, activity=figures + gap)

    def begin(self) -> None:
        everything = tuple(options[-1] for options in self.problem.options)
        if not self._simulator.connects_all(everything):
            self.is_infeasible = True
            self.note("Even with every pipe built and open, some consumers have no way to a source.")
        elif self._starts:
            self._adopt_starts()

    def _adopt_starts(self) -> None:
        """Hold the start's points from the outset, so that a run that is cut short loses none.

        A few are simulated again. If they give the values that a result of this very problem stored, the rest stand
        verified too. Otherwise the rest enter only as the workers verify them.
        """
        places = np.linspace(0, len(self._starts) - 1, _SPOT_CHECKS).astype(int)
        sample = [self._starts[at] for at in np.unique(places)]
        again = [self._simulator.verified(point) for point in sample]
        if all(
            new and math.hypot(new.azp_m - old.azp_m, new.resilience - old.resilience) <= _SAME_OBJECTIVE
            for old, new in zip(sample, again, strict=True)
        ):
            self.front = Front(self._starts)
            self._starts = self.front.thinned(_MOST_SEEDS).points
        else:
            self.front = Front(point for point in again if point)
            if len(self._starts) > len(sample):
                self.note(
                    "The start is not this problem's own result, so only points that were verified anew are kept."
                )
        self.unsaved = bool(self.front)

    def advance(self) -> None:
        if self.front and (not self.history or self.elapsed > self.history[-1].seconds * 1.05 + 0.5):
            self._log()
        if self.jobs or not self.may_launch or self.verdict():
            return
        self._stage += 1
        share, most_s = METHODS[self.settings.method]
        if self._stage == 1:
            for _ in range(self.settings.workers):
                self.launch(
                    "search",
                    Task.of(control_tasks.search, self.problem, self.parameters, self._starts),
                    share=min(share, most_s / self.seconds_left),
                )
        elif self._stage == 2 and share < 1:
            levels = self._levels()
            least = float(
                self.problem.weights @ np.where(self.problem.weights > 0, self.problem.hard_limits.min_pressure_m, 0)
            )
            self._plain_bounds = {
                level: least - TOLERANCE for level, _ in levels if level.order == "azp" and math.isfinite(least)
            }
            self._bounds = dict(self._plain_bounds)
            for worker in range(min(self.settings.workers, max(len(levels), 1))):
                own = levels[worker :: self.settings.workers]
                self.launch("bound", Task.of(control_tasks.bound, self.problem, own, self.settings.gap))

    def receive(self, number: int, job: Job, message: Message) -> None:
        if isinstance(message, Candidate):
            self.unsaved |= any([self.front.add(point) for point in message.solution])  # noqa: C419  each must be added
        elif isinstance(message, NearMiss) and (self.nearest is None or message.violation < self.nearest.violation):
            self.nearest = message.solution
        elif isinstance(message, LevelBound):
            level, value = message.level, message.value
            self._bounds[level] = (max if level.order == "azp" else min)(value, self._bounds.get(level, value))
            self.unsaved = True
        elif isinstance(message, Excluded):
            for other in [other for other, running in self.jobs.items() if running.role == "bound"]:
                self.cancel(other)
            self._bounds, self.unsaved = dict(self._plain_bounds), True
            self.history = [replace(point, median_gap=None) for point in self.history]
            self.note_exclusion(message.place)
        elif isinstance(message, Impossible):
            self.is_infeasible = True
            self.note(
                message.reason
                if not self.front
                else "The relaxation excludes a verified design. This is a bug: please report it."
            )
        elif isinstance(message, Failed) and self.may_retry and self.may_launch:
            share = (
                1.0
                if job.role == "bound"
                else min(job.task.seconds / self.seconds_left, METHODS[self.settings.method][0])
            )
            self.launch(job.role, job.task, share)

    def finish(self) -> None:
        if self.front:
            self._log()

    def _log(self) -> None:
        ends = (self.front.azp_m[0], self.front.resilience[-1])
        self.history.append(
            FrontHistoryPoint(
                round(self.elapsed, 3), min(len(self.front), self.parameters.points), *ends, self.median_gap
            )
        )

    def _valid_bounds(self) -> list[tuple[Level, float]]:
        """All of them or, if a verified point breaks one, none."""
        for level, value in self._bounds.items():
            resilience, azp = (level.resilience, value) if level.order == "azp" else (value, level.azp_m)
            if (best := self.front.best_at(resilience)) is not None and best.azp_m < azp:
                self.note("A verified point broke a bound, so no bounds are given. This is a bug: please report it.")
                return []
        return list(self._bounds.items())

    def _levels(self) -> list[tuple[Level, Point]]:
        """Levels of resilience evenly along the front, the first of them no constraint at all, and a few of AZP."""
        if not (front := self.front):
            return []
        resilience, azp, levels = np.array(front.resilience), np.array(front.azp_m), {}
        reach = (resilience[-1] - resilience[0]) / self.parameters.levels
        for number, value in enumerate(np.linspace(resilience[0], resilience[-1], self.parameters.levels).tolist()):
            value = min(value, front.resilience[-1])
            point = front.best_at(value)
            assert point is not None
            point = self._with_readings(point)
            span = np.clip([value - reach, value + reach], resilience[0], resilience[-1])
            slope = np.ptp(np.interp(span, resilience, azp)) / (
                np.ptp(span) * point.readings[:, AVAILABLE].mean() + 1e-12
            )
            if number == 0 or reach > 0:
                levels[Level("azp", value if number else min(value, 0.0), slope=float(slope))] = point
        levels[Level("resilience", front.resilience[-1])] = front.points[-1]
        if len(self.problem.times_s) == 1:  # with several periods, pricing makes the two orders one problem
            for point in (front.points[at] for at in front.spread(_RESILIENCE_LEVELS + 2)[1:-1]):
                levels[Level("resilience", point.resilience, point.azp_m)] = point
        return [(level, self._with_readings(point)) for level, point in levels.items()]

    def _with_readings(self, point: Point) -> Point:
        """A stored point comes with its objective values alone."""
        return point if len(point.readings) else self._simulator.point(point.build, point.settings_m)
