"""The paper's enumeration of plans, cheapest first, with pruning."""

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

_OPEN_NODES = 500_000


@dataclass(frozen=True, eq=False, slots=True)
class _Node:
    """The plans that hold all that is built, and any of what is free."""

    bound: float
    built: Plan
    free: Bools


def relevant_candidates(risk: Risk) -> Bools:
    """Those on some path from a source to a critical node. The rest can still help with limits or a truncated model."""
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
    run, free = checker.run, relevant_candidates(checker.risk)
    tree, next_report = OpenNodes([_Node(0.0, np.zeros_like(free), free)], _OPEN_NODES), 0.0
    while tree and not run.done:
        node = tree.pop()
        if node.bound < checker.best_cost:
            tree.push(_children(checker, node, tree))
        if run.elapsed >= next_report:
            next_report = run.elapsed + 0.25
            checker.listen()
            run.send(Bound(min(tree.bound, checker.best_cost)))
    run.send(Bound(min(tree.bound, checker.best_cost)))


def _children(checker: PlanChecker, node: _Node, tree: OpenNodes[_Node]) -> list[_Node]:
    risk, prices, cost = checker.risk, checker.problem.candidate_cost, checker.problem.cost(node.built)
    if checker.accepts(node.built):
        checker.record(node.built)
        return []
    if not checker.refutes(node.built):
        tree.close(cost)
    free = node.free & (cost + prices < checker.best_cost)
    failing = [critical for critical in range(len(risk.targets)) if risk.meets(node.built, critical) is False]
    if any(risk.meets(node.built | free, critical) is False for critical in failing):
        return []  # not even all that is left would do
    covers = [needed_candidates(risk, node.built, free, critical, prices) for critical in failing] or [free]
    # Any better plan has a first pipe from the smallest cover, and at least the cheapest one of each.
    free, children = free.copy(), []
    cover = np.flatnonzero(min(covers, key=np.count_nonzero))
    for pipe in cover[np.argsort(prices[cover])]:
        built, free[pipe] = node.built.copy(), False
        built[pipe] = True
        further = max((prices[other & free].min(initial=np.inf) for other in covers if not other[pipe]), default=0.0)
        if (bound := max(node.bound, cost + prices[pipe] + further)) < checker.best_cost:
            children.append(_Node(bound, built, free.copy()))
    return children


def needed_candidates(risk: Risk, plan: Plan, free: Bools, node: int, key: np.ndarray) -> Bools:
    """Free candidates of which one is needed to meet the node's limit, whatever other free ones are.

    Starting from a plan that breaks the limit, it builds all that it can, least key first, while that stays broken.
    """
    grown, pipes = plan.copy(), np.flatnonzero(free)

    def grow(pipes: np.ndarray) -> None:
        grown[pipes] = True
        if risk.meets(grown, node) is not False:
            grown[pipes] = False
            if len(pipes) > 1:
                grow(pipes[: len(pipes) // 2])
                grow(pipes[len(pipes) // 2 :])

    grow(pipes[np.argsort(key[pipes], kind="stable")])
    return free & ~grown
