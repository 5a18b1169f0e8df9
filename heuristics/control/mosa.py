"""MOSA-GR: multi-objective annealing with generation from parts of the front, and reannealing.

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

_CLASSIC_SHARE = 0.08  # of the first cooling, before generation from the front begins
_COOLINGS = ((0.55, 1.0), (0.8, 0.2), (1.0, 0.02))  # where each ends, and its share of the first temperature
_REGIONS = {"extremes": 0.25, "uncrowded": 0.55, "middle": 0.1, "knee": 0.1}
_FIRST_BUILDS, _STARTS_AT_ONCE, _WHOLE_MOVES = 12, 40, 8
_VIOLATION_WEIGHT = 0.1  # of the front's extent, for each metre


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
                temperature = self.parameters.temperature * heat * 0.01 ** ((done - before) / (last - before))
                if done < last:
                    break
                before = last
            if self.front and done > _CLASSIC_SHARE * _COOLINGS[0][0]:
                self._waiting = self._waiting or self._generate()
                self._current = self._waiting.pop()
            self._chain(temperature if self.front else 0.1 + 0.02 * self._current.violation)
            if len(self.front) > 3 * self.parameters.points:
                self.front = self.front.thinned(2 * self.parameters.points)
            if done > self._recombined + 0.06:
                self._recombined = done
                self.recombine()

    def recombine(self) -> None:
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
                at = 0 if rng.random() < 0.6 else last
            else:
                # A place drawn evenly along the front most often falls in a wide gap.
                place = rng.random() if region == "uncrowded" else rng.normal(centres[region], 0.1)
                at = int(np.clip(np.searchsorted(along, place) - rng.integers(2), 0, last))
            starts.append(self.front.points[at])
        return starts

    def _chain(self, temperature: float) -> None:
        """The outer loop changes the design, half the time; the inner loop then changes settings."""
        current = self._current
        if self._decisions and (self.rng.random() < 0.5 / self._periods**0.3 or not self._installed(current)):
            current = self._redesigned(current)
            # The old settings suit a new design badly in every period, so they are first moved all at once.
            for _ in range(
                _WHOLE_MOVES if self._periods > 1 and self._installed(current) and current.violation < 1e5 else 0
            ):
                current = self._accepted(current, self._retuned_throughout(current), temperature)
        for _ in range(self.parameters.inner_moves * math.isqrt(self._periods) if self._installed(current) else 0):
            if current.violation > 1e5 or self.run.done:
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
        azp_extent = max(front.azp_m[-1] - front.azp_m[0], 1.0)
        best = front.best_at(point.resilience)
        behind = 0.0 if best is None else max(point.azp_m - best.azp_m, 0.0) / azp_extent
        return behind + _VIOLATION_WEIGHT * point.violation / self._periods

    def _installed(self, point: Point) -> list[int]:
        return [valve for valve, option in enumerate(self.problem.parts(point.build)[1]) if option]

    def _redesigned(self, point: Point) -> Point:
        build, options = list(point.build), self.problem.options
        for decision in self.rng.choice(self._decisions, self.rng.geometric(0.7)).tolist():
            build[decision] = int(self.rng.choice([other for other in options[decision] if other != build[decision]]))
            for group in self.problem.exclusive:
                if decision in group and build[decision]:  # opening one closes its rivals
                    build = [0 if at in group and at != decision else option for at, option in enumerate(build)]
        # A valve that is new starts from the pressure that its outlet has.
        settings = np.where(
            self.problem.parts(point.build)[1], point.settings_m, self._clipped(point.readings[:, OUTLETS:])
        )
        return self._evaluated(tuple(build), settings)

    def _retuned(self, point: Point) -> Point:
        rng, installed, broken = self.rng, self._installed(point), point.readings[:, VIOLATION]
        period = int(broken.argmax()) if point.violation and rng.random() < 0.7 else int(rng.random() * self._periods)
        reading, draw, step = point.readings[period], rng.random(), rng.normal() * 10 ** (2.7 * rng.random() - 2)
        row = np.minimum(point.settings_m[period], reading[OUTLETS:] + 0.01)  # above its outlet, a setting does nothing
        if draw < 0.15:
            row += 2e-4 - reading[SPARE_M]  # all together, to where the lowest pressure just meets its limit
        elif draw < 0.35:
            row += step
        elif draw < 0.5 and self._periods > 1:
            other = point.settings_m[int(rng.random() * self._periods)]
            row = other + (row - other)[installed].mean() * (rng.random() < 0.5)
        else:
            valve = installed[int(rng.random() * len(installed))]
            row = point.settings_m[period].copy() if draw > 0.75 else row
            row[valve] = (
                self.simulator.open_setting_m[valve]
                if draw > 0.97
                else min(row[valve], reading[OUTLETS + valve]) + step
            )
        settings, readings = point.settings_m.copy(), point.readings.copy()
        settings[period] = row = self._clipped(row)
        if self.simulator.has_memory:
            return self._evaluated(point.build, settings)
        readings[period] = reading = self.simulator.period(point.build, period, row)
        if self._pools:
            self._pools.add(point.build, period, row, reading)
        return self._noted(Point.of(point.build, settings, readings))

    def _retuned_throughout(self, point: Point) -> Point:
        settings, readings = point.settings_m.copy(), point.readings
        if self.rng.random() < 0.4:
            settings = np.minimum(settings, readings[:, OUTLETS:] + 0.01) + 2e-3 - readings[:, SPARE_M, None]
        else:
            valve = self.rng.choice(self._installed(point))
            settings[:, valve] = np.minimum(settings[:, valve], readings[:, OUTLETS + valve]) + 2 * self.rng.normal()
        return self._evaluated(point.build, self._clipped(settings))

    def _clipped(self, settings: Floats) -> Floats:
        return np.minimum(np.maximum(settings.round(4), self.simulator.least_setting_m), self.simulator.open_setting_m)

    def _evaluated(self, build: Build, settings: Floats) -> Point:
        point = self.simulator.point(build, settings)
        for period in range(self._periods if self._pools else 0):
            assert self._pools
            self._pools.add(build, period, settings[period], point.readings[period])
        return self._noted(point)

    def _noted(self, point: Point) -> Point:
        if point.violation == 0:
            self.front.add(point)
        elif not self.front and hasattr(self, "nearest") and point.violation < self.nearest.violation:
            self.nearest = point
        return point
