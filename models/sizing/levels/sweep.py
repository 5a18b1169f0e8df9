"""The task that proves lower bounds on cost at levels of resilience.

Each level is a sizing problem with a limit on resilience. The levels take turns: first each in rising order, and then
whichever has the widest gap for the effort spent on it. A bound holds at every higher level too.
"""

import math
import time
from collections.abc import Sequence

from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.lagrangian.ascent.period_choice import seconds_of
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.levels.level_bounder import LevelBounder, SweepContext
from wdnopt.models.sizing.proving.design_audit import DesignAudit
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Excluded, Incumbent, LevelCost, LevelsWanted
from wdnopt.runtime.run import Run

_SWEEP_SHARE = 0.6  # of what is left of the run: for the levels that have had no turn
_LONGEST_TURN = 0.25  # of what is left
_LEAST_TURN = 0.02  # of the run, for a later turn, so that the last ones do not dwindle
_CLOSED_GAP = 1e-9
_WAIT_S = 0.05
_ANY_LEVEL = 0.5


def bound_levels(
    run: Run, problem: SizingProblem, levels: Sequence[tuple[float, float]], design: Design | None = None
) -> None:
    """Each level is a least resilience and the cost of the best design known there.

    The task sends `LevelCost` as each bound improves. It takes `LevelsWanted` in the place of its levels, and tests
    its relaxation on the accepted `design` and on each `Incumbent`. If that fails, it sends `Excluded` and ends.
    With every gap closed it waits for new levels, unless its budget is one of evaluations.
    """
    sweep = _Sweep(run, problem, levels, design)
    try:
        while not run.done:
            sweep.listen()
            if not sweep.take_turn():
                if run.budget is not None:
                    return
                time.sleep(_WAIT_S)
    except ExcludedError as error:
        run.send(Excluded(str(error), problem.least_cost))


class _Sweep:
    def __init__(
        self, run: Run, problem: SizingProblem, levels: Sequence[tuple[float, float]], design: Design | None
    ) -> None:
        self._run, self._problem = run, problem
        system = bounding_system(problem.with_resilience(_ANY_LEVEL))
        self._context = SweepContext(run, problem, system, seconds_of(run))
        self._costs = dict(levels)  # by level that is wanted
        self._bounds: dict[float, float] = {}  # by level that is or was wanted
        self._bounders: dict[float, LevelBounder] = {}
        self._audit = DesignAudit(run, problem.with_resilience(0.0))  # it measures the index, and sets no limit
        self._design = design
        self._raise(-math.inf, problem.least_cost)

    def listen(self) -> None:
        for message in self._run.received():
            match message:
                case LevelsWanted(levels):
                    self._costs = dict(levels)
                    for level, bound in list(self._bounds.items()):
                        self._raise(level, bound)
                    self._raise(-math.inf, self._problem.least_cost)
                case Incumbent(design):
                    self._design = design

    def take_turn(self) -> bool:
        """Return False if no level has a gap that a turn could narrow."""
        gaps = {level: 1 - self._bounds[level] / cost for level, cost in self._costs.items() if cost > 0}
        tried = {level: own for level, own in self._bounders.items() if own.turns}
        levels = [at for at, gap in gaps.items() if gap > _CLOSED_GAP and not (at in tried and tried[at].is_finished)]
        if not levels:
            return False
        left = 1 - self._run.progress
        if new := [level for level in levels if level not in tried]:
            level = min(new)
            share = left * _SWEEP_SHARE / max(len(new), 1 / _LONGEST_TURN)
        else:
            level = max(levels, key=lambda level: math.sqrt(gaps[level]) / tried[level].effort)
            share = max(left * min(_LONGEST_TURN, 1 / len(levels)), _LEAST_TURN)
        self._bounder(level).take_turn(self._costs[level], share)
        return True

    def _bounder(self, level: float) -> LevelBounder:
        """A new one starts from the multipliers of the nearest level. Those that are no longer wanted are let go."""

        def report(bound: float, prover: Prover | None) -> None:
            if prover is not None:
                self._audit.test(self._design, prover)
            self._raise(level, bound)

        if level not in self._bounders:
            started = [own for own in self._bounders.values() if own.root is not None]
            nearest = min(started, key=lambda own: abs(own.level - level), default=None)
            sharers = max(len(self._costs), 1)
            self._bounders[level] = LevelBounder(self._context, level, sharers, report)
            if nearest is not None:
                self._bounders[level].start_beside(nearest)
            for old in sorted(self._bounders.keys() - self._costs.keys())[: max(len(self._bounders) - sharers, 0)]:
                del self._bounders[old]
        return self._bounders[level]

    def _raise(self, level: float, bound: float) -> None:
        """Take a bound at a level, for that and all the higher ones that are wanted."""
        for higher in sorted(at for at in self._costs if at >= level):
            if bound > self._bounds.get(higher, -math.inf):
                self._bounds[higher] = bound
                self._run.send(LevelCost(higher, bound))
