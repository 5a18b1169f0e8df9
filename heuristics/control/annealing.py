"""What both variants of MOSA-GR share. That is the multi-objective annealing of Cunha, Marques and Creaco (2025).

Every feasible point that a search meets is offered to the front. A move is accepted by the rule of simulated
annealing, where a point's energy is how far it lies behind the front.
"""

import math

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.hydraulics.epanet.operation import OUTLETS, ControlSimulator, Point
from wdnopt.problems.control import Build
from wdnopt.results.archive import Front

CLASSIC_SHARE = 0.044  # of the schedule: the search goes on from where it is, until the front is worth drawing from
# Until some point is feasible, energy is violation, and the temperature is a floor plus a share of the current one.
_INFEASIBLE_TEMPERATURE, _INFEASIBLE_SHARE = 0.1, 0.02
_THIN_AT, _THIN_TO = 3, 2  # times the points asked for: a large front is slow to add to, but so is thinning it often

# Where the search starts.
_FIRST_BUILDS = 12  # tries at a generous design; they differ in which boundary valves are open
_STARTS_AT_ONCE = 40  # drawn together, since each draw scales the whole front
_REGIONS = {"extremes": 0.25, "uncrowded": 0.55, "middle": 0.1, "knee": 0.1}
_LOW_END_CHANCE = 0.6  # among the extremes: least pressure takes fine tuning, where most resilience has valves open
_REGION_SPREAD = 0.1  # around the middle or the knee, as a share of the front's length

# Settings.
_LEAST_STEP_LOG, _STEP_DECADES = -2, 2.7  # a step's spread is log-uniform from 1 cm to 5 m: coarse and fine alike
TRIM_M = 0.01  # a setting further above its outlet's pressure does nothing, and steps from there would be wasted

# Energy.
_VIOLATION_WEIGHT = 0.1  # of the front's extent, for each metre
_LEAST_EXTENT_M = 1.0  # a front of one point has no extent to measure by


class Annealing:
    def __init__(self, simulator: ControlSimulator, parameters: ControlParameters, starts: list[Point]) -> None:
        self.simulator, self.parameters = simulator, parameters
        self.problem, self.run, self.rng = simulator.problem, simulator.run, simulator.run.rng
        self.front = Front(starts)
        self._periods = len(self.problem.times_s)
        self._inner_moves = parameters.inner_moves * math.isqrt(self._periods)
        self._decisions = [at for at, options in enumerate(self.problem.options) if len(options) > 1]
        opened = np.tile(simulator.open_setting_m, (self._periods, 1))
        self.current = self.nearest = simulator.point(self._generous_build(), opened)
        self._taken_in(self.nearest)
        for build in sorted({self._generous_build() for _ in range(_FIRST_BUILDS)}):
            self.evaluated(build, opened)
        self._waiting: list[Point] = []

    def anneal(self, began: float, until: float, end: float) -> None:
        """Go on until the run has made progress `until`, in a schedule that runs from `began` to `end`."""
        raise NotImplementedError

    @property
    def _infeasible_temperature(self) -> float:
        return _INFEASIBLE_TEMPERATURE + _INFEASIBLE_SHARE * self.current.violation

    def _thin(self) -> None:
        if len(self.front) > _THIN_AT * self.parameters.points:
            self.front = self.front.thinned(_THIN_TO * self.parameters.points)

    def _generous_build(self) -> Build:
        """The widest new pipes, no optional valve, and as many boundary valves open as the rules allow."""
        pipes, valves, _ = self.problem.parts(tuple(options[-1] for options in self.problem.options))
        required_valves = [int(not valve.optional) for valve in self.problem.valves]
        build = (*pipes, *required_valves, *[0] * len(self.problem.boundaries))
        for decision in len(pipes) + len(valves) + self.rng.permutation(len(self.problem.boundaries)):
            opened = (*build[:decision], 1, *build[decision + 1 :])
            build = opened if self.problem.obeys_rules(opened) else build
        return build

    def _next_start(self) -> Point:
        self._waiting = self._waiting or self.generate()
        return self._waiting.pop()

    def generate(self) -> list[Point]:
        """Draw the next starts from the extremes, the uncrowded parts, the middle and the knee of the front."""
        scaled = self.front.scaled()
        rng = self.rng
        last = len(self.front) - 1
        along = scaled.sum(axis=1) / 2
        centres = {"middle": 0.5, "knee": along[(scaled[:, 1] - scaled[:, 0]).argmax()]}
        starts = []
        for region in rng.choice(list(_REGIONS), _STARTS_AT_ONCE, p=list(_REGIONS.values())):
            if region == "extremes":
                at = 0 if rng.random() < _LOW_END_CHANCE else last
            else:
                # A place drawn evenly along the front most often falls in a wide gap.
                place = rng.random() if region == "uncrowded" else rng.normal(centres[region], _REGION_SPREAD)
                at = int(np.clip(np.searchsorted(along, place) - rng.integers(2), 0, last))
            starts.append(self.front.points[at])
        return starts

    def accepted(self, current: Point, candidate: Point, temperature: float) -> Point:
        rise = self._energy(candidate) - self._energy(current)
        return candidate if rise <= 0 or self.rng.random() < math.exp(-rise / temperature) else current

    def _energy(self, point: Point) -> float:
        """How far the point lies behind the front, as a share of the front's extent, plus its violation."""
        front = self.front
        if not front:
            return point.violation
        azp_extent = max(front.azp_m[-1] - front.azp_m[0], _LEAST_EXTENT_M)
        best = front.best_at(point.resilience)
        behind = 0.0 if best is None else max(point.azp_m - best.azp_m, 0.0) / azp_extent
        return behind + _VIOLATION_WEIGHT * point.violation / self._periods

    def _installed(self, point: Point) -> list[int]:
        return [valve for valve, option in enumerate(self.problem.parts(point.build)[1]) if option]

    def _redesigned_at(self, point: Point, decisions: list[int]) -> Point:
        """The point with another option for each of these decisions."""
        build = list(point.build)
        options = self.problem.options
        for decision in decisions:
            build[decision] = int(self.rng.choice([other for other in options[decision] if other != build[decision]]))
            for group in self.problem.exclusive:
                if decision in group and build[decision]:  # opening one closes its rivals
                    build = [0 if at in group and at != decision else option for at, option in enumerate(build)]
        # A valve that is new starts from the pressure that its outlet has.
        was_installed = self.problem.parts(point.build)[1]
        settings = np.where(was_installed, point.settings_m, self._clipped(point.readings[:, OUTLETS:]))
        return self.evaluated(tuple(build), settings)

    def _random_step(self) -> float:
        return float(self.rng.normal() * 10 ** (_STEP_DECADES * self.rng.random() + _LEAST_STEP_LOG))

    def _with_settings(self, point: Point, period: int, row: Floats) -> Point:
        """The point with other settings in one period. Without tanks and controls, only that period is solved."""
        settings, readings = point.settings_m.copy(), point.readings.copy()
        settings[period] = row = self._clipped(row)
        if self.simulator.couples_periods:
            return self.evaluated(point.build, settings)
        readings[period] = reading = self.simulator.period(point.build, period, row)
        self._seen(point.build, period, row, reading)
        return self._noted(Point.of(point.build, settings, readings))

    def _clipped(self, settings: Floats) -> Floats:
        return np.minimum(np.maximum(settings.round(4), self.simulator.least_setting_m), self.simulator.open_setting_m)

    def evaluated(self, build: Build, settings: Floats) -> Point:
        return self._taken_in(self.simulator.point(build, settings))

    def _taken_in(self, point: Point) -> Point:
        for period in range(self._periods):
            self._seen(point.build, period, point.settings_m[period], point.readings[period])
        return self._noted(point)

    def _seen(self, build: Build, period: int, settings: Floats, reading: Floats) -> None:
        """Called for each period that is solved, for a search that wants to remember it."""

    def _noted(self, point: Point) -> Point:
        """Offer a feasible point to the front. While there is none, keep the one that comes nearest."""
        if point.violation == 0:
            self.front.add(point)
        elif not self.front and point.violation < self.nearest.violation:
            self.nearest = point
        return point
