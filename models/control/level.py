"""One ε-problem. Periods are bounded apart, and where they want different designs, the designs are split."""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.epanet.operation import VIOLATION, ControlSimulator, Point
from wdnopt.models.control.goal_lp import Goal
from wdnopt.models.control.local import goal_terms, optimised_settings
from wdnopt.models.control.period_tree import Period, PeriodTree
from wdnopt.models.network.branching import Brancher
from wdnopt.problems.control import Build
from wdnopt.runtime.messages import Candidate

_SETTLED = 1e-5
_SPLIT_AT = 0.35  # of the gap: when the periods' own trees can add less than this


@dataclass(frozen=True, eq=False)
class Setting:
    """What all levels share. `period_of` maps the periods to the distinct ones, each with its `share` of time."""

    simulator: ControlSimulator
    periods: list[Period]
    period_of: list[int]
    share: Floats
    power_unit: float


@dataclass(frozen=True, eq=False)
class _Cell:
    allowed: Bools
    trees: list[PeriodTree]


class LevelSearch:
    """Bounds the mean of a goal over the periods, starting from a point of the front."""

    def __init__(self, setting: Setting, goal: Goal, point: Point, brancher: Brancher) -> None:
        self._setting, self._goal, self._point = setting, goal, point
        allowed = np.logical_and.reduce([period.domain.allowed for period in setting.periods])
        self._cells = [_Cell(allowed, [PeriodTree(period, goal, allowed, brancher) for period in setting.periods])]
        self._tried: set[tuple[int, Build]] = set()
        self._polished: set[Build] = set()
        self.best = math.inf
        self._note(point, anyway=True)
        self.is_stuck = False

    @property
    def bound(self) -> float:
        return min(map(self._bound, self._cells))

    def step(self) -> None:
        cell = min(self._cells, key=self._bound)
        rooms, gap = np.array([tree.room for tree in cell.trees]), self.best - self._bound(cell)
        if self._setting.share @ rooms < _SPLIT_AT * gap and self._split(cell, gap):
            return
        if rooms.max() <= _SETTLED:
            self.is_stuck = True
            return
        tree = cell.trees[period := int(rooms.argmax())]
        tree.step()
        if tree.guess and (period, tree.guess[0]) not in self._tried and self._setting.simulator.run.rng.random() < 0.3:
            self._try(period, *tree.guess)

    def polish(self, build: Build | None = None, start: Floats | None = None) -> None:
        """Optimise a design's settings in every period, and pass the result on. By default, it is the level's own."""
        simulator, build = self._setting.simulator, build or self._point.build
        if build in self._polished or not simulator.supplies_all(build):
            return
        self._polished.add(build)
        settings = self._point.settings_m.copy()
        for period in range(len(settings)):
            if simulator.run.done:
                return
            own = settings[period] if start is None else start
            settings[period] = optimised_settings(simulator, build, period, own, self._goal, self._setting.power_unit)
        if (point := simulator.verified(Point.of(build, settings.round(5), self._point.readings))) is not None:
            simulator.run.send(Candidate([point]))
            self._note(point)

    def _bound(self, cell: _Cell) -> float:
        return float(self._setting.share @ [tree.bound for tree in cell.trees])

    def _value(self, reading: Floats, anyway: bool = False) -> float:
        terms = goal_terms(reading, self._setting.power_unit)
        holds = anyway or (terms @ self._goal.held <= self._goal.most and reading[VIOLATION] < 1e-3)
        return float(terms @ self._goal.weights) if holds else math.inf

    def _note(self, point: Point, anyway: bool = False) -> None:
        options = tuple(
            own.index(option) for own, option in zip(self._setting.simulator.problem.options, point.build, strict=True)
        )
        values = [self._value(reading, anyway) for reading in point.readings]
        self.best = min(self.best, float(np.mean(values)))
        for period, value in zip(self._setting.period_of, values, strict=True):
            self._offer(period, options, value)
            if self._cells[0].trees[period].known == math.inf:  # tightening has ruled the design out by a hair
                self._cells[0].trees[period].known = value

    def _offer(self, period: int, options: Build, value: float) -> None:
        for cell in self._cells:
            cell.trees[period].offer(options, value)

    def _try(self, period: int, options: Build, heads: Floats) -> None:
        """Turn a relaxed solution into true settings: for its own period first, and for all if it does well there."""
        simulator, problem, step = (
            self._setting.simulator,
            self._setting.simulator.problem,
            self._setting.period_of.index(period),
        )
        build = tuple(own[at] for own, at in zip(problem.options, options, strict=True))
        self._tried.add((period, options))
        if not simulator.supplies_all(build):
            return
        pressure = (heads - problem.network.elevation_m)[[valve.outlet for valve in problem.valves]]
        start = pressure.clip(simulator.least_setting_m, simulator.open_setting_m)
        settings = optimised_settings(simulator, build, step, start, self._goal, self._setting.power_unit)
        self._offer(period, options, value := self._value(simulator.period(build, step, settings)))
        if value < self._value(self._point.readings[step], anyway=True):
            self.polish(build, settings)

    def _split(self, cell: _Cell, gap: float) -> bool:
        """Split on the decision about which the periods' best designs disagree most."""
        builds = np.array([tree.known_build for tree in cell.trees if tree.known_build])
        if len(builds) < 2 or not (spread := builds.std(axis=0)).any():
            return False
        decision = int(spread.argmax())
        upper = np.arange(cell.allowed.shape[1]) > builds[:, decision].mean()
        self._cells.remove(cell)
        for side in (upper, ~upper):
            allowed = cell.allowed.copy()
            allowed[decision] &= side
            self._cells.append(_Cell(allowed, [tree.within(allowed, tree.bound + 3 * gap) for tree in cell.trees]))
        return True
