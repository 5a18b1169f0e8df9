"""Bounds one level of the front: the least mean, over the periods, of one goal.

Each period has a tree of its own, in which it may choose its own design. That is a relaxation, so the mean of the
trees' bounds is a bound. Where the periods prefer different designs, more work in their trees cannot close the gap.
The set of designs is then split in two, each half with its own trees, and the level's bound is the lower of theirs.
"""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.epanet.operation import VIOLATION, ControlSimulator, Point
from wdnopt.models.control.goal_lp import Goal
from wdnopt.models.control.period_tree import PeriodRelaxation, PeriodTree
from wdnopt.models.control.settings import goal_terms, optimised_settings
from wdnopt.models.network.branching import Brancher
from wdnopt.problems.control import Build
from wdnopt.runtime.messages import Candidate

_SETTLED_M = 1e-5  # a tree whose own gap is smaller has nothing left to prove
_SPLIT_AT = 0.35  # the designs are split when the periods' own trees can close less than this share of the gap
_TRY_CHANCE = 0.3  # of turning a relaxed solution into true settings, which takes many simulations
_MOST_VIOLATION = 1e-3  # the tolerance on limits, within which a reading's value counts
_GUESSED_GAPS = 3  # a new tree that holds no known design aims this many gaps above its bound


@dataclass(frozen=True, eq=False)
class LevelContext:
    """What the searches of all levels share."""

    simulator: ControlSimulator
    periods: list[PeriodRelaxation]  # one for each distinct period
    period_of: list[int]  # by period of the problem: its distinct period
    share: Floats  # by distinct period: its share of the time
    power_unit: float  # m3/s: the mean demand, by which powers are divided


@dataclass(frozen=True, eq=False)
class _DesignSet:
    allowed: Bools  # by decision and option
    trees: list[PeriodTree]  # by distinct period


class LevelSearch:
    """Bounds the mean of a goal over the periods, starting from a point of the front."""

    def __init__(self, context: LevelContext, goal: Goal, point: Point, brancher: Brancher) -> None:
        self._context, self._goal, self._point = context, goal, point
        allowed = np.logical_and.reduce([period.domain.allowed for period in context.periods])
        self._design_sets = [
            _DesignSet(allowed, [PeriodTree(period, goal, allowed, brancher) for period in context.periods])
        ]
        self._tried: set[tuple[int, Build]] = set()
        self._polished: set[Build] = set()
        self.best = math.inf
        self._note(point, assume_feasible=True)
        self.is_stuck = False

    @property
    def bound(self) -> float:
        return min(map(self._bound, self._design_sets))

    def step(self) -> None:
        """Do one piece of work on the set of designs with the lowest bound: split it, or grow its widest tree."""
        designs = min(self._design_sets, key=self._bound)
        tree_gaps, gap = np.array([tree.gap for tree in designs.trees]), self.best - self._bound(designs)
        if self._context.share @ tree_gaps < _SPLIT_AT * gap and self._split(designs, gap):
            return
        if tree_gaps.max() <= _SETTLED_M:
            self.is_stuck = True
            return
        tree = designs.trees[period := int(tree_gaps.argmax())]
        tree.step()
        if (
            tree.guess
            and (period, tree.guess[0]) not in self._tried
            and self._context.simulator.run.rng.random() < _TRY_CHANCE
        ):
            self._try(period, *tree.guess)

    def polish(self, build: Build | None = None, start: Floats | None = None) -> None:
        """Optimise a design's settings in every period, and pass the result on. By default, it is the level's own."""
        simulator, build = self._context.simulator, build or self._point.build
        if build in self._polished or not simulator.supplies_all(build):
            return
        self._polished.add(build)
        settings = self._point.settings_m.copy()
        for period in range(len(settings)):
            if simulator.run.done:
                return
            own = settings[period] if start is None else start
            settings[period] = optimised_settings(simulator, build, period, own, self._goal, self._context.power_unit)
        if (point := simulator.verified(Point.of(build, settings.round(5), self._point.readings))) is not None:
            simulator.run.send(Candidate([point]))
            self._note(point)

    def _bound(self, designs: _DesignSet) -> float:
        return float(self._context.share @ [tree.bound for tree in designs.trees])

    def _value(self, reading: Floats, assume_feasible: bool = False) -> float:
        """The goal's value in one period, or infinity if the reading breaks a limit or the goal's own constraint."""
        terms = goal_terms(reading, self._context.power_unit)
        holds = assume_feasible or (terms @ self._goal.held <= self._goal.most and reading[VIOLATION] < _MOST_VIOLATION)
        return float(terms @ self._goal.weights) if holds else math.inf

    def _note(self, point: Point, assume_feasible: bool = False) -> None:
        """Take a point's value as an upper bound: for the level, and for each period's trees."""
        options = tuple(
            own.index(option) for own, option in zip(self._context.simulator.problem.options, point.build, strict=True)
        )
        values = [self._value(reading, assume_feasible) for reading in point.readings]
        self.best = min(self.best, float(np.mean(values)))
        for period, value in zip(self._context.period_of, values, strict=True):
            self._offer(period, options, value)
            if self._design_sets[0].trees[period].known == math.inf:  # tightening has ruled the design out by a hair
                self._design_sets[0].trees[period].known = value

    def _offer(self, period: int, options: Build, value: float) -> None:
        for designs in self._design_sets:
            designs.trees[period].offer(options, value)

    def _try(self, period: int, options: Build, heads: Floats) -> None:
        """Turn a relaxed solution into true settings: for its own period first, and for all if it does well there."""
        simulator, problem = self._context.simulator, self._context.simulator.problem
        step = self._context.period_of.index(period)  # the first of the problem's periods that is like this one
        build = tuple(own[at] for own, at in zip(problem.options, options, strict=True))
        self._tried.add((period, options))
        if not simulator.supplies_all(build):
            return
        pressure = (heads - problem.network.elevation_m)[[valve.outlet for valve in problem.valves]]
        start = pressure.clip(simulator.least_setting_m, simulator.open_setting_m)
        settings = optimised_settings(simulator, build, step, start, self._goal, self._context.power_unit)
        self._offer(period, options, value := self._value(simulator.period(build, step, settings)))
        if value < self._value(self._point.readings[step], assume_feasible=True):
            self.polish(build, settings)

    def _split(self, designs: _DesignSet, gap: float) -> bool:
        """Split on the decision about which the periods' best designs disagree most."""
        builds = np.array([tree.known_build for tree in designs.trees if tree.known_build])
        if len(builds) < 2 or not (spread := builds.std(axis=0)).any():
            return False
        decision = int(spread.argmax())
        upper = np.arange(designs.allowed.shape[1]) > builds[:, decision].mean()
        self._design_sets.remove(designs)
        for side in (upper, ~upper):
            allowed = designs.allowed.copy()
            allowed[decision] &= side
            self._design_sets.append(
                _DesignSet(allowed, [tree.within(allowed, tree.bound + _GUESSED_GAPS * gap) for tree in designs.trees])
            )
        return True
