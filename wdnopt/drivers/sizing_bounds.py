"""The tasks that prove lower bounds for sizing."""

import contextlib
import math
import time

import numpy as np

from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.audit import ExcludedError, audit_system
from wdnopt.models.network.root_domain import UnboundedError
from wdnopt.models.sizing.lagrangian.path_bound import PERIODS_TRIED, path_bound
from wdnopt.models.sizing.tree.branch_and_bound import BranchAndBound
from wdnopt.models.sizing.tree.enumeration import enumerate_designs, is_enumerable
from wdnopt.models.sizing.tree.leaves import Leaves
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Bound, Branching, Excluded, Incumbent, Note
from wdnopt.runtime.run import Run

_TINY_LINKS = 12
_SMALL_LINKS = 70  # up to here branching has a chance to close the gap, and gets most of the time
_MOST_BRANCHED_LINKS = 600
_WAIT_SHARE, _MOST_WAIT_S = 0.1, 10.0


def _system(problem: SizingProblem) -> System:
    return merge_parallel(build_system(problem).tolerant())


class _Incumbents:
    """The best accepted design that a task has heard of. Each in turn tests what every relaxation assumes."""

    def __init__(self, run: Run, problem: SizingProblem, design: Design | None) -> None:
        self._run, self._problem, self.design = run, problem, design
        self._system, self._evaluator = build_system(problem).tolerant(), EpanetEvaluator(problem, Run(), True)
        self._tested: Design | None = None

    @property
    def cost(self) -> float:
        return math.inf if self.design is None else self._problem.cost(self.design)

    def listen(self) -> None:
        for message in self._run.received():
            if isinstance(message, Incumbent):
                self.design = message.solution

    def wait_for_one(self) -> None:
        """A first design sets the scale of the multipliers and the cutoff."""
        run = self._run
        while self.design is None and run.progress < _WAIT_SHARE and run.elapsed < _MOST_WAIT_S and not run.done:
            time.sleep(0.02)
            self.listen()

    def test(self) -> None:
        """Raise ExcludedError if the latest design has a state that the system does not allow."""
        self.listen()
        if self.design is not None and self.design is not self._tested:
            self._tested, system = self.design, self._system
            periods = system.critical_periods(PERIODS_TRIED)
            left = {key for key, period in system.period_of.items() if period in periods}
            states = (state for state in self._evaluator.states(self.design) if state.key in left)
            with contextlib.suppress(UnsolvableError):
                audit_system(self._problem.network, system, self.design, states)


def bound(run: Run, problem: SizingProblem, incumbent: Design | None, expect_designs: bool) -> None:
    """The path relaxation for as long as it pays, then branch and bound or, where that cannot be, enumeration."""
    system, incumbents = _system(problem), _Incumbents(run, problem, incumbent)
    if expect_designs:
        incumbents.wait_for_one()
    tree, links, proven = None, len(system.start), problem.least_cost
    try:
        if links <= _MOST_BRANCHED_LINKS or system.unmodelled:
            tree = BranchAndBound(problem, system, run, incumbents.cost)
    except UnboundedError as error:
        if not is_enumerable(problem):
            run.send(Note(f"The bound is weaker than usual: it does not model the network's {error}."))
    try:
        if tree is None or (links > _TINY_LINKS and not tree.is_empty):
            is_brief = is_enumerable(problem) if tree is None else links <= _SMALL_LINKS
            proven = _path_bound(run, problem, system, incumbents, is_brief)
        if proven == math.inf:
            run.send(Bound(math.inf))
            return
        if tree is not None and run.progress < 0.7:
            if incumbents.design is not None:
                tree.adopt(incumbents.design)
            tree.start_at_root(problem.least_cost)
            if links <= _SMALL_LINKS:
                run.send(Branching())
            tree.search()
            return
    except ExcludedError as error:
        run.send(Excluded(str(error), proven))
    if is_enumerable(problem):
        enumerate_designs(problem, Leaves(problem, system, run, incumbents.cost), run)


def _path_bound(run: Run, problem: SizingProblem, system: System, incumbents: _Incumbents, is_brief: bool) -> float:
    """Infinite where the bound passes the dearest design, which proves that there is none."""
    guess = float(np.median(problem.option_cost, axis=1).sum()) if incumbents.design is None else incumbents.cost
    until, worthwhile = (run.progress + 0.1, 0.01) if is_brief else (0.97, 3e-4)
    proven = path_bound(system, run, problem.least_cost, guess, until, worthwhile, incumbents.test)
    return math.inf if proven > problem.option_cost.max(axis=1).sum() * (1 + 1e-6) else proven


def subtree(run: Run, problem: SizingProblem, incumbent: Design | None, nodes: bytes) -> None:
    tree = BranchAndBound(problem, _system(problem), run)
    try:
        if incumbent is not None:
            tree.adopt(incumbent)
        tree.start_at(nodes)
        run.send(Branching())
        tree.search()
    except ExcludedError as error:
        run.send(Excluded(str(error), problem.least_cost))
