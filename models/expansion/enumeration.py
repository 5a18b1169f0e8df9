"""Enumerates plans, cheapest first, by branching on covers.

The method is our own. The exact method of Janssens, De Corte and Sörensen (2015) takes or leaves each candidate in
turn, and prunes only by cost. Both find the optimum, but this one has a bound at any time.

A new pipe never raises a risk. So a plan that breaks a limit yields a cover: a set of candidates of which one more
must be built. The search branches on which pipe of the smallest cover is the first to be built.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from wdnopt.arrays import Bools
from wdnopt.models.tree_search import OpenNodes
from wdnopt.problems.expansion import Plan
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.reliability.reduction_kernel import SOURCE
from wdnopt.reliability.risk import Risk
from wdnopt.runtime.messages import Bound

_OPEN_NODES = 500_000  # past this many the tree dives, to hold its memory
_REPORT_EVERY_S = 0.25


@dataclass(frozen=True, eq=False, slots=True)
class _PlanNode:
    """The plans that hold all that is built, and any of what is free."""

    bound: float
    built: Plan
    free: Bools


def relevant_candidates(risk: Risk) -> Bools:
    """By candidate: whether it lies on some path from a source to a critical node.

    With hydraulic limits or `max_failures`, a pipe can help from anywhere, so then all are relevant.
    """
    problem = risk.problem
    if problem.limits is not None or problem.max_failures is not None:
        return np.ones(len(problem.candidate_ids), dtype=bool)
    graph = nx.Graph(risk.ends.tolist())
    # Tie every critical node to the source: what then shares a block with a tie lies on such a path.
    graph.add_edges_from([(SOURCE, -1), *((-1, int(target)) for target in risk.targets)])
    block = next(nodes for nodes in nx.biconnected_components(graph) if {SOURCE, -1} <= nodes)
    ends = risk.ends[len(risk.links) :]
    return np.isin(ends, list(block)).all(axis=1) & (ends[:, 0] != ends[:, 1])


def enumerate_plans(checker: PlanChecker) -> None:
    """Sends valid bounds as it goes. When the tree is exhausted, the bound is the optimum."""
    run = checker.run
    free = relevant_candidates(checker.risk)
    tree = OpenNodes([_PlanNode(0.0, np.zeros_like(free), free)], _OPEN_NODES)
    next_report = 0.0
    while tree and not run.done:
        node = tree.pop()
        if node.bound < checker.best_cost:
            tree.push(_children(checker, node, tree))
        if run.elapsed >= next_report:
            next_report = run.elapsed + _REPORT_EVERY_S
            checker.listen()
            run.send(Bound(min(tree.bound, checker.best_cost)))
    run.send(Bound(min(tree.bound, checker.best_cost)))


def _children(checker: PlanChecker, node: _PlanNode, tree: OpenNodes[_PlanNode]) -> list[_PlanNode]:
    risk = checker.risk
    costs = checker.problem.candidate_cost
    cost = checker.problem.cost(node.built)
    if checker.accepts(node.built):
        checker.record(node.built)
        return []
    if not checker.refutes(node.built):
        tree.close(cost)
    free = node.free & (cost + costs < checker.best_cost)
    failing = [critical for critical in range(len(risk.targets)) if risk.meets(node.built, critical) is False]
    if any(risk.meets(node.built | free, critical) is False for critical in failing):
        return []  # not even all that is left would do
    covers = [needed_candidates(risk, node.built, free, critical, costs) for critical in failing] or [free]
    # Each child builds one pipe of the smallest cover, and rules out the cheaper ones. It must still pay for
    # a pipe of every cover that this pipe is not in, so its bound adds the dearest of those covers' cheapest pipes.
    free = free.copy()
    children = []
    cover = np.flatnonzero(min(covers, key=np.count_nonzero))
    for pipe in cover[np.argsort(costs[cover])]:
        built = node.built.copy()
        free[pipe] = False
        built[pipe] = True
        further = max((costs[other & free].min(initial=np.inf) for other in covers if not other[pipe]), default=0.0)
        if (bound := max(node.bound, cost + costs[pipe] + further)) < checker.best_cost:
            children.append(_PlanNode(bound, built, free.copy()))
    return children


def needed_candidates(risk: Risk, plan: Plan, free: Bools, node: int, key: np.ndarray) -> Bools:
    """A cover: free candidates of which at least one must be added to the plan for the node to meet its limit.

    The plan must break that limit. Candidates are added to it, least `key` first, as long as the limit stays broken,
    and those that are left are the cover. Runs of candidates are tried at once, and halved where they meet the limit.
    """
    grown = plan.copy()
    pipes = np.flatnonzero(free)

    def grow(pipes: np.ndarray) -> None:
        grown[pipes] = True
        if risk.meets(grown, node) is not False:
            grown[pipes] = False
            if len(pipes) > 1:
                grow(pipes[: len(pipes) // 2])
                grow(pipes[len(pipes) // 2 :])

    grow(pipes[np.argsort(key[pipes], kind="stable")])
    return free & ~grown
