"""MOSA-GR: multi-objective annealing with generation from parts of the front, and reannealing.

The search runs short chains of moves. Each starts from a point of the front, may change its design, and then changes
its valves' settings. Every feasible point that it meets is offered to the front. A move is accepted by the rule of
simulated annealing, where a point's energy is how far it lies behind the front.

After Cunha, Marques and Creaco (2025). docs/control.md lists the details that the paper leaves open.
"""

import math

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.heuristics.control.recombination import Pools
from wdnopt.hydraulics.epanet.operation import OUTLETS, SPARE_M, VIOLATION, ControlSimulator, Point
from wdnopt.problems.control import Build
from wdnopt.results.front import Front

# The schedule. Places in it are shares of the whole.
_COOLINGS = ((0.55, 1.0), (0.8, 0.2), (1.0, 0.02))  # where each ends, and its share of the first temperature
_COOLED_TO = 0.01  # each cooling ends at this share of its own first temperature
_CLASSIC_SHARE = 0.08  # of the first cooling: one chain follows another, until the front is worth drawing from
_RECOMBINE_EVERY = 0.06  # seldom, since it walks the pools of every design
# Until some point is feasible, energy is violation, and the temperature is a floor plus a share of the current one.
_INFEASIBLE_TEMPERATURE, _INFEASIBLE_SHARE = 0.1, 0.02
_THIN_AT, _THIN_TO = 3, 2  # times the points asked for: a large front is slow to add to, but so is thinning it often

# Where chains start.
_FIRST_BUILDS = 12  # tries at a generous design; they differ in which boundary valves are open
_STARTS_AT_ONCE = 40  # drawn together, since each draw scales the whole front
_REGIONS = {"extremes": 0.25, "uncrowded": 0.55, "middle": 0.1, "knee": 0.1}
_LOW_END_CHANCE = 0.6  # among the extremes: least pressure takes fine tuning, where most resilience has valves open
_REGION_SPREAD = 0.1  # around the middle or the knee, as a share of the front's length

# Changes of design. With more periods a new design takes longer to tune, so its chance falls as a power of them.
_REDESIGN_CHANCE, _REDESIGN_DECAY = 0.5, 0.3
_ONE_DECISION_CHANCE = 0.7  # the number of decisions that change is geometric, so that small changes prevail
_WHOLE_MOVES = 8  # after a change of design, moves of all periods at once
_WHOLE_TO_LIMIT_CHANCE = 0.4  # that such a move takes all valves to the pressure limit, and does not step one valve
_WHOLE_STEP_M = 2  # the spread of that step

# Changes of settings in one period. One draw from 0 to 1 picks the first move whose threshold lies above it.
_ALL_TO_LIMIT = 0.15  # all valves move together, to where the lowest pressure just meets its limit
_ALL_BY_STEP = 0.35  # all valves take one random step
_COPY_PERIOD = 0.5  # the settings of another period, half the time shifted to this period's mean
_ONE_OTHERS_TRIMMED = 0.75  # one valve takes a step, and the open ones are set just above their outlets' pressures
_ONE_BY_STEP = 0.97  # one valve takes a step; above this threshold, it opens fully
_WORST_PERIOD_CHANCE = 0.7  # that an infeasible point is changed in the period where it fails most
_LEAST_STEP_LOG, _STEP_DECADES = -2, 2.7  # a step's spread is log-uniform from 1 cm to 5 m: coarse and fine alike
_TRIM_M = 0.01  # a setting further above its outlet's pressure does nothing, and steps from there would be wasted
_LIMIT_MARGIN_M, _WHOLE_LIMIT_MARGIN_M = 2e-4, 2e-3  # a move to the limit aims above it, since flows shift too

# Energy.
_VIOLATION_WEIGHT = 0.1  # of the front's extent, for each metre
_LEAST_EXTENT_M = 1.0  # a front of one point has no extent to measure by
_HOPELESS_VIOLATION = 1e5  # above this, a design cuts consumers off or cannot be solved, and is not worth tuning


class Mosa:
    def __init__(self, simulator: ControlSimulator, parameters: ControlParameters, starts: list[Point]) -> None:
        self.simulator, self.parameters, self.run, self.rng = simulator, parameters, simulator.run, simulator.run.rng
        self.problem, self.front = simulator.problem, Front(starts)
        self._periods = len(self.problem.times_s)
        self._pools = Pools(self._periods) if self._periods > 1 and not simulator.has_memory else None
        self._decisions = [at for at, options in enumerate(self.problem.options) if len(options) > 1]
        opened = np.tile(simulator.open_setting_m, (self._periods, 1))
        self._current = self.nearest = self._evaluated(self._generous_build(), opened)
        for build in sorted({self._generous_build() for _ in range(_FIRST_BUILDS)}):
            self._evaluated(build, opened)
        self._waiting: list[Point] = []
        self._recombined = 0.0

    def anneal(self, began: float, until: float, end: float) -> None:
        """Go on until the run has made progress `until`, in a schedule that runs from `began` to `end`."""
        while not self.run.done and self.run.progress < until:
            done, before = (self.run.progress - began) / (end - began), 0.0
            for last, heat in _COOLINGS:
                temperature = self.parameters.temperature * heat * _COOLED_TO ** ((done - before) / (last - before))
                if done < last:
                    break
                before = last
            if self.front and done > _CLASSIC_SHARE * _COOLINGS[0][0]:
                self._waiting = self._waiting or self._generate()
                self._current = self._waiting.pop()
            self._chain(
                temperature if self.front else _INFEASIBLE_TEMPERATURE + _INFEASIBLE_SHARE * self._current.violation
            )
            if len(self.front) > _THIN_AT * self.parameters.points:
                self.front = self.front.thinned(_THIN_TO * self.parameters.points)
            if done > self._recombined + _RECOMBINE_EVERY:
                self._recombined = done
                self.recombine()

    def recombine(self) -> None:
        """Offer the front the best combinations of the settings seen in each period."""
        if self._pools and self.front:
            builds = {point.build for point in self.front.points}
            for point in self._pools.combinations(builds, self.front.resilience[len(self.front) // 2]):
                self.front.add(point)

    def _generous_build(self) -> Build:
        """The widest new pipes, no optional valve, and as many boundary valves open as the rules allow."""
        pipes, valves, _ = self.problem.parts(tuple(options[-1] for options in self.problem.options))
        build = (
            *pipes,
            *(int(not valve.optional) for valve in self.problem.valves),
            *[0] * len(self.problem.boundaries),
        )
        for decision in len(pipes) + len(valves) + self.rng.permutation(len(self.problem.boundaries)):
            opened = (*build[:decision], 1, *build[decision + 1 :])
            build = opened if self.problem.obeys_rules(opened) else build
        return build

    def _generate(self) -> list[Point]:
        """Draw the next starts from the extremes, the uncrowded parts, the middle and the knee of the front."""
        scaled, rng, last = self.front.scaled(), self.rng, len(self.front) - 1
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

    def _chain(self, temperature: float) -> None:
        """One turn of the outer loop: perhaps change the design, and then make the inner loop's changes of settings."""
        current = self._current
        redesign_chance = _REDESIGN_CHANCE / self._periods**_REDESIGN_DECAY
        if self._decisions and (self.rng.random() < redesign_chance or not self._installed(current)):
            current = self._redesigned(current)
            # The old settings suit a new design badly in every period, so they are first moved all at once.
            if self._periods > 1 and self._installed(current) and current.violation < _HOPELESS_VIOLATION:
                for _ in range(_WHOLE_MOVES):
                    current = self._accepted(current, self._retuned_throughout(current), temperature)
        for _ in range(self.parameters.inner_moves * math.isqrt(self._periods) if self._installed(current) else 0):
            if current.violation > _HOPELESS_VIOLATION or self.run.done:
                break
            current = self._accepted(current, self._retuned(current), temperature)
        self._current = self._accepted(self._current, current, temperature)
        self.run.evaluations += 1

    def _accepted(self, current: Point, candidate: Point, temperature: float) -> Point:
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

    def _redesigned(self, point: Point) -> Point:
        """The point with other options for one decision or a few."""
        build, options = list(point.build), self.problem.options
        for decision in self.rng.choice(self._decisions, self.rng.geometric(_ONE_DECISION_CHANCE)).tolist():
            build[decision] = int(self.rng.choice([other for other in options[decision] if other != build[decision]]))
            for group in self.problem.exclusive:
                if decision in group and build[decision]:  # opening one closes its rivals
                    build = [0 if at in group and at != decision else option for at, option in enumerate(build)]
        # A valve that is new starts from the pressure that its outlet has.
        settings = np.where(
            self.problem.parts(point.build)[1], point.settings_m, self._clipped(point.readings[:, OUTLETS:])
        )
        return self._evaluated(tuple(build), settings)

    def _moved_settings(self, point: Point, period: int) -> Floats:
        """New settings for one period, by one of the moves that are listed with their thresholds above."""
        rng, installed, reading = self.rng, self._installed(point), point.readings[period]
        draw, step = rng.random(), rng.normal() * 10 ** (_STEP_DECADES * rng.random() + _LEAST_STEP_LOG)
        trimmed: Floats = np.minimum(point.settings_m[period], reading[OUTLETS:] + _TRIM_M)
        if draw < _ALL_TO_LIMIT:
            return trimmed + float(_LIMIT_MARGIN_M - reading[SPARE_M])
        if draw < _ALL_BY_STEP:
            return trimmed + step
        if draw < _COPY_PERIOD and self._periods > 1:
            other: Floats = point.settings_m[int(rng.random() * self._periods)]
            return other + float((trimmed - other)[installed].mean()) * (rng.random() < 0.5)
        valve = installed[int(rng.random() * len(installed))]
        row: Floats = point.settings_m[period].copy() if draw > _ONE_OTHERS_TRIMMED else trimmed
        if draw > _ONE_BY_STEP:
            row[valve] = self.simulator.open_setting_m[valve]
        else:
            row[valve] = min(row[valve], reading[OUTLETS + valve]) + step
        return row

    def _retuned(self, point: Point) -> Point:
        """The point with other settings in one period. Without tanks and controls, only that period is solved."""
        if point.violation and self.rng.random() < _WORST_PERIOD_CHANCE:
            period = int(point.readings[:, VIOLATION].argmax())
        else:
            period = int(self.rng.random() * self._periods)
        settings, readings = point.settings_m.copy(), point.readings.copy()
        settings[period] = row = self._clipped(self._moved_settings(point, period))
        if self.simulator.has_memory:
            return self._evaluated(point.build, settings)
        readings[period] = reading = self.simulator.period(point.build, period, row)
        if self._pools:
            self._pools.add(point.build, period, row, reading)
        return self._noted(Point.of(point.build, settings, readings))

    def _retuned_throughout(self, point: Point) -> Point:
        """The point with the same kind of change to its settings in every period."""
        settings, readings = point.settings_m.copy(), point.readings
        if self.rng.random() < _WHOLE_TO_LIMIT_CHANCE:
            trimmed = np.minimum(settings, readings[:, OUTLETS:] + _TRIM_M)
            settings = trimmed + _WHOLE_LIMIT_MARGIN_M - readings[:, SPARE_M, None]
        else:
            valve = self.rng.choice(self._installed(point))
            step = _WHOLE_STEP_M * self.rng.normal()
            settings[:, valve] = np.minimum(settings[:, valve], readings[:, OUTLETS + valve]) + step
        return self._evaluated(point.build, self._clipped(settings))

    def _clipped(self, settings: Floats) -> Floats:
        return np.minimum(np.maximum(settings.round(4), self.simulator.least_setting_m), self.simulator.open_setting_m)

    def _evaluated(self, build: Build, settings: Floats) -> Point:
        point = self.simulator.point(build, settings)
        if self._pools:
            for period in range(self._periods):
                self._pools.add(build, period, settings[period], point.readings[period])
        return self._noted(point)

    def _noted(self, point: Point) -> Point:
        """Offer a feasible point to the front. While there is none, keep the one that comes nearest."""
        if point.violation == 0:
            self.front.add(point)
        elif not self.front and hasattr(self, "nearest") and point.violation < self.nearest.violation:
            self.nearest = point
        return point
