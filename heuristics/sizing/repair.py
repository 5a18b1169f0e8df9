"""Makes an infeasible design feasible, by a local search that tries first the pipes which feed its broken limits."""

from collections.abc import Iterator

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.evaluator import Diagnosis
from wdnopt.problems.sizing import Design, SizingProblem

_BATCH_MERIT = 0.3  # of the best step's: the least that joins a batch
_RANKED_SINGLES = 20
_RANDOM_MOVES = 30
_LONGEST_CHASE = 12


def repair(search: Search, design: Design, patience: float = np.inf) -> Design | None:
    """Descend on the violation, with a random perturbation at each of up to `patience` dead ends."""
    problem, evaluator, rng = search.problem, search.evaluator, search.rng
    violation = evaluator.violation(design).amount
    best = design
    least = violation
    perturbations = 0
    while violation > 0 and not search.run.done:
        search.record_near(design, violation)
        for trial in _trials(search, design):
            if search.run.done:
                break
            if (found := evaluator.violation(trial).amount) < violation * (1 - 1e-4):
                design, violation = trial, found
                break
        else:
            if violation < least * (1 - 1e-3):
                best, least = design, violation
            if (perturbations := perturbations + 1) > patience:
                return None
            share = rng.random() ** 2
            design = best + rng.integers(-2, 3, len(best)) * (rng.random(len(best)) < share)
            design = design.clip(problem.smallest, problem.largest)
            violation = evaluator.violation(design).amount
    return design if violation == 0 else None


def _trials(search: Search, design: Design) -> Iterator[Design]:
    """Batches of the most promising steps, ever smaller, then single steps, then a chase, then random steps."""
    problem, rng = search.problem, search.rng
    if (diagnosis := search.evaluator.diagnose(design)) is not None:
        ranked, steps, count = _ranked_steps(problem, design, diagnosis)
        while count > 1:
            yield _stepped(problem, design, ranked[:count], steps[:count])
            count //= 2
        for place in range(min(len(ranked), _RANKED_SINGLES)):
            yield _stepped(problem, design, ranked[[place]], steps[[place]])
        if _speeding(problem, diagnosis).any():
            yield from _chase(search, design)
    for _ in range(_RANDOM_MOVES):
        decisions = rng.integers(len(design), size=rng.integers(1, 3))
        yield _stepped(problem, design, decisions, rng.choice([-2, -1, 1, 2], len(decisions)))


def _chase(search: Search, design: Design) -> Iterator[Design]:
    """Take batch after batch of the most promising steps, even while they make matters worse.

    In a loop, enlarging a pipe that runs too fast draws more water through its neighbours. One of those then runs too
    fast, or loses too much head. So no single step helps until the whole stretch has grown.
    """
    for _ in range(_LONGEST_CHASE):
        if (diagnosis := search.evaluator.diagnose(design)) is None:
            return
        ranked, steps, count = _ranked_steps(search.problem, design, diagnosis)
        if not count:
            return
        yield (design := _stepped(search.problem, design, ranked[:count], steps[:count]))


def _stepped(problem: SizingProblem, design: Design, decisions: Ints, steps: Ints) -> Design:
    trial = design.copy()
    trial[decisions] += steps
    return trial.clip(problem.smallest, problem.largest)


def _ranked_steps(problem: SizingProblem, design: Design, diagnosis: Diagnosis) -> tuple[Ints, Ints, int]:
    """The decisions that promise anything, from the best down; the step of each; and how many make a batch."""
    merit = _merit(problem, design, diagnosis)
    steps = np.sign(merit).astype(np.int64)
    merit = np.abs(merit) * ((design + steps >= problem.smallest) & (design + steps <= problem.largest))
    ranked = np.argsort(-merit)[: np.count_nonzero(merit)]
    return ranked, steps[ranked], int(np.count_nonzero(merit > _BATCH_MERIT * merit.max()))


def _speeding(problem: SizingProblem, diagnosis: Diagnosis) -> Bools:
    """By decision, whether any of its pipes breaks a limit on velocity or head loss."""
    return np.bincount(problem.decision_of, diagnosis.pipe_violation.clip(0)[problem.pipes]) > 0


def _merit(problem: SizingProblem, design: Design, diagnosis: Diagnosis) -> Floats:
    """How much each decision's next size up (positive) or down (negative) promises for its price."""
    network = problem.network
    head = diagnosis.head_m
    flow = diagnosis.flow_m3_s
    upstream, downstream = np.where(flow >= 0, [network.start, network.end], [network.end, network.start])
    inflow = np.bincount(downstream, np.abs(flow), len(head))
    share = np.abs(flow) / np.maximum(inflow[downstream], 1e-12)
    # Carry each node's deficit up the pipes that feed it, in proportion to their flows.
    deficit = np.sign(diagnosis.deficit_m) * np.sqrt(np.abs(diagnosis.deficit_m))
    carried = np.zeros(len(flow))
    for link in np.argsort(head[downstream]).tolist():
        if network.is_junction[downstream[link]] or network.is_tank[downstream[link]]:
            carried[link] = deficit[downstream[link]] * share[link]
            deficit[upstream[link]] += carried[link] * network.is_junction[upstream[link]]
    # A tank that is too low and does not fill even now can only be spared: by narrowing the pipes that drain it.
    is_draining = network.is_tank[upstream] & (inflow[upstream] == 0)
    carried -= is_draining * np.sqrt(diagnosis.deficit_m[upstream].clip(0))
    by_decision = np.bincount(problem.decision_of, (carried * np.abs(head[upstream] - head[downstream]))[problem.pipes])
    rows = np.arange(len(design))
    price = problem.option_cost[rows, np.minimum(design + 1, problem.largest)] - problem.option_cost[rows, design]
    merit = by_decision / (price.clip(0) + 0.01 * np.abs(price).mean() + 1e-9)
    # A pipe that runs too fast must grow, whatever it costs.
    return np.where(_speeding(problem, diagnosis), np.abs(merit).max() or 1.0, merit)
