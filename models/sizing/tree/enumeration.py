"""Judges every design in order of cost. It assumes nothing of the network, so it closes the gap on any tiny one."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from wdnopt.models.sizing.proof import Enumeration
from wdnopt.models.sizing.tree.design_judge import DesignJudge
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Bound, Proven
from wdnopt.runtime.run import Run

MOST_DESIGNS = 1e6
_REPORT_INTERVAL_S = 0.25


def is_enumerable(problem: SizingProblem) -> bool:
    return bool(np.log(problem.option_count).sum() <= math.log(MOST_DESIGNS))


def designs_by_cost(problem: SizingProblem) -> Iterator[Design]:
    """Each design once, by the rising cost of its pipes and pumps. Its sites and its energy come on top of that.

    A design is a rank in price for each decision. Its successors raise one rank, at or after the last that was raised.
    """
    cost = problem.option_cost
    decisions = np.arange(len(problem.option_count))
    by_price = np.argsort(np.where(np.arange(cost.shape[1]) < problem.option_count[:, None], cost, np.inf), axis=1)
    heap = [(0.0, 0, (0,) * len(decisions))]
    while heap:
        _, last, ranks = heapq.heappop(heap)
        yield by_price[decisions, ranks]
        for decision in range(last, len(ranks)):
            if ranks[decision] + 1 < problem.option_count[decision]:
                raised = (*ranks[:decision], ranks[decision] + 1, *ranks[decision + 1 :])
                heapq.heappush(heap, (problem.cost_of_options(by_price[decisions, raised]), decision, raised))


def enumerate_designs(problem: SizingProblem, judge: DesignJudge, run: Run) -> float:
    """Send, as the bound, what the next design's options cost: no later design costs less. Return the last bound."""
    run.send(Proven(Enumeration()))
    next_report = 0.0
    reached = math.inf
    for design in designs_by_cost(problem):
        of_options = problem.cost_of_options(design)
        if run.done or of_options >= judge.incumbent_cost:
            reached = of_options
            break
        if run.elapsed >= next_report:
            next_report = run.elapsed + _REPORT_INTERVAL_S
            run.send(Bound(min(of_options, judge.borderline_cost)))
        run.evaluations += 1
        judge.judge(design)
    run.send(Bound(bound := min(reached, judge.incumbent_cost, judge.borderline_cost)))
    return bound
