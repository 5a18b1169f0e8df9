"""The ε-problems along a front: bounds for each level, always working on the one with the widest gap.

A goal without a row of its own is bounded over all designs, so its bound says something at every level. Each level
keeps the best that any search gives it, and gets a search of its own only once borrowing costs it too much.
"""

import math
from dataclasses import dataclass

from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.models.control.design_branching import DesignBrancher
from wdnopt.models.control.level_goals import goal_of, greatest_resilience, least_azp
from wdnopt.models.control.level_search import LevelContext, LevelSearch
from wdnopt.models.control.relaxation import Relaxation
from wdnopt.models.network.branching import Brancher
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.results.archive import Front
from wdnopt.runtime.messages import LevelBound
from wdnopt.runtime.run import Run

# A level's turn ends after this many steps for each period or this share of the budget, so that all advance together.
_STEPS_A_TURN, _SHARE_A_TURN = 5, 0.01
_RESILIENCE_SHARE = 0.12  # of the work goes to bounds on resilience: the gap that is reported is that of AZP
_BORROWED_GAP = 1.35  # a level leans on another's search while its gap is within this many times that level's


@dataclass(eq=False)
class _Work:
    level: Level
    bound: float  # the least AZP, or the greatest resilience
    search: LevelSearch | None = None
    lender: "_Work | None" = None  # whose search gave the bound
    spent: float = 0.0  # the share of the budget that it has had


class LevelBounds:
    """Bounds levels of a front. Raises UnboundedError for networks that the relaxation does not cover."""

    def __init__(self, problem: ControlProblem, run: Run, points: list[Point]) -> None:
        self.run = run
        self._front = Front(points)
        self._relaxation, self._simulator = Relaxation(problem, run), ControlSimulator(problem, run)
        self._context = LevelContext(self._relaxation, self._simulator, self._front, DesignBrancher(problem))
        links = len(problem.network.link_ids) + len(problem.new_pipes)
        self._branchers = {order: Brancher(links) for order in ("azp", "resilience")}
        self._periods = len(problem.times_s)
        self._available = (0.0, math.inf)

    def is_infeasible(self) -> bool:
        """Try to prove that no design meets the limits, unless one is known."""
        return not self._front and self._relaxation.proves_infeasible()

    def audit(self, levels: list[Level]) -> None:
        """Raise ExcludedError unless the relaxation admits the best point of each level that can be searched."""
        for point in dict.fromkeys(self._front.best_for(level) for level in levels if self._can_search(level)):
            if point is not None:
                self._relaxation.audit(self._simulator, point)

    def solve(self, levels: list[Level], gap: float) -> None:
        """Work until every level is within `gap`, and send each bound as it improves."""
        run = self.run
        self._available = self._relaxation.available_range()
        works = [_Work(level, -math.inf if level.order == "azp" else math.inf) for level in levels]
        while not run.done and (work := self._neediest(works, gap)):
            began = run.progress
            working = self._best_help(work)
            self._take_turn(working)
            work.spent += run.progress - began
            for other in works:
                self._lend(working, other)

    def _can_search(self, level: Level) -> bool:
        """With several periods, a limit on AZP has no search of its own: pricing makes the two orders one problem."""
        return level.order == "azp" or self._periods == 1 or level.azp_m == math.inf

    def _neediest(self, works: list[_Work], gap: float) -> _Work | None:
        """The widest gap goes first, discounted by the work already spent, or one hard level would starve the rest."""
        left = [work for work in works if self._is_open(work) and self._gap(work) > gap]
        spent = sum(work.spent for work in works)
        on_resilience = sum(work.spent for work in works if work.level.order == "resilience")
        order = "resilience" if on_resilience < max(_RESILIENCE_SHARE, 1 / len(works)) * spent else "azp"
        return max(
            [work for work in left if work.level.order == order] or left,
            key=lambda work: self._gap(work) / (work.spent + _SHARE_A_TURN) ** 0.5,
            default=None,
        )

    def _is_open(self, work: _Work) -> bool:
        """Whether work on this level's own search could still improve its bound."""
        if work.level.order == "resilience" and self._available[0] <= 0:
            return False
        return self._can_search(work.level) and not (work.search and work.search.is_stuck)

    def _best_help(self, work: _Work) -> _Work:
        """Whose search to advance for the sake of this level."""
        lender = work.lender
        if lender and self._is_open(lender) and self._front.best_for(work.level):
            return lender if self._gap(work) < _BORROWED_GAP * self._gap(lender) else work
        return work

    def _take_turn(self, work: _Work) -> None:
        run = self.run
        level = work.level
        until = run.progress + _SHARE_A_TURN
        if work.search is None:
            goal = goal_of(level, self._front, self._periods, self._relaxation.power_unit)
            work.search = LevelSearch(self._context, goal, self._front.best_for(level), self._branchers[level.order])
            while work.search.bound == -math.inf and not (run.done or work.search.is_stuck):
                work.search.step()
            return
        work.search.polish_incumbent()
        for _ in range(_STEPS_A_TURN * len(self._relaxation.periods)):
            work.search.step()
            if run.done or run.progress > until or work.search.is_stuck:
                break

    def _lend(self, lender: _Work, work: _Work) -> None:
        """Give a level what a search has proven, if that holds there and is better than what it has."""
        search = lender.search
        if not (search and math.isfinite(search.bound) and (work is lender or search.goal.most == math.inf)):
            return
        implied, better = (least_azp, max) if work.level.order == "azp" else (greatest_resilience, min)
        bound = better(work.bound, implied(search.goal, search.bound, work.level, self._available))
        if bound != work.bound:
            work.bound, work.lender = bound, lender
            self.run.send(LevelBound(work.level, bound))

    def _gap(self, work: _Work) -> float:
        """The relative gap between a level's best point and its bound, up to 1. Without a point, it is 1."""
        if (point := self._front.best_for(work.level)) is None:
            return 1.0
        ours = point.azp_m if work.level.order == "azp" else point.resilience
        return min(abs(ours - work.bound) / (abs(ours) + 1e-9), 1.0)
