"""RELAXATION: a Pyomo MILP over the candidates, to which each plan that breaks a limit adds cuts."""

import math
from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from wdnopt.arrays import Bools
from wdnopt.problems.expansion import Plan
from wdnopt.reliability.reduction_kernel import SOURCE
from wdnopt.reliability.risk import Risk

_LIMIT_MARGIN = 1e-6  # each limit is widened by this share, so that rounding never cuts off a plan that meets it
_MOST_COEFFICIENT = 2.0  # any coefficient above 1 forbids its pipe's exposure; a cap keeps the row well scaled


def cut_model(risk: Risk, relevant: Bools) -> pyo.ConcreteModel:
    """The model before any cut. Candidates that are not `relevant` stay unbuilt.

    It knows only of the existing pipes whose failure alone cuts a critical node off. Such a pipe is `exposed`
    unless some candidate that is built bypasses it.
    """
    problem = risk.problem
    model = pyo.ConcreteModel("milp")
    model.built = pyo.Var(range(len(relevant)), domain=pyo.Binary, bounds=lambda _, pipe: (0, int(relevant[pipe])))
    costs = problem.candidate_cost.tolist()
    model.cost = pyo.Objective(expr=sum(cost * model.built[pipe] for pipe, cost in enumerate(costs)))
    model.cuts = pyo.ConstraintList()
    crossing = _single_failures(risk) if problem.max_failures is None else {}
    model.exposed = pyo.Var(list(crossing), bounds=(0, 1))

    @model.Constraint(list(crossing))
    def bypassed_or_exposed(m: Any, node: int, edge: int) -> Any:
        """A pipe that alone supplies the node stays so, unless a candidate crosses its cut."""
        return m.exposed[node, edge] + sum(m.built[pipe] for pipe in crossing[node, edge]) >= 1

    @model.Constraint(sorted({node for node, _ in crossing}))
    def single_failures(m: Any, node: int) -> Any:
        """Such pipes fail independently, and the node is supplied only if none does."""
        hazards = {edge: -math.log1p(-risk.failure[edge]) for own, edge in crossing if own == node}
        allowed = -math.log1p(-risk.limits[node]) * (1 + _LIMIT_MARGIN) + 1e-300
        return sum(min(hazards[edge] / allowed, _MOST_COEFFICIENT) * m.exposed[node, edge] for edge in hazards) <= 1

    return model


def add_cover(model: pyo.ConcreteModel, cover: Bools) -> None:
    """One of these candidates must be built."""
    model.cuts.add(sum(model.built[pipe] for pipe in np.flatnonzero(cover).tolist()) >= 1)


def exclude(model: pyo.ConcreteModel, plan: Plan) -> None:
    """Any plan but this one."""
    model.cuts.add(sum(1 - model.built[pipe] if built else model.built[pipe] for pipe, built in enumerate(plan)) >= 1)


def _single_failures(risk: Risk) -> dict[tuple[int, int], list[int]]:
    """By critical node and existing pipe that cuts it off alone: the candidates across that cut."""
    graph = nx.MultiGraph((u, v, edge) for edge, (u, v) in enumerate(risk.ends[: len(risk.links)].tolist()) if u != v)
    graph.add_node(SOURCE)
    bridges = {frozenset(pair) for pair in nx.bridges(graph)}
    tree = nx.bfs_tree(graph, SOURCE)
    candidates = risk.ends[len(risk.links) :]
    crossing = {}
    for node, target in enumerate(risk.targets.tolist()):
        path = nx.shortest_path(tree, SOURCE, target) if target in tree and risk.limits[node] < 1 else []
        for above, below in nx.utils.pairwise(path):
            edge = next(iter(graph[above][below]))
            if frozenset((above, below)) in bridges and 0 < risk.failure[edge] < 1:
                beyond = np.isin(candidates, [below, *nx.descendants(tree, below)])
                crossing[node, edge] = np.flatnonzero(beyond[:, 0] != beyond[:, 1]).tolist()
    return crossing
