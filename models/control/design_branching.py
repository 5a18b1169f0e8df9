"""Chooses the decision on which to split a set of designs, for all periods at once, by pseudo-costs."""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.models.control.period_tree import PeriodTree
from wdnopt.problems.control import ControlProblem

_LEAST_MOVE = 1e-3  # a split that moves the periods' solutions less than this, on either side, does not cut them off
_LEAST_GAIN = 0.01  # of the gap: a side that gains nothing must not hide what the other side gains
_WORTH_A_SPLIT = 0.02  # of the gap: the mean gain below which a split does not repay doubling the trees
_MOST_GAIN = 3  # in gaps: what a period that is left without a solution counts as


@dataclass(frozen=True, eq=False)
class Half:
    """One side of a split of a set of designs."""

    allowed: Bools  # by decision and option
    decision: int
    side: int  # 0 for the lower options, and 1 for the upper
    moved: Floats  # by period: the weight that its relaxed solution gave to the options that are now left out
    before: Floats  # by period: the bound of that solution


def halves(allowed: Bools, trees: list[PeriodTree], decision: int, point: float) -> list[Half]:
    """The designs whose option lies up to `point`, and those above it."""
    upper = np.arange(allowed.shape[1]) > point
    before = np.array([tree.root_bound for tree in trees])
    made = []
    for side, kept in enumerate((~upper, upper)):
        own = allowed.copy()
        own[decision] &= kept
        made.append(Half(own, decision, side, np.array([tree.mix[decision, ~kept].sum() for tree in trees]), before))
    return made


class DesignBrancher:
    """A pseudo-cost is the mean rise of a period's bound for each unit of weight moved. All levels share them."""

    def __init__(self, problem: ControlProblem) -> None:
        self._gain, self._moved = np.zeros((2, len(problem.options), 2))  # by decision and side

    def learn(self, half: Half, period: int, bound: float, gap: float) -> None:
        if np.isfinite(half.before[period]):
            self._gain[half.decision, half.side] += np.clip(bound - half.before[period], 0, _MOST_GAIN * gap)
            self._moved[half.decision, half.side] += half.moved[period]

    def choose(self, allowed: Bools, trees: list[PeriodTree], share: Floats, gap: float) -> list[Half]:
        """The two halves of the split that promises most, or none if no split promises enough.

        A decision is a candidate if some period mixes its options, or if the periods disagree about it.
        """
        mean_option = np.tensordot(share, [tree.mix for tree in trees], 1) @ np.arange(allowed.shape[1])
        best = []
        best_score = _WORTH_A_SPLIT * gap
        for decision, point in enumerate(mean_option.tolist()):
            both = halves(allowed, trees, decision, point)
            if min(share @ half.moved for half in both) < _LEAST_MOVE:
                continue
            gains = [self._rate(half, trees, gap) * (share @ half.moved) for half in both]
            if (score := np.sqrt(np.clip(gains, _LEAST_GAIN * gap, gap).prod())) > best_score:
                best, best_score = both, score
        return best

    def _rate(self, half: Half, trees: list[PeriodTree], gap: float) -> float:
        """A side with no record yet is tried out, in the period that it moves most."""
        at = (half.decision, half.side)
        if not self._moved[at]:
            trial = trees[period := int(half.moved.argmax())].within(half.allowed, gap)
            trial.solve_root()
            self.learn(half, period, trial.root_bound, gap)
        return float(self._gain[at] / max(self._moved[at], _LEAST_MOVE))
