"""The tasks that prove lower bounds for sizing."""

import math

from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System, build_system
from wdnopt.models.sizing.branch_and_bound import BranchAndBound
from wdnopt.models.sizing.root_domain import UnboundedError
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.run import Run


def _system(problem: SizingProblem) -> System:
    return merge_parallel(build_system(problem).tolerant())


def bound(run: Run, problem: SizingProblem, incumbent: Design | None, expect_designs: bool) -> None:
    try:
        tree = BranchAndBound(
            problem, _system(problem), run, math.inf if incumbent is None else problem.cost(incumbent)
        )
    except UnboundedError as error:
        run.send("note", f"The bound is weaker than usual: {error} are not modelled.")
        return
    tree.start_at_root(problem.least_cost)
    run.send("branching")
    tree.search()


def subtree(run: Run, problem: SizingProblem, incumbent: Design | None, nodes: bytes) -> None:
    tree = BranchAndBound(problem, _system(problem), run, math.inf if incumbent is None else problem.cost(incumbent))
    tree.start_at(nodes)
    run.send("branching")
    tree.search()
