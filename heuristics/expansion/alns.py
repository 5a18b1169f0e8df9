"""Adaptive large neighbourhood search, after Janssens, De Corte and Sörensen (2015)."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.expansion.parameters import AlnsParameters
from wdnopt.problems.expansion import Plan
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.runtime.messages import Statistics

_DESTROYED_PERCENT = (10, 20, 30, 40)


@dataclass
class Operator:
    """Picks pipes at random or, given their priorities, by GRASP. It keeps its own weight and statistics."""

    name: str
    priority: Floats | None
    share: float = 1.0
    weight: float = 1.0
    used: int = 0
    accepted: int = 0
    best: int = 0

    def order(self, pipes: Ints, list_size: int, rng: np.random.Generator) -> list[int]:
        """Draw all the pipes, one at a time, by roulette among the `list_size` of highest priority that are left."""
        if self.priority is None:
            return list(rng.permutation(pipes).tolist())
        weights = self.priority.tolist()
        waiting, drawn = sorted(rng.permutation(pipes).tolist(), key=lambda pipe: -weights[pipe]), []
        for draw in rng.random(len(waiting)).tolist():
            drawn.append(waiting.pop(_roulette((weights[pipe] for pipe in waiting[:list_size]), draw)))
        return drawn


def _roulette(weights: Iterable[float], draw: float) -> int:
    total = 0.0
    sums = [total := total + weight for weight in weights]
    return min(bisect.bisect(sums, draw * total), len(sums) - 1)


def _operators(checker: PlanChecker) -> tuple[list[Operator], list[Operator]]:
    cost = checker.problem.candidate_cost + 1e-12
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


def _repaired(checker: PlanChecker, plan: Plan, operator: Operator, list_size: int) -> Plan | None:
    """Add pipes until the plan is accepted, then clean it up. Pipes never raise risk, so this can bisect."""
    rng, order = checker.run.rng, operator.order(np.flatnonzero(~plan), list_size, checker.run.rng)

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
            dearest_first = np.argsort(-checker.problem.candidate_cost[built] * rng.lognormal(0, 0.5, len(built)))
            return checker.cleaned(trial, built[dearest_first].tolist())
    checker.run.evaluations += 1
    return None


def alns(checker: PlanChecker, parameters: AlnsParameters) -> None:
    """Make rounds of the paper's search until `patience` of them in a row bring nothing."""
    destroyers, repairers = _operators(checker)
    stale = 0
    while not checker.run.done and stale < parameters.patience and checker.best_cost > 0:
        before = checker.best_cost
        _round(checker, parameters, destroyers, repairers, checker.best if stale == 0 else None)
        stale = 0 if checker.best_cost < before else stale + 1


def _round(
    checker: PlanChecker,
    parameters: AlnsParameters,
    destroyers: list[Operator],
    repairers: list[Operator],
    current: Plan | None,
) -> None:
    run, cost, size, temperature = checker.run, checker.problem.cost, parameters.list_size, parameters.temperature
    for operator in destroyers + repairers:
        operator.weight = 1.0
    for iteration in range(parameters.iterations):
        if run.done:
            break
        hints = checker.listen()
        if current is None or hints:
            start = hints[-1] if hints else np.zeros(len(checker.problem.candidate_ids), dtype=bool)
            found = _repaired(checker, start, repairers[0], size)
            if found is not None and (current is None or cost(found) < cost(current)):
                checker.record(current := found)
            if current is None:
                continue
        destroy, repair = (
            group[_roulette((one.weight for one in group), run.rng.random())] for group in (destroyers, repairers)
        )
        trial, built = current.copy(), np.flatnonzero(current)
        trial[destroy.order(built, size, run.rng)[: math.ceil(destroy.share * len(built))]] = False
        found = _repaired(checker, trial, repair, size)
        rise = math.inf if found is None else cost(found) - cost(current)
        accepted = rise <= 0 or run.rng.random() < math.exp(-rise / temperature)
        is_best = found is not None and cost(found) < checker.best_cost
        if accepted and found is not None:
            checker.record(current := found)
            temperature *= parameters.cooling if rise > 0 else 1.0
        accepted &= rise != 0  # finding the same plan again earns nothing
        score = (
            parameters.improvement_score
            if is_best
            else parameters.accept_score
            if accepted
            else parameters.reject_score
        )
        for operator in (destroy, repair):
            operator.weight += (1 - parameters.decay) * (score - operator.weight)
            operator.used, operator.accepted, operator.best = (
                operator.used + 1,
                operator.accepted + accepted,
                operator.best + is_best,
            )
        if iteration % 25 == 0 or iteration == parameters.iterations - 1:
            keys = ("used", "accepted", "best", "weight")
            run.send(
                Statistics(
                    {"operators": {o.name: {key: getattr(o, key) for key in keys} for o in destroyers + repairers}}
                )
            )
