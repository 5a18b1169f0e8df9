"""The tasks that prove lower bounds for sizing."""

import math
import time

import numpy as np

from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System, build_system
from wdnopt.models.network.root_domain import UnboundedError
from wdnopt.models.sizing.branch_and_bound import BranchAndBound
from wdnopt.models.sizing.path_bound import path_bound
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.run import Run

_TINY_LINKS = 12
_SMALL_LINKS = 70  # up to here branching has a chance to close the gap, and gets most of the time
_MOST_BRANCHED_LINKS = 600
_WAIT_SHARE, _MOST_WAIT_S = 0.1, 10.0


def _system(problem: SizingProblem) -> System:
    return merge_parallel(build_system(problem).tolerant())


def _cost(problem: SizingProblem, design: Design | None) -> float:
    return math.inf if design is None else problem.cost(design)


def _latest_cost(run: Run, problem: SizingProblem, cost: float) -> float:
    return min([cost, *(problem.cost(message.value) for message in run.received() if message.kind == "incumbent")])


def bound(run: Run, problem: SizingProblem, incumbent: Design | None, expect_designs: bool) -> None:
    """The path relaxation, for as long as it pays, and then branch and bound."""
    system, cost = _system(problem), _cost(problem, incumbent)
    while (
        expect_designs
        and cost == math.inf
        and run.progress < _WAIT_SHARE
        and run.elapsed < _MOST_WAIT_S
        and not run.done
    ):
        time.sleep(0.02)  # a first design sets the scale of the multipliers and the cutoff
        cost = _latest_cost(run, problem, cost)
    tree, links = None, len(system.start)
    try:
        if links <= _MOST_BRANCHED_LINKS or system.loosened:
            tree = BranchAndBound(problem, system, run, cost)
    except UnboundedError as error:
        run.send("note", f"The bound is weaker than usual: it does not model the network's {error}.")
    if tree is None or (links > _TINY_LINKS and not tree.is_empty):
        guess = cost if cost < math.inf else float(np.median(problem.option_cost, axis=1).sum())
        is_small = tree is not None and links <= _SMALL_LINKS
        until, worthwhile = (run.progress + 0.1, 0.01) if is_small else (0.97, 3e-4)
        proven = path_bound(system, run, problem.least_cost, guess, until, worthwhile)
        if proven > problem.option_cost.max(axis=1).sum() * (1 + 1e-6):
            run.send("bound", math.inf)
            return
    if tree is not None and run.progress < 0.7:
        tree.start_at_root(problem.least_cost)
        if links <= _SMALL_LINKS:
            run.send("branching")
        tree.search()


def subtree(run: Run, problem: SizingProblem, incumbent: Design | None, nodes: bytes) -> None:
    tree = BranchAndBound(problem, _system(problem), run, _cost(problem, incumbent))
    tree.start_at(nodes)
    run.send("branching")
    tree.search()
