"""The one loop of `search`, an adaptive large neighbourhood search (Ropke and Pisinger, 2006).

Each iteration chooses an operator, applies it to the best design, judges the result, and scores the operator.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from wdnopt.heuristics.sizing.search.construction import construct
from wdnopt.heuristics.sizing.search.costs import ROUNDING
from wdnopt.heuristics.sizing.search.finishing import Finisher
from wdnopt.heuristics.sizing.search.operators.table import operators
from wdnopt.heuristics.sizing.search.selection import Selection
from wdnopt.heuristics.sizing.search.workspace import Operator, Workspace
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.problems.sizing import Design
from wdnopt.runtime.messages import Stalled, Statistics

# All by trial.
_CLEAR_GAIN = 1e-4  # of the best design's cost. It earns a reward of 1.
_NEAR = 0.002  # a design that is dearer by less than this share earns the small reward, as a slight gain does
_SMALL_REWARD = 0.3
# The search reports a stall, so that the driver can give its core to the bound, after so many iterations without a
# gain. It must also have run twice as long as its last gain took, plus this share of the run.
_STALL_ITERATIONS = 20
_STALL_SHARE = 0.15


def adaptive_search(search: Search, start: Design | None, table: Mapping[str, Operator] | None = None) -> None:
    """Search until the run is done. `table` replaces the usual operators."""
    run = search.run
    work = Workspace(search)
    table = operators() if table is None else table
    selection = Selection(table, run.total)
    finisher = Finisher(work)
    uses = Counter[str]()
    wins = Counter[str]()
    last_gain = 0.0
    design = construct(work, start)
    while not run.done:
        search.adopt_incumbent()
        name, effort = selection.choose({name: operator.weight(work) for name, operator in table.items()})
        began = run.spent
        to_beat = search.best_cost
        design = iterate(work, table[name].apply, design if search.best is None else search.best, effort)
        selection.update(name, run.spent - began, _reward(work, to_beat))

        has_won = search.best_cost < to_beat * (1 - ROUNDING)
        work.stale = 0 if has_won else work.stale + 1
        last_gain = run.progress if has_won else last_gain
        uses[name] += 1
        wins[name] += has_won
        run.send(Statistics({"iterations": uses.total(), "uses": dict(uses), "wins": dict(wins)}))

        has_had_time = run.progress > 2 * last_gain + _STALL_SHARE
        has_stalled = has_had_time and work.stale >= _STALL_ITERATIONS
        finisher.keep_up(is_urgent=has_stalled)
        if has_stalled:
            run.send(Stalled())
    finisher.finish()


def iterate(
    work: Workspace, apply: Callable[[Workspace, Design, float], Design], design: Design, effort: float
) -> Design:
    """Apply an operator, and have the judge check what would be the best design. Return the operator's result."""
    search, problem = work.search, work.problem
    work.forget_offers()
    result = apply(work, np.maximum(design, problem.smallest), effort)
    candidate = result if work.offered is None else work.offered
    if problem.cost(candidate) < search.best_cost and not work.run.done:
        work.judge.record_or_repair(candidate)
    if search.best is None and not work.run.done and work.rng.random() < 0.5:
        work.judge.record_or_repair(
            problem.largest
        )  # no model can see past a design that has no solution, or a cut-off zone
    return result


def _reward(work: Workspace, to_beat: float) -> float:
    cost = work.search.best_cost
    if cost < math.inf and cost < to_beat * (1 - _CLEAR_GAIN):
        return 1.0
    is_near = to_beat * (1 + ROUNDING) < work.offered_cost < to_beat * (1 + _NEAR)
    return _SMALL_REWARD if cost < to_beat * (1 - ROUNDING) or is_near else 0.0
