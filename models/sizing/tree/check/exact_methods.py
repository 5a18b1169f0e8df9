"""Rechecks what the exact methods have proven: the tree by its steps, and an enumeration by doing it again."""

import math

from wdnopt.hydraulics.system import System
from wdnopt.models.network.first_ranges import UnboundedError
from wdnopt.models.sizing.lagrangian.check.checker import bound_outside, stated_cores
from wdnopt.models.sizing.lagrangian.statement.core import skeleton_of
from wdnopt.models.sizing.proof import Proof
from wdnopt.models.sizing.tree.check.plain_boxes import holds_nothing, root_box
from wdnopt.models.sizing.tree.check.tree_checker import shown_by_steps
from wdnopt.models.sizing.tree.design_judge import DesignJudge
from wdnopt.models.sizing.tree.enumeration import enumerate_designs, is_enumerable
from wdnopt.models.sizing.tree.rule_pruning import RulePruner
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

TOLERANCE = 1e-4  # of a claim: how far the recomputed bound may fall short of it
_AIM = 2e-5  # and how far below it the tree's steps are followed to, which leaves room for their rounding


def shown_by_exact_methods(problem: SizingProblem, system: System, proof: Proof) -> float:
    """A valid lower bound, which for a true proof is near its own. Raises ValueError for a proof that does not fit."""
    if not 0 <= proof.bound < math.inf:
        raise ValueError("it states a bound that is not a cost")
    shown = -math.inf
    if proof.steps or proof.fixed is not None:
        shown = _shown_by_tree(problem, system, proof, proof.bound * (1 - _AIM))
    if proof.is_enumerated and is_enumerable(problem) and shown < proof.bound * (1 - 2 * _AIM):
        shown = max(shown, enumerate_designs(problem, DesignJudge(problem, system, Run(), proof.bound), Run()))
    return shown


def _shown_by_tree(problem: SizingProblem, system: System, proof: Proof, target: float) -> float:
    try:
        root = root_box(system)
    except UnboundedError:
        raise ValueError("it has a tree, which this problem cannot have") from None
    if root is None:
        return target
    if proof.fixed is not None and proof.lagrangian is not None:
        cores = stated_cores(system, proof.lagrangian)
        target = min(target, bound_outside(cores, proof.lagrangian, proof.fixed))
        with_periods = list(zip(proof.lagrangian.periods, cores, strict=True))
        proof.fixed.narrow(system, skeleton_of(system), with_periods, (root.allowed[0], root.flow[0], root.head[0]))
    if holds_nothing(root)[0]:
        return target
    judge = DesignJudge(problem, system, Run(), target)

    def judged(design: Design) -> float:
        judge.judge(design)
        return min(judge.incumbent_cost, judge.borderline_cost)

    return shown_by_steps(system, RulePruner(problem, system), root, proof.steps, target, judged)
