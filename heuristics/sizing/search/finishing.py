"""Sees to it that the search's best design leaves no evident saving, and keeps back the time that this takes."""

import numpy as np

from wdnopt.heuristics.sizing.reduction import Reduction
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design
from wdnopt.runtime.messages import Reduced

# All are choices.
_RUNNING_SHARE = 0.05  # of what is spent so far, at most, goes to reducing designs that may yet be beaten
_MOST_HELD_BACK = 0.1  # of the run. Where a reduction would take longer, none is planned for.
_SAMPLE_TRIALS = 5  # by which the time for all of them is first judged
_SAMPLE_SHARE = 0.005  # of the run, after which the sample ends early


class Finisher:
    """Time is in the unit of `Run.spent`."""

    def __init__(self, work: Workspace) -> None:
        self._work, self._run = work, work.run
        self._reduced: Design | None = None
        self._spent = 0.0
        self._trials = 0

    def keep_up(self, is_urgent: bool) -> None:
        """Between iterations, reduce the best design if that is cheap. The driver may end the search at any time."""
        run, best = self._run, self._work.search.best
        if best is None or self._is_reduced(best):
            return
        if not self._trials:
            self._reduce(best, _SAMPLE_SHARE * run.total, _SAMPLE_TRIALS)
        reduction = Reduction(self._work.problem, best)
        a_trial = self._spent / max(self._trials, 1)
        expected = 2 * len(reduction.reductions()) * a_trial  # a change that is made calls for a second round
        if expected > _MOST_HELD_BACK * run.total:
            needed = 2 * a_trial if reduction.ties() else 0.0  # for the one trial that takes the larger bores together
        else:
            needed = 2 * (expected + a_trial)
        run.held_back = min(needed / run.total, _MOST_HELD_BACK)
        allowance = _RUNNING_SHARE * run.spent - self._spent
        if is_urgent or expected < allowance:
            self._reduce(self._work.search.best, np.inf if is_urgent else 2 * allowance)

    def finish(self) -> None:
        self._run.held_back = 0.0
        self._work.search.adopt_incumbent()
        self._reduce(self._work.search.best)

    def _is_reduced(self, design: Design) -> bool:
        return self._reduced is not None and np.array_equal(design, self._reduced)

    def _reduce(self, design: Design | None, allowance: float = np.inf, most_trials: float = np.inf) -> None:
        run, search = self._run, self._work.search
        began = run.spent
        if design is None or self._is_reduced(design):
            return
        reduction = Reduction(search.problem, design)

        def is_over() -> bool:
            has_overspent = reduction.trials > 0 and run.spent - began > allowance
            return run.done or has_overspent or reduction.trials >= most_trials

        is_complete = reduction.run(self._work.judge.passes, is_over)
        self._spent += run.spent - began
        self._trials += reduction.trials
        search.record(reduction.design)
        if is_complete and reduction.design.tobytes() not in search.rejected:
            search.best = self._reduced = reduction.design  # it may have larger bores at the same cost
            run.send(Reduced(reduction.design))
