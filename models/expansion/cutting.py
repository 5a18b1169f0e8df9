"""Solves the cut model again and again, cutting off each plan that it proposes, until one is accepted."""

import math

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.models.expansion.cut_model import add_cover, cut_model, exclude
from wdnopt.models.expansion.enumeration import needed_candidates, relevant_candidates
from wdnopt.models.safe_milp import SafeMilp
from wdnopt.problems.expansion import Plan
from wdnopt.reliability.judge import Judge


class CuttingPlanes:
    def __init__(self, judge: Judge) -> None:
        self._judge, self._relevant = judge, relevant_candidates(judge.risk)
        self.model = cut_model(judge.risk, self._relevant)
        self._undecided = math.inf  # the least cost of a plan that was cut off without being refuted
        self._hits = np.zeros(len(self._relevant))

    def solve(self) -> None:
        """Send valid bounds until the best plan is proven optimal, or the run is over."""
        judge, run = self._judge, self._judge.run
        while not run.done:
            judge.listen()
            bound, values = SafeMilp(self.model, list(self.model.built.values())).solve(run, judge.best_cost)
            run.send("bound", min(bound, self._undecided, judge.best_cost))
            run.send("statistics", {"cuts": len(self.model.cuts)})
            if values is None:
                return
            plan = values > 0.5
            if judge.accepts(plan):
                judge.record(plan)  # nothing is cheaper, but for the rounding that the bound allows for
                return
            if not self._cut_off(plan):
                run.send("bound", min(self._undecided, judge.best_cost))
                return

    def _cut_off(self, plan: Plan) -> bool:
        """Cut the plan off, then follow cheap pipes across new cuts to an accepted one. False if no plan can do."""
        judge, risk, prices = self._judge, self._judge.risk, self._judge.problem.candidate_cost
        judge.run.send("hint", plan)
        if not any(risk.meets(plan, node) is False for node in range(len(risk.targets))):
            self._undecided = self._undecided if judge.refutes(plan) else min(self._undecided, judge.problem.cost(plan))
            exclude(self.model, plan)
            return True
        completed = plan.copy()
        for node in judge.run.rng.permutation(len(risk.targets)).tolist():
            trial = plan.copy()
            while risk.meets(trial, node) is False and not judge.run.done:
                if not (cover := self._cover(trial, node)).any():
                    return False
                add_cover(self.model, cover)
                self._hits += cover
                trial[np.where(cover, prices * judge.run.rng.lognormal(0, 0.2, len(prices)), np.inf).argmin()] = True
            completed |= trial
        if judge.accepts(completed):
            built = np.flatnonzero(completed)
            judge.record(judge.cleaned(completed, built[np.argsort(-prices[built])].tolist()))
        return True

    def _cover(self, plan: Plan, node: int) -> Bools:
        """Far candidates are tried first: they seldom help, so many are settled at once."""
        risk, run = self._judge.risk, self._judge.run
        run.evaluations += 1
        rank = np.argsort(risk.nearest_first(node))[risk.ends[len(risk.links) :]].min(axis=1)
        key = np.where(rank > 150, -rank, self._judge.problem.candidate_cost * run.rng.lognormal(0, 0.3, len(rank)))
        return needed_candidates(risk, plan, self._relevant & ~plan, node, key)
