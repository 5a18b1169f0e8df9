"""Bounds one level of the front: the least mean, over the periods, of one goal.

Each period has a tree of its own, in which it may choose its own design. That is a relaxation, so the mean of the
trees' bounds is a bound. Where the periods mix designs, or prefer different ones, the set of designs is split in two.
Each half has its own trees, and the level's bound is the lower of theirs.
"""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.epanet.operation import VIOLATION, ControlSimulator, Point
from wdnopt.models.control.design_branching import DesignBrancher, Half, halves
from wdnopt.models.control.goal_lp import Goal
from wdnopt.models.control.period_tree import PeriodTree
from wdnopt.models.control.relaxation import Relaxation
from wdnopt.models.control.settings import goal_terms, optimised_settings, outlet_settings, verified_point
from wdnopt.models.network.branching import Brancher
from wdnopt.problems.control import Build
from wdnopt.results.archive import Front
from wdnopt.runtime.messages import Candidate

_SETTLED_M = 1e-5  # a tree whose own gap is smaller has nothing left to prove
_SPLIT_AT = 0.35  # the designs are split when the periods' own trees can close less than this share of the gap
_TRY_CHANCE = 0.3  # of turning a relaxed solution into true settings, which takes many simulations
_MOST_VIOLATION = 1e-3  # the tolerance on limits, within which a reading's value counts
_GUESSED_GAPS = 3  # a new tree that holds no known design aims this many gaps above its bound


@dataclass(frozen=True, eq=False)
class LevelContext:
    """What the searches of all levels share."""

    relaxation: Relaxation
    simulator: ControlSimulator
    front: Front  # the points that were given, and those found since
    design_brancher: DesignBrancher


@dataclass(eq=False)
class DesignSet:
    allowed: Bools  # by decision and option
    trees: list[PeriodTree]  # by distinct period
    origin: Half | None = None
    bound: float = -math.inf
    is_growing: bool = False  # its trees have gone beyond their first LPs


class LevelSearch:
    """Bounds the mean of a goal over the periods, starting from the level's best point if there is one."""

    def __init__(self, context: LevelContext, goal: Goal, point: Point | None, brancher: Brancher) -> None:
        self._context, self.goal, self._point = context, goal, point
        self._share, self._unit = context.relaxation.share, context.relaxation.power_unit
        periods = context.relaxation.periods
        allowed = np.logical_and.reduce([period.domain.allowed for period in periods])
        self.design_sets = [DesignSet(allowed, [PeriodTree(period, goal, allowed, brancher) for period in periods])]
        # The period of greatest demand is the likeliest to rule a set of designs out, which spares the others' LPs.
        self._by_demand = np.argsort(-context.relaxation.demand_m3_s, kind="stable").tolist()
        self._tried: set[tuple[int, Build]] = set()
        self._polished: set[Build] = set()
        self.best = math.inf
        self.is_stuck = False
        if point is not None:
            self._note(point, assume_feasible=True)

    @property
    def bound(self) -> float:
        return min(designs.bound for designs in self.design_sets)

    def step(self) -> None:
        """Do one piece of work on the set of designs with the lowest bound."""
        designs = min(self.design_sets, key=lambda designs: designs.bound)
        waiting = next((period for period in self._by_demand if not designs.trees[period].has_root), None)
        if designs.bound >= self.best - _SETTLED_M:
            self.is_stuck = True
        elif waiting is not None:
            designs.trees[waiting].solve_root()
            if designs.origin:
                bound = designs.trees[waiting].root_bound
                self._context.design_brancher.learn(designs.origin, waiting, bound, self._gap(designs))
        elif both := self._halves(designs):
            self._split(designs, both)
        else:
            self._grow(designs)
        bounds = [tree.bound for tree in designs.trees]
        designs.bound = math.inf if math.inf in bounds else float(self._share @ bounds)

    def polish_incumbent(self) -> None:
        if self._point is not None:
            self._polish(self._point.build, self._point.settings_m)

    def _gap(self, designs: DesignSet) -> float:
        """Up to the level's best value or, while there is none, the size of the bound itself."""
        return self.best - designs.bound if self.best < math.inf else max(abs(designs.bound), 1.0)

    def _halves(self, designs: DesignSet) -> list[Half]:
        """The split that is due, if any. A single tree needs none, since it splits on designs itself."""
        trees = designs.trees
        gap = self._gap(designs)
        if len(trees) == 1 or not math.isfinite(gap):
            return []
        if not designs.is_growing:
            return self._context.design_brancher.choose(designs.allowed, trees, self._share, gap)
        # Where the trees have little left to gain, the gap lies between the periods' own best designs.
        builds = np.array([tree.known_build for tree in trees if tree.known_build])
        if self._share @ [tree.gap for tree in trees] >= _SPLIT_AT * gap or len(builds) < 2:
            return []
        decision = int(builds.std(axis=0).argmax())
        differ = np.ptp(builds[:, decision]) > 0
        return halves(designs.allowed, trees, decision, builds[:, decision].mean()) if differ else []

    def _split(self, designs: DesignSet, both: list[Half]) -> None:
        self.design_sets.remove(designs)
        for half in both:
            trees = [tree.within(half.allowed, _GUESSED_GAPS * self._gap(designs)) for tree in designs.trees]
            self.design_sets.append(DesignSet(half.allowed, trees, half, designs.bound))

    def _grow(self, designs: DesignSet) -> None:
        """Take a step in the tree with the widest gap, and now and then try its relaxed solution in EPANET."""
        designs.is_growing = True
        period = int(np.argmax([tree.gap for tree in designs.trees]))
        tree = designs.trees[period]
        if tree.gap <= _SETTLED_M:
            self.is_stuck = True
            return
        tree.step()
        if tree.guess and (period, tree.guess[0]) not in self._tried:
            chance = _TRY_CHANCE if self._polished else 1.0
            if self._context.simulator.run.rng.random() < chance:
                self._try(period, *tree.guess)

    def _polish(self, build: Build, start: Floats) -> None:
        """Optimise a design's settings in every period, and pass the result on."""
        simulator = self._context.simulator
        if build in self._polished or not simulator.supplies_all(build):
            return
        self._polished.add(build)
        settings = start.copy()
        for period in range(len(settings)):
            if simulator.run.done:
                return
            settings[period] = optimised_settings(simulator, build, period, start[period], self.goal, self._unit)
        if (point := verified_point(simulator, build, settings)) is not None:
            simulator.run.send(Candidate([point]))
            self._context.front.add(point)
            self._note(point)

    def _value(self, reading: Floats, assume_feasible: bool = False) -> float:
        """The goal's value in one period, or infinity if the reading breaks a limit or the goal's own constraint."""
        terms = goal_terms(reading, self._unit)
        holds = assume_feasible or (terms @ self.goal.held <= self.goal.most and reading[VIOLATION] < _MOST_VIOLATION)
        return float(terms @ self.goal.weights) if holds else math.inf

    def _note(self, point: Point, assume_feasible: bool = False) -> None:
        """Take a point's value as an upper bound: for the level, and for each period's trees."""
        options = tuple(self._context.relaxation.design_of(point).tolist())
        values = [self._value(reading, assume_feasible) for reading in point.readings]
        if (value := float(np.mean(values))) < self.best:
            self.best, self._point = value, point
        for period, value in zip(self._context.relaxation.period_of, values, strict=True):
            self._offer(period, options, value)

    def _offer(self, period: int, options: Build, value: float) -> None:
        for designs in self.design_sets:
            designs.trees[period].offer(options, value)

    def _try(self, period: int, options: Build, heads: Floats) -> None:
        """Turn a relaxed solution into true settings: for its own period first, and for all if it does well there."""
        simulator, problem = self._context.simulator, self._context.simulator.problem
        step = self._context.relaxation.period_of.index(period)  # the first of the problem's periods that is like it
        build = tuple(own[at] for own, at in zip(problem.options, options, strict=True))
        self._tried.add((period, options))
        if not simulator.supplies_all(build):
            return
        settings = optimised_settings(simulator, build, step, outlet_settings(simulator, heads), self.goal, self._unit)
        self._offer(period, options, value := self._value(simulator.period(build, step, settings)))
        if value < (self._value(self._point.readings[step], assume_feasible=True) if self._point else math.inf):
            self._polish(build, np.tile(settings, (len(problem.times_s), 1)))
