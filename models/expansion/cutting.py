"""Solves the cut model again and again, cutting off each plan that it proposes, until one is accepted.

The model is a relaxation, so each of its optima is a lower bound, and the first that is accepted is optimal.
A plan with too high a risk is cut off by covers: sets of candidates of which every acceptable plan has at least one.
"""

import math

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.models.expansion.cut_model import add_cover, cut_model, exclude
from wdnopt.models.expansion.enumeration import needed_candidates, relevant_candidates
from wdnopt.models.safe_milp import SafeMilp
from wdnopt.problems.expansion import Plan
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.runtime.messages import Bound, Hint, Statistics

_FAR_RANK = 150  # a candidate is far from a critical node if this many nodes lie nearer to that node's supply path
# Costs are multiplied by log-normal noise of these spreads, so that repeated cuts and completions differ.
_COMPLETION_NOISE, _COVER_NOISE = 0.2, 0.3


class CuttingPlanes:
    def __init__(self, checker: PlanChecker) -> None:
        self._checker = checker
        self._relevant = relevant_candidates(checker.risk)
        self.model = cut_model(checker.risk, self._relevant)
        self._undecided = math.inf  # the least cost of a plan that was cut off without being refuted

    def solve(self) -> None:
        """Send valid bounds until the best plan is proven optimal, or the run is over."""
        checker, run = self._checker, self._checker.run
        while not run.done:
            checker.listen()
            bound, values = SafeMilp(self.model, list(self.model.built.values())).solve(run, checker.best_cost)
            run.send(Bound(min(bound, self._undecided, checker.best_cost)))
            run.send(Statistics({"cuts": len(self.model.cuts)}))
            if values is None:
                return
            plan = values > 0.5
            if checker.accepts(plan):
                checker.record(plan)  # nothing is cheaper, but for the rounding that the bound allows for
                return
            if not self._cut_off(plan):
                run.send(Bound(min(self._undecided, checker.best_cost)))
                return

    def add_first_covers(self) -> bool:
        """Add the covers that cut off the empty plan. Return False if they show that no plan can meet the limits."""
        nothing = np.zeros_like(self._relevant)
        return not self._breaks_risk_limit(nothing) or self._cut_off(nothing)

    def _breaks_risk_limit(self, plan: Plan) -> bool:
        risk = self._checker.risk
        return any(risk.meets(plan, node) is False for node in range(len(risk.targets)))

    def _cut_off(self, plan: Plan) -> bool:
        """Add cuts that exclude the plan. Return False if they show that no plan can meet the limits.

        For each node that fails, it adds a cover, builds a cheap pipe of that cover, and repeats until the node
        passes. That yields several cuts for one solve, and often an accepted plan.
        """
        checker = self._checker
        risk = checker.risk
        costs = checker.problem.candidate_cost
        checker.run.send(Hint(plan))
        if not self._breaks_risk_limit(plan):
            # It breaks a hydraulic limit, or its risk is too close to call. Neither says anything of other plans.
            if not checker.refutes(plan):
                self._undecided = min(self._undecided, checker.problem.cost(plan))
            exclude(self.model, plan)
            return True
        completed = plan.copy()
        for node in checker.run.rng.permutation(len(risk.targets)).tolist():
            trial = plan.copy()
            while risk.meets(trial, node) is False and not checker.run.done:
                if not (cover := self._cover(trial, node)).any():
                    return False
                add_cover(self.model, cover)
                noisy_costs = costs * checker.run.rng.lognormal(0, _COMPLETION_NOISE, len(costs))
                trial[np.where(cover, noisy_costs, np.inf).argmin()] = True
            completed |= trial
        if checker.accepts(completed):
            built = np.flatnonzero(completed)
            checker.record(checker.cleaned(completed, built[np.argsort(-costs[built])].tolist()))
        return True

    def _cover(self, plan: Plan, node: int) -> Bools:
        """A cover that the plan misses. Far candidates are tried first: they seldom help, so many go at once."""
        risk, run = self._checker.risk, self._checker.run
        run.evaluations += 1
        rank = np.argsort(risk.nearest_first(node))[risk.ends[len(risk.links) :]].min(axis=1)
        noisy_costs = self._checker.problem.candidate_cost * run.rng.lognormal(0, _COVER_NOISE, len(rank))
        key = np.where(rank > _FAR_RANK, -rank, noisy_costs)
        return needed_candidates(risk, plan, self._relevant & ~plan, node, key)
