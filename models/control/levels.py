"""The ε-problems along a front: bounds for each level, always working on the one with the widest gap."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.models.audit import ExcludedError, audit_ranges, audit_rows, pinned
from wdnopt.models.control.goal_lp import Goal, GoalLayout
from wdnopt.models.control.level_search import LevelContext, LevelSearch
from wdnopt.models.control.period_tree import PeriodRelaxation
from wdnopt.models.control.system import control_system
from wdnopt.models.network.branching import Brancher
from wdnopt.models.network.domain import equations_of
from wdnopt.models.network.root_domain import root_domain
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.runtime.messages import LevelBound
from wdnopt.runtime.run import Run

# What EPANET's objective values may differ by from those of the exact solution.
_AZP_ROOM_M, _RESILIENCE_ROOM = 1e-3, 2e-5
# Ranges that are tightened at the start serve every level, so that gets a few rounds and a share of the budget.
_TIGHTENING_ROUNDS, _TIGHTENING_SHARE = 4, 0.2
# A level's turn ends after this many steps or this share of the budget, so that all levels advance together.
_STEPS_A_TURN, _SHARE_A_TURN = 10, 0.01
_RESILIENCE_CHARGE = 10  # the reported gap is that of AZP, so work on a bound of resilience counts this many times


@dataclass(eq=False)
class _Work:
    level: Level
    point: Point  # the front's best for this level
    search: LevelSearch
    spent: float = 0.0  # the share of the budget that it has had


class LevelBounds:
    """Bounds all levels of a front. Raises UnboundedError for networks that the relaxation does not cover."""

    def __init__(self, problem: ControlProblem, run: Run) -> None:
        self.problem, self.run, self._simulator = problem, run, ControlSimulator(problem, run)
        system = control_system(problem).tolerant()
        self._period_of = [system.period_of[time, None] for time in problem.times_s.tolist()]
        counts = Counter(self._period_of)
        self._share = np.array([counts[period] for period in range(len(counts))]) / len(self._period_of)
        self._unit = float(self._share @ system.demand_m3_s.sum(axis=1))
        domains = [root_domain(system, [period]) for period in range(len(counts))]
        self._periods = [
            PeriodRelaxation(GoalLayout(problem, equations_of(system, [period]), domain, self._unit), domain, run)
            for period, domain in enumerate(domains)
            if domain is not None
        ]
        self._is_noisy = system.may_be_cut_off()
        self._lost_a_period = len(self._periods) < len(domains)
        self._branchers = {order: Brancher(len(system.start)) for order in ("azp", "resilience")}
        self._least_available = 0.0

    def test(self, points: list[Point]) -> None:
        """Raise ExcludedError unless the ranges and rows admit each of these accepted points, in every period."""
        if points and self._lost_a_period:
            raise ExcludedError("by its ranges of flows and heads")
        for point in points:
            design = np.array(
                [own.index(option) for own, option in zip(self.problem.options, point.build, strict=True)]
            )
            heads = self._simulator.heads_m(point)
            for number, period in enumerate(self._periods):
                head = heads[self._period_of.index(number)][None]
                domain = pinned(period.domain, design, head, self._is_noisy[number])
                audit_ranges(period.layout.equations, domain)
                period.layout.goal = Goal((1.0, 0.0, 0.0))
                audit_rows(period.lp, domain)

    def tighten(self) -> bool:
        """Tighten the ranges that all levels share. Return False if that shows that no design meets the limits."""
        until = self.run.progress + _TIGHTENING_SHARE * (1 - self.run.progress)
        for period in self._periods * _TIGHTENING_ROUNDS:
            if self.run.progress < until:
                period.tighten(until)
        return not self._lost_a_period and not any(period.is_empty for period in self._periods)

    def solve(self, levels: list[tuple[Level, Point]], gap: float) -> None:
        """Each level comes with the front's best point for it. Sends each bound as it improves."""
        run, least = self.run, [self._least(period, Goal((0.0, 0.0, 1.0))) for period in self._periods]
        self._least_available = float(self._share @ least)
        context = LevelContext(self._simulator, self._periods, self._period_of, self._share, self._unit)
        works = [
            _Work(level, point, LevelSearch(context, self._goal(level), point, self._branchers[level.order]))
            for level, point in levels
        ]
        while not run.done and (left := [work for work in works if self._gap(work) > gap and not work.search.is_stuck]):
            # The widest gap goes first, discounted by the work already spent, or one hard level would starve the rest.
            work = max(left, key=lambda work: self._gap(work) / (work.spent + _SHARE_A_TURN) ** 0.5)
            began = run.progress
            is_new = work.search.bound == -math.inf
            if not is_new:
                work.search.polish()
            for _ in range(len(self._periods) if is_new else _STEPS_A_TURN):
                if not run.done and (is_new or run.progress < began + _SHARE_A_TURN):
                    work.search.step()
            work.spent += (run.progress - began) * (1 if work.level.order == "azp" else _RESILIENCE_CHARGE)
            if (value := self._bound(work)) is not None:
                run.send(LevelBound(work.level, value))

    def _least(self, period: PeriodRelaxation, goal: Goal) -> float:
        period.layout.goal = goal
        relaxed = period.lp.relax(period.domain, None, math.inf)
        return -math.inf if relaxed is None else relaxed.bound + period.layout.constant

    def _goal(self, level: Level) -> Goal:
        """What to minimise for a level. Its resilience is linear once multiplied out: surplus >= level x available.

        With one period, the ε-constraint is a row of the LP. With several it would tie them together, so it moves into
        the objective, priced at the front's slope. That is a Lagrangian relaxation, which is valid at any price.
        """
        resilience, alone = max(level.resilience - _RESILIENCE_ROOM, 0.0), len(self._period_of) == 1
        if level.order == "resilience":
            return Goal((0.0, -1.0, resilience), (1.0, 0.0, 0.0), level.azp_m + _AZP_ROOM_M if alone else math.inf)
        if alone:
            return Goal((1.0, 0.0, 0.0), (0.0, -1.0, resilience), 0.0 if resilience else math.inf)
        price = level.slope * self._unit * bool(resilience)
        return Goal((1.0, -price, price * resilience))

    def _bound(self, work: _Work) -> float | None:
        """The least AZP, or the greatest resilience, that any design can have at this level."""
        value = work.search.bound
        if work.level.order == "azp":
            return value - _AZP_ROOM_M if math.isfinite(value) else None
        # Surplus - r x available <= -value, so surplus / available <= r - value / available.
        known = self._least_available > 0 and math.isfinite(value)
        return work.level.resilience + max(-value, 0.0) / self._least_available + _RESILIENCE_ROOM if known else None

    def _gap(self, work: _Work) -> float:
        """The relative gap between a level's point and its bound. It is 0 where no bound can be had."""
        if (bound := self._bound(work)) is None:
            return math.inf if work.level.order == "azp" or self._least_available > 0 else 0.0
        ours = work.point.azp_m if work.level.order == "azp" else work.point.resilience
        return abs(ours - bound) / (abs(ours) + 1e-9)
