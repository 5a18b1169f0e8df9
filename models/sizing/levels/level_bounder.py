"""Bounds the cost at one level of resilience, a turn at a time."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdnopt.hydraulics.system import System
from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.lagrangian.ascent.periods import bounding_periods, entries_for, knots_for
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate, fingerprint
from wdnopt.models.sizing.proving.bounds import is_tiny, tree_for
from wdnopt.models.sizing.rough_cost import rough_cost
from wdnopt.models.sizing.tree.branch_and_bound import BranchAndBound
from wdnopt.models.sizing.tree.enumeration import enumerate_designs, is_enumerable
from wdnopt.models.sizing.tree.leaves import Leaves
from wdnopt.problems.sizing import SizingProblem
from wdnopt.runtime.messages import Bound, Message
from wdnopt.runtime.run import Run

_LEAST_STEPS = 120  # of a turn, whatever its share: with fewer, its proofs would take most of it
_FIRST_STEPS = 500  # of a turn, at most. Later ones may double the effort so far.
# Another level's multipliers go on at the pace of a root whose age is this over the distance between the levels.
_AGE_BY_DISTANCE, _LEAST_AGE = 4.0, 120
_STEPS_BEFORE_BRANCHING, _WORTH_A_TURN = 2000, 0.05  # after so many, the root must gain this share of its gap in a turn
_ALL_LEAVES_BYTES = 3e8  # of all levels together
_ABOVE_COST = 1e-6  # the tree's cutoff lies this share above the known cost, so that it has to find a design itself
_END = 0.999


class _Turn(Run):
    """Part of another run: a share of its budget or a number of evaluations, whichever ends first.

    Reading its progress charges the whole run with its evaluations.
    """

    def __init__(self, whole: Run, outbox: Callable[[Message], None]) -> None:
        super().__init__(outbox=outbox)
        self.rng, self._whole = whole.rng, whole
        self.begin(1.0, 1)

    def begin(self, share: float, evaluations: int) -> None:
        self._share = share
        self._most = evaluations
        self._began = self._whole.progress
        self.evaluations, self._before = 0, self._whole.evaluations

    def end(self) -> int:
        """Charge the whole run with the turn's evaluations and one more, so that even idle turns spend a budget."""
        self._whole.evaluations = self._before + self.evaluations + 1
        return self.evaluations + 1

    @property
    def elapsed(self) -> float:
        return self._whole.elapsed

    @property
    def seconds_left(self) -> float:
        return self._whole.seconds_left

    @property
    def progress(self) -> float:
        self._whole.evaluations = self._before + self.evaluations
        spent = self._whole.progress - self._began
        left = max(1 - self._began, 1e-9)
        own = min(spent / self._share, self.evaluations / _LEAST_STEPS)
        return max(own, spent / left, self.evaluations / self._most)

    @property
    def done(self) -> bool:
        return self.progress >= 1 or self._whole.done


class Setting(NamedTuple):
    """What all levels have in common."""

    run: Run
    problem: SizingProblem
    system: System  # a bounding system with any limit on resilience
    seconds: float  # of the whole run


class LevelBounder:
    """One of so many `sharers` of a run. `report` is given each bound, and the prover if it comes from the Lagrangian.

    On a tiny network the Lagrangian alternates with a method that can close the gap: the tree, or enumeration.
    """

    def __init__(
        self, setting: Setting, level: float, sharers: int, report: Callable[[float, Prover | None], None]
    ) -> None:
        run, problem, system, seconds = setting
        self.level = level
        self._problem = problem.with_resilience(max(level, 0.0))
        self._report = report
        self._system = replace(system, resilience=system.resilience.tolerating(level) if system.resilience else None)
        self._turn = _Turn(run, self._receive)
        self._seconds, self._most_bytes = seconds / sharers, _ALL_LEAVES_BYTES / sharers
        self.root: Certificate | None = None  # the last multipliers before any split, for another level to start from
        self.turns = 0
        self.effort = 1
        self.is_finished = False
        self._start: Certificate | None = None
        self._exact: BranchAndBound | Leaves | None = None
        self._is_branching = False
        self._cutoff = math.inf

    def start_beside(self, other: "LevelBounder") -> None:
        assert other.root is not None
        leaf = other.root.leaves[0]
        distance = abs(other.level - self.level)
        age = int(min(leaf.steps, max(_AGE_BY_DISTANCE / distance, _LEAST_AGE)))
        self._start = replace(other.root, problem=fingerprint(self._system), leaves=(replace(leaf, steps=age),))

    def take_turn(self, cost: float, share: float) -> None:
        """`cost` is that of the best known design, and `share` is of the whole run."""
        self._turn.begin(share, max(self.effort, _FIRST_STEPS))
        if not self.turns:
            self._exact = self._exact_method(cost)
        if self._exact is not None and self.turns % 2 == 0:
            self._search(self._exact)
        else:
            self._relax(cost)
        self.turns, self.effort = self.turns + 1, self.effort + self._turn.end()

    def _exact_method(self, cost: float) -> BranchAndBound | Leaves | None:
        problem = self._problem
        system = self._system
        self._cutoff = cost * (1 + _ABOVE_COST)
        if is_tiny(system) and (tree := tree_for(problem, system, self._turn, self._cutoff)):
            tree.start_at_root(problem.least_cost)
            return tree
        return Leaves(problem, system, self._turn, self._cutoff) if is_enumerable(problem) else None

    def _search(self, exact: BranchAndBound | Leaves) -> None:
        if isinstance(exact, Leaves):  # it begins again at each turn, but remembers its verdicts
            enumerate_designs(self._problem, exact, self._turn)
            self.is_finished = not self._turn.done
        else:
            exact.search()
            self.is_finished = not exact.open_nodes

    def _receive(self, message: Message) -> None:
        if isinstance(message, Bound):
            if self._cutoff < math.inf and message.value >= self._cutoff:
                raise ExcludedError(f"at a resilience of {self.level:.4f}")
            self._report(message.value, None)

    @cached_property
    def _prover(self) -> Prover:
        prover = Prover(self._system, self._turn, self._take_proof)
        prover.most_bytes = self._most_bytes
        return prover

    def _take_proof(self, news: Certificate) -> None:
        if news.leaves[0].path == () and self._system.resilience:
            self.root = news
        self._report(self._prover.bound, self._prover)

    def _relax(self, cost: float) -> None:
        prover, system = self._prover, self._system
        prover.cutoff = cost
        if not prover.leaves:
            guess = cost if cost < math.inf else rough_cost(self._problem, system)
            if self._start is None or not prover.resume(self._start, guess):
                periods = bounding_periods(system, prover.skeleton, self._seconds)
                knots = knots_for(self._seconds, prover.skeleton, periods)
                prover.start(periods, guess, entries_for(self._seconds, prover.skeleton), knots)
            self._start = None
        if self._is_branching:
            prover.branch(_END)
        else:
            before = prover.bound
            prover.ascend(_END, -np.inf)
            is_slow = prover.bound - before < _WORTH_A_TURN * (cost - prover.bound)
            self._is_branching = is_slow and prover.leaves[()].steps >= _STEPS_BEFORE_BRANCHING
        self.is_finished = prover.bound == math.inf
