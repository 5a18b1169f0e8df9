"""The ε-problems along a front: bounds for each level, always working on the one with the widest gap."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from wdnopt.hydraulics.operation import Operator, Point
from wdnopt.models.control.goal_lp import Goal, GoalLayout
from wdnopt.models.control.local import goal_terms, optimised_settings
from wdnopt.models.control.period_tree import Period, PeriodTree
from wdnopt.models.control.system import control_system
from wdnopt.models.network.branching import Brancher
from wdnopt.models.network.domain import equations_of
from wdnopt.models.network.root_domain import root_domain
from wdnopt.problems.control import Build, ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.run import Run

# What EPANET's objective values may differ by from those of the exact solution.
_AZP_ROOM_M, _RESILIENCE_ROOM = 1e-3, 2e-5
_TIGHTENING_ROUNDS, _TIGHTENING_SHARE = 4, 0.2
_STEPS_A_TURN = 25


@dataclass(eq=False)
class _Work:
    level: Level
    point: Point
    trees: list[PeriodTree]
    spent: float = 0.0


class LevelBounds:
    """Raises UnboundedError for networks that the relaxation does not cover."""

    def __init__(self, problem: ControlProblem, run: Run) -> None:
        self.problem, self.run, self._operator = problem, run, Operator(problem, run)
        system = control_system(problem).tolerant()
        self._period_of = [system.period_of[time, None] for time in problem.times_s.tolist()]
        counts = Counter(self._period_of)
        self._share = np.array([counts[period] for period in range(len(counts))]) / len(self._period_of)
        self._unit = float(self._share @ system.demand_m3_s.sum(axis=1))
        domains = [root_domain(system, [period]) for period in range(len(counts))]
        self._periods = [
            Period(GoalLayout(problem, equations_of(system, [period]), domain, self._unit), domain, run)
            for period, domain in enumerate(domains)
            if domain is not None
        ]
        self._lost_a_period = len(self._periods) < len(domains)
        self._branchers = {order: Brancher(len(system.start)) for order in ("azp", "resilience")}
        self._least_available = 0.0
        self._polished: set[tuple[int, Build]] = set()

    def tighten(self) -> bool:
        """Tighten the ranges that all levels share. Return False if that shows that no design meets the limits."""
        until = self.run.progress + _TIGHTENING_SHARE * (1 - self.run.progress)
        for period in self._periods * _TIGHTENING_ROUNDS:
            if self.run.progress < until:
                period.tighten(until)
        return not self._lost_a_period and not any(period.is_empty for period in self._periods)

    def solve(self, levels: list[tuple[Level, Point]], gap: float) -> None:
        """Each level comes with the front's best point for it. Sends ("bound", (level, value)) as bounds improve."""
        run, least = self.run, [self._least(period, Goal((0.0, 0.0, 1.0))) for period in self._periods]
        self._least_available = float(self._share @ least)
        works = [self._work(level, point) for level, point in levels]
        while not run.done and (
            open_works := [work for work in works if self._gap(work) > gap and not self._is_stuck(work)]
        ):
            # The widest gap goes first, but less so the more it has had: one hard level must not starve the rest.
            work, began = max(open_works, key=lambda work: self._gap(work) / (work.spent + 0.01) ** 0.5), run.progress
            for _ in range(max(_STEPS_A_TURN, len(work.trees))):
                trees = [tree for tree in work.trees if not tree.is_stuck and tree.known - tree.bound > 1e-5]
                if run.done or not trees:
                    break
                max(trees, key=lambda tree: tree.known - tree.bound).step()
            work.spent += (run.progress - began) * (1 if work.level.order == "azp" else 10)
            if (value := self._bound(work)) is not None:
                run.send("bound", (work.level, value))
            if work.trees[0].guess:
                self._polish(work, *work.trees[0].guess)

    def _least(self, period: Period, goal: Goal) -> float:
        period.layout.goal = goal
        relaxed = period.lp.relax(period.domain, None, math.inf)
        return -math.inf if relaxed is None else relaxed.bound + period.layout.constant

    def _goal(self, level: Level) -> Goal:
        """The resilience constraint is linear once it is multiplied out: surplus >= level x available.

        One period takes the ε-constraint as a row. Several are set apart by pricing it instead.
        """
        resilience, alone = max(level.resilience - _RESILIENCE_ROOM, 0.0), len(self._periods) == 1
        if level.order == "resilience":
            return Goal((0.0, -1.0, resilience), (1.0, 0.0, 0.0), level.azp_m + _AZP_ROOM_M if alone else math.inf)
        if alone:
            return Goal((1.0, 0.0, 0.0), (0.0, -1.0, resilience), 0.0 if resilience else math.inf)
        price = level.slope * self._unit * bool(resilience)
        return Goal((1.0, -price, price * resilience))

    def _work(self, level: Level, point: Point) -> _Work:
        goal, brancher = self._goal(level), self._branchers[level.order]
        work = _Work(level, point, [PeriodTree(period, goal, math.inf, brancher) for period in self._periods])
        self._note(work, point)
        self._polish(work, None, None)
        return work

    def _note(self, work: _Work, point: Point) -> None:
        for reading, period in zip(point.readings, self._period_of, strict=True):
            tree, terms = work.trees[period], goal_terms(reading, self._unit)
            if terms @ tree.goal.held <= tree.goal.most or tree.known == math.inf:
                tree.known = min(tree.known, float(terms @ tree.goal.weights))

    def _polish(self, work: _Work, options: Build | None, heads: np.ndarray | None) -> None:
        """Optimise the settings of the level's own point, or of a relaxed solution, and pass the result on."""
        problem, operator, settings = self.problem, self._operator, work.point.settings_m.copy()
        build = (
            work.point.build
            if options is None
            else tuple(own[at] for own, at in zip(problem.options, options, strict=True))
        )
        if (id(work), build) in self._polished or not operator.supplies_all(build) or self.run.done:
            return
        self._polished.add((id(work), build))
        if heads is not None and len(settings) == 1:
            pressure = (heads - problem.network.elevation_m)[[valve.outlet for valve in problem.valves]]
            settings[0] = pressure.clip(operator.least_setting_m, operator.open_setting_m)
        for period in range(len(settings)):
            settings[period] = optimised_settings(
                operator, build, period, settings[period], work.trees[0].goal, self._unit
            )
        if (point := operator.verified(Point.of(build, settings.round(5), work.point.readings))) is not None:
            self.run.send("candidate", [point])
            self._note(work, point)

    def _is_stuck(self, work: _Work) -> bool:
        return all(tree.is_stuck or tree.known - tree.bound <= 1e-5 for tree in work.trees)

    def _bound(self, work: _Work) -> float | None:
        """The least AZP, or the greatest resilience, that any design can have at this level."""
        value = float(self._share @ [tree.bound for tree in work.trees])
        if work.level.order == "azp":
            return value - _AZP_ROOM_M if math.isfinite(value) else None
        # Surplus - r x available <= -value, so surplus / available <= r - value / available.
        known = self._least_available > 0 and math.isfinite(value)
        return work.level.resilience + max(-value, 0.0) / self._least_available + _RESILIENCE_ROOM if known else None

    def _gap(self, work: _Work) -> float:
        if (bound := self._bound(work)) is None:
            return math.inf if work.level.order == "azp" or self._least_available > 0 else 0.0
        ours = work.point.azp_m if work.level.order == "azp" else work.point.resilience
        return abs(ours - bound) / (abs(ours) + 1e-9)
