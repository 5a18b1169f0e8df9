"""Adaptive large neighbourhood search, after Janssens, De Corte and Sörensen (2015).

Each iteration destroys part of the current plan, and repairs it by adding candidates until the limits are met.
The result becomes the current plan by the rule of simulated annealing. The operators that destroy and repair are
drawn by roulette, with weights that follow their recent success.

The paper's costs are lengths. So costs are measured here in metres of pipe at the candidates' mean price, which
gives its temperature the same meaning in every currency.
"""

import bisect
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.expansion.parameters import AlnsParameters
from wdnopt.problems.expansion import ExpansionProblem, Plan
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.runtime.messages import Statistics

_DESTROYED_PERCENT = (10, 20, 30, 40)  # of the pipes that are built
_CLEAN_UP_NOISE = 0.5  # the spread of log-normal noise on prices, so that clean-ups of one plan can end differently
_REPORT_EVERY = 25  # iterations


@dataclass
class Operator:
    """Picks pipes at random or, given their priorities, by GRASP. It keeps its own weight and statistics."""

    name: str
    priority: Floats | None  # by candidate
    share: float = 1.0  # of the built pipes, for an operator that destroys
    weight: float = 1.0
    used: int = 0
    accepted: int = 0
    best: int = 0

    def order(self, pipes: Ints, list_size: int, rng: np.random.Generator) -> list[int]:
        """Draw all the pipes, one at a time, by roulette among the `list_size` of highest priority that are left."""
        if self.priority is None:
            return list(rng.permutation(pipes).tolist())
        weights = self.priority.tolist()
        waiting = sorted(rng.permutation(pipes).tolist(), key=lambda pipe: -weights[pipe])
        drawn = []
        for draw in rng.random(len(waiting)).tolist():
            drawn.append(waiting.pop(_roulette((weights[pipe] for pipe in waiting[:list_size]), draw)))
        return drawn

    def destroyed(self, plan: Plan, list_size: int, rng: np.random.Generator) -> Plan:
        """The plan without this operator's share of its pipes, rounded up."""
        trial = plan.copy()
        built = np.flatnonzero(plan)
        trial[self.order(built, list_size, rng)[: math.ceil(self.share * len(built))]] = False
        return trial

    def reward(self, parameters: AlnsParameters, accepted: bool, is_best: bool) -> None:
        """Count one use, and move the weight towards the score of its outcome."""
        score = parameters.accept_score if accepted else parameters.reject_score
        self.weight += (1 - parameters.decay) * ((parameters.improvement_score if is_best else score) - self.weight)
        self.used += 1
        self.accepted += accepted
        self.best += is_best


def _roulette(weights: Iterable[float], draw: float) -> int:
    """The position that `draw`, from 0 to 1, falls on when each has a share in proportion to its weight."""
    sums = list(itertools.accumulate(weights))
    return min(bisect.bisect(sums, draw * sums[-1]), len(sums) - 1)


def _price_per_m(problem: ExpansionProblem) -> float:
    return float(problem.candidate_cost.sum() / problem.length_m.sum()) if problem.candidate_cost.any() else 1.0


def _rise_m(problem: ExpansionProblem, plan: Plan | None, other: Plan | None) -> float:
    """By how many metres of pipe the plan is dearer than the other. A missing plan counts as infinitely dear.

    It is rounded, so that plans of equal cost are equal whatever the currency does to the last digits of their sums.
    """
    if plan is None or other is None:
        return math.inf if plan is None else -math.inf
    return round((problem.cost(plan) - problem.cost(other)) / _price_per_m(problem), 6)


def operators(checker: PlanChecker) -> tuple[list[Operator], list[Operator]]:
    """The paper's 24 operators that destroy, and its 6 that repair."""
    cost = checker.problem.candidate_cost / _price_per_m(checker.problem) + 1e-12
    reliability = 1 - checker.problem.failure + 1e-12
    priorities = {
        "random": None,
        "cost": cost,
        "reliability": reliability,
        "1/cost": 1 / cost,
        "1/reliability": 1 / reliability,
        "reliability/cost": reliability / cost,
    }
    destroyers = [
        Operator(f"destroy {percent}% by {name}", priority, percent / 100)
        for name, priority in priorities.items()
        for percent in _DESTROYED_PERCENT
    ]
    return destroyers, [Operator(f"repair by {name}", priority) for name, priority in priorities.items()]


def repaired(checker: PlanChecker, plan: Plan, operator: Operator, list_size: int) -> Plan | None:
    """Add pipes in the operator's order until the plan is accepted, then drop those that it can do without.

    A pipe never raises a risk, so bisection finds how many the risks need. Hydraulic limits may need more.
    """
    rng = checker.run.rng
    order = operator.order(np.flatnonzero(~plan), list_size, rng)

    def extended(count: int) -> Plan:
        trial = plan.copy()
        trial[order[:count]] = True
        return trial

    enough = bisect.bisect(range(len(order) + 1), False, key=lambda count: checker.risk.meets_all(extended(count)))
    for count in range(enough, len(order) + 1):
        if checker.run.done:
            break
        if checker.accepts(trial := extended(count)):
            built = np.flatnonzero(trial)
            noisy_cost = checker.problem.candidate_cost[built] * rng.lognormal(0, _CLEAN_UP_NOISE, len(built))
            return checker.cleaned(trial, built[np.argsort(-noisy_cost)].tolist())
    checker.run.evaluations += 1
    return None


def alns(checker: PlanChecker, parameters: AlnsParameters) -> None:
    """Make rounds of the paper's search until `patience` of them in a row bring nothing."""
    destroyers, repairers = operators(checker)
    stale = 0
    while not checker.run.done and stale < parameters.patience and checker.best_cost > 0:
        before = checker.best
        _round(checker, parameters, destroyers, repairers, checker.best if stale == 0 else None)
        stale = 0 if _rise_m(checker.problem, checker.best, before) < 0 else stale + 1


def _record_if_best(checker: PlanChecker, plan: Plan | None) -> bool:
    if plan is None or _rise_m(checker.problem, plan, checker.best) >= 0:
        return False
    checker.record(plan)
    return True


def _round(
    checker: PlanChecker,
    parameters: AlnsParameters,
    destroyers: list[Operator],
    repairers: list[Operator],
    current: Plan | None,
) -> None:
    """One run of the paper's search, from `current` or from nothing. Other tasks' hints are repaired on the way."""
    run, problem = checker.run, checker.problem
    size = parameters.list_size
    temperature = parameters.temperature
    for operator in destroyers + repairers:
        operator.weight = 1.0
    for iteration in range(parameters.iterations):
        if run.done:
            break
        hints = checker.listen()
        if current is None or hints:
            start = hints[-1] if hints else np.zeros(len(problem.candidate_ids), dtype=bool)
            found = repaired(checker, start, repairers[0], size)
            if _rise_m(problem, found, current) < 0:
                current = found
                _record_if_best(checker, found)
            if current is None:
                continue
        destroy = destroyers[_roulette((one.weight for one in destroyers), run.rng.random())]
        repair = repairers[_roulette((one.weight for one in repairers), run.rng.random())]
        found = repaired(checker, destroy.destroyed(current, size, run.rng), repair, size)
        rise = _rise_m(problem, found, current)
        accepted = rise <= 0 or run.rng.random() < math.exp(-rise / temperature)
        is_best = _record_if_best(checker, found)
        if accepted:
            current = found
            temperature *= parameters.cooling if rise > 0 else 1.0
        accepted &= rise != 0  # finding the same plan again earns nothing
        for operator in (destroy, repair):
            operator.reward(parameters, accepted, is_best)
        if iteration % _REPORT_EVERY == 0 or iteration == parameters.iterations - 1:
            keys = ("used", "accepted", "best", "weight")
            counts = {one.name: {key: getattr(one, key) for key in keys} for one in destroyers + repairers}
            run.send(Statistics({"operators": counts}))
