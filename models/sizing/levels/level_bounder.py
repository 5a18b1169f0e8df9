"""Bounds the cost at one level of resilience, a turn at a time."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.hydraulics.system import System
from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate, fingerprint
from wdnopt.models.sizing.proving.bounds import is_tiny, tree_for
from wdnopt.models.sizing.rough_cost import rough_cost
from wdnopt.models.sizing.tree.branch_and_bound import BranchAndBound
from wdnopt.models.sizing.tree.design_judge import DesignJudge
from wdnopt.models.sizing.tree.enumeration import enumerate_designs, is_enumerable
from wdnopt.problems.sizing import SizingProblem
from wdnopt.runtime.messages import Bound, Message
from wdnopt.runtime.run import Run

_LEAST_STEPS = 120  # of a turn, whatever its share: with fewer, its proofs would take most of it
_FIRST_STEPS = 500  # of a turn, at most. Later ones may double the effort so far.
# Another level's multipliers go on at the step size of a root whose age is this over the levels' distance.
_AGE_BY_DISTANCE, _LEAST_AGE = 4.0, 120
_STEPS_BEFORE_BRANCHING, _WORTH_A_TURN = 2000, 0.05  # after so many, the root must gain this share of its gap in a turn
_ALL_LEAVES_BYTES = 3e8  # of all levels together
_ABOVE_COST = 1e-6  # the tree's cutoff lies this share above the known cost, so that it has to find a design itself
_END = 0.999


class _Turn(Run):
    """A stretch of another run, which looks to a prover or a tree like a whole run of its own."""

    def __init__(self, whole: Run, outbox: Callable[[Message], None]) -> None:
        self._whole = whole
        self.begin(1.0, 1)
        super().__init__(outbox=outbox)
        self.rng = whole.rng

    def begin(self, share: float, most_evaluations: int) -> None:
        """`share` is of the whole run."""
        self._share = share
        self._most_evaluations = most_evaluations
        self._first_progress = self._whole.progress
        self._first_evaluation = self._whole.evaluations

    @property
    def evaluations(self) -> int:
        return self._whole.evaluations - self._first_evaluation

    @evaluations.setter
    def evaluations(self, count: int) -> None:
        self._whole.evaluations = self._first_evaluation + count

    @property
    def elapsed(self) -> float:
        return self._whole.elapsed

    @property
    def seconds_left(self) -> float:
        return self._whole.seconds_left

    @property
    def progress(self) -> float:
        """The turn ends at the first of three limits: its share, its evaluations, and the end of the whole run."""
        spent = self._whole.progress - self._first_progress
        of_share = min(spent / self._share, self.evaluations / _LEAST_STEPS)
        of_evaluations = self.evaluations / self._most_evaluations
        of_whole_run = spent / max(1 - self._first_progress, 1e-9)
        return max(of_share, of_evaluations, of_whole_run)

    @property
    def done(self) -> bool:
        return self.progress >= 1 or self._whole.done


class SweepContext(NamedTuple):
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
        self, context: SweepContext, level: float, sharers: int, report: Callable[[float, Prover | None], None]
    ) -> None:
        run, problem, system, seconds = context
        self.level = level
        self._problem = problem.with_resilience(max(level, 0.0))
        self._report = report
        self._system = replace(system, resilience=system.resilience.tolerating(level) if system.resilience else None)
        self._turn = _Turn(run, self._receive)
        self._seconds = seconds / sharers
        self._prover = Prover(self._system, self._turn, self._take_proof)
        self._prover.most_bytes = _ALL_LEAVES_BYTES / sharers
        self.root: Certificate | None = None  # the last multipliers before any split, for another level to start from
        self.turns = 0
        self.effort = 1
        self.is_finished = False
        self._start: Certificate | None = None
        self._exact: BranchAndBound | DesignJudge | None = None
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
        self._turn.evaluations += 1  # so that even idle turns spend a budget
        self.effort += self._turn.evaluations
        self.turns += 1

    def _exact_method(self, cost: float) -> BranchAndBound | DesignJudge | None:
        problem, system = self._problem, self._system
        self._cutoff = cost * (1 + _ABOVE_COST)
        if is_tiny(system) and (tree := tree_for(problem, system, self._turn, self._cutoff)):
            tree.start_at_root(problem.least_cost)
            return tree
        return DesignJudge(problem, system, self._turn, self._cutoff) if is_enumerable(problem) else None

    def _search(self, exact: BranchAndBound | DesignJudge) -> None:
        if isinstance(exact, DesignJudge):  # it begins again at each turn, but remembers its verdicts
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

    def _take_proof(self, news: Certificate) -> None:
        if news.leaves[0].path == () and self._system.resilience:
            self.root = news
        self._report(self._prover.bound, self._prover)

    def _relax(self, cost: float) -> None:
        prover = self._prover
        prover.cutoff = cost
        if not prover.leaves:
            guess = cost if cost < math.inf else rough_cost(self._problem, self._system)
            prover.resume_or_start(self._start, guess, self._seconds)
            self._start = None
        if self._is_branching:
            prover.branch(_END)
        else:
            before = prover.bound
            prover.ascend(_END, -np.inf)
            is_slow = prover.bound - before < _WORTH_A_TURN * (cost - prover.bound)
            self._is_branching = is_slow and prover.leaves[()].steps >= _STEPS_BEFORE_BRANCHING
        self.is_finished = prover.bound == math.inf
