"""Our variant of MOSA-GR: multi-objective annealing in short chains of moves, with three coolings.

Each chain starts from a point of the front, may change its design, and then changes its valves' settings. It may pass
through infeasible points, since a new design seldom suits the old settings.
docs/research/control.md sets it beside the paper's.
"""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.heuristics.control.annealing import CLASSIC_SHARE, TRIM_M, Annealing
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.heuristics.control.recombination import Pools
from wdnopt.hydraulics.epanet.operation import OUTLETS, SLACK_M, VIOLATION, ControlSimulator, Point
from wdnopt.problems.control import Build

# The schedule. Places in it are shares of the whole.
_COOLINGS = ((0.0, 0.55, 1.0), (0.55, 0.8, 0.2), (0.8, 1.0, 0.02))  # start, end, and share of the first temperature
_COOLED_TO = 0.01  # each cooling ends at this share of its own first temperature
_RECOMBINE_EVERY = 0.06  # seldom, since it walks the pools of every design

# Changes of design. With more periods a new design takes longer to tune, so its chance falls as a power of them.
_REDESIGN_CHANCE, _REDESIGN_DECAY = 0.5, 0.3
_ONE_DECISION_CHANCE = 0.7  # the number of decisions that change is geometric, so that small changes prevail
_HOPELESS_VIOLATION = 1e5  # above this, a design cuts consumers off or cannot be solved, and is not worth tuning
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
_LIMIT_MARGIN_M, _WHOLE_LIMIT_MARGIN_M = 2e-4, 2e-3  # a move to the limit aims above it, since flows shift too


class Mosa(Annealing):
    def __init__(self, simulator: ControlSimulator, parameters: ControlParameters, starts: list[Point]) -> None:
        periods = len(simulator.problem.times_s)
        self._pools = Pools(periods) if periods > 1 and not simulator.couples_periods else None
        self._recombined = 0.0
        super().__init__(simulator, parameters, starts)

    def anneal(self, began: float, until: float, end: float) -> None:
        while not self.run.done and self.run.progress < until:
            done = (self.run.progress - began) / (end - began)
            if self.front and done > CLASSIC_SHARE:
                self.current = self._next_start()
            self.chain(self._temperature(done) if self.front else self._infeasible_temperature)
            self._thin()
            if done > self._recombined + _RECOMBINE_EVERY:
                self._recombined = done
                self.recombine()
        if until >= end:
            self.recombine()

    def recombine(self) -> None:
        """Offer the front the best combinations of the settings seen in each period."""
        if self._pools and self.front:
            builds = {point.build for point in self.front.points}
            for point in self._pools.combinations(builds, self.front.resilience[len(self.front) // 2]):
                self.front.add(point)

    def _temperature(self, done: float) -> float:
        began, ends, share = next((cooling for cooling in _COOLINGS if done < cooling[1]), _COOLINGS[-1])
        return float(self.parameters.temperature * share * _COOLED_TO ** ((done - began) / (ends - began)))

    def chain(self, temperature: float) -> None:
        """One iteration of the outer loop: perhaps a change of design, and then the inner loop of settings."""
        current = self.current
        redesign_chance = _REDESIGN_CHANCE / self._periods**_REDESIGN_DECAY
        if self._decisions and (self.rng.random() < redesign_chance or not self._installed(current)):
            current = self.redesigned(current)
            # The old settings suit a new design badly in every period, so they are first moved all at once.
            if self._periods > 1 and self._installed(current) and current.violation < _HOPELESS_VIOLATION:
                for _ in range(_WHOLE_MOVES):
                    current = self.accepted(current, self.retuned_throughout(current), temperature)
        for _ in range(self._inner_moves if self._installed(current) else 0):
            if current.violation > _HOPELESS_VIOLATION or self.run.done:
                break
            current = self.accepted(current, self.retuned(current), temperature)
        # This matters only while one chain follows another. Later, the front alone keeps what a chain has found.
        self.current = self.accepted(self.current, current, temperature)
        self.run.evaluations += 1

    def redesigned(self, point: Point) -> Point:
        """The point with other options for one decision or a few."""
        decisions = self.rng.choice(self._decisions, self.rng.geometric(_ONE_DECISION_CHANCE))
        return self._redesigned_at(point, decisions.tolist())

    def _moved_settings(self, point: Point, period: int) -> Floats:
        """New settings for one period, by one of the moves that are listed with their thresholds above."""
        rng = self.rng
        installed = self._installed(point)
        reading = point.readings[period]
        draw = rng.random()
        step = self._random_step()
        trimmed: Floats = np.minimum(point.settings_m[period], reading[OUTLETS:] + TRIM_M)
        if draw < _ALL_TO_LIMIT:
            return trimmed + float(_LIMIT_MARGIN_M - reading[SLACK_M])
        if draw < _ALL_BY_STEP:
            return trimmed + step
        if draw < _COPY_PERIOD and self._periods > 1:
            other: Floats = point.settings_m[int(rng.random() * self._periods)]
            shift = float((trimmed - other)[installed].mean()) if rng.random() < 0.5 else 0.0
            return other + shift
        valve = installed[int(rng.random() * len(installed))]
        row: Floats = point.settings_m[period].copy() if draw > _ONE_OTHERS_TRIMMED else trimmed
        if draw > _ONE_BY_STEP:
            row[valve] = self.simulator.open_setting_m[valve]
        else:
            row[valve] = min(row[valve], reading[OUTLETS + valve]) + step
        return row

    def retuned(self, point: Point) -> Point:
        """The point with other settings in one period: most often the worst, if it is infeasible."""
        if point.violation and self.rng.random() < _WORST_PERIOD_CHANCE:
            period = int(point.readings[:, VIOLATION].argmax())
        else:
            period = int(self.rng.random() * self._periods)
        return self._with_settings(point, period, self._moved_settings(point, period))

    def retuned_throughout(self, point: Point) -> Point:
        """The point with the same kind of change to its settings in every period."""
        settings, readings = point.settings_m.copy(), point.readings
        if self.rng.random() < _WHOLE_TO_LIMIT_CHANCE:
            trimmed = np.minimum(settings, readings[:, OUTLETS:] + TRIM_M)
            settings = trimmed + _WHOLE_LIMIT_MARGIN_M - readings[:, SLACK_M, None]
        else:
            valve = self.rng.choice(self._installed(point))
            step = _WHOLE_STEP_M * self.rng.normal()
            settings[:, valve] = np.minimum(settings[:, valve], readings[:, OUTLETS + valve]) + step
        return self.evaluated(point.build, self._clipped(settings))

    def _seen(self, build: Build, period: int, settings: Floats, reading: Floats) -> None:
        if self._pools:
            self._pools.add(build, period, settings, reading)
