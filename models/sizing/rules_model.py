"""Ratings and the rules of building in the Pyomo formulations. Each is linear, and is held exactly.

docs/reference/python.md lists the components. They go by the user's names: ids of pipes and nodes, and sizes in mm.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse.csgraph import connected_components, dijkstra

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.ratings import RatedEnds
from wdnopt.problems.options import LEAVE
from wdnopt.problems.sizing import Design, SizingProblem

# These need no hydraulics. `rule_values` gives the variables their values in a design.
RULE_VARIABLES = ("lays_size", "opens_site", "joins_site", "site_depth")
RULE_CONSTRAINTS = ("taper", "size_is_counted", "max_sizes", "work_has_site", "joins_by_work", "joins_in_order")


def add_ratings(model: Any, problem: SizingProblem, system: System) -> None:
    """A relaxation leaves out the zones that may be cut off, since its heads there need not be EPANET's."""
    if not problem.options.has_ratings:
        return
    network = problem.network
    ends = RatedEnds.tolerant(problem) if system.is_tolerant else RatedEnds.of(problem)
    is_left_out = system.may_be_cut_off() & system.is_tolerant
    rows = {}
    for link, node, decision, rated_m in zip(
        ends.link, ends.node.tolist(), ends.decision.tolist(), ends.head_m, strict=True
    ):
        for period in np.flatnonzero(~is_left_out[:, node]).tolist():
            head = model.head[period, node]
            if rated_m.min() < head.ub:
                key = period, network.link_ids[link], network.node_ids[node]
                rows[key] = head <= _chosen(model, decision, rated_m.clip(None, head.ub))
    model.within_rating = pyo.Constraint(list(rows), rule=rows)


def add_rules(model: Any, problem: SizingProblem) -> None:
    if len(problem.rules.feeding):
        _add_taper(model, problem)
    if problem.buildable.max_sizes and problem.rules.size_m.any():
        _add_max_sizes(model, problem, problem.buildable.max_sizes)
    if problem.buildable.cost_per_site and problem.existing_count:
        _add_sites(model, problem)


def rule_values(problem: SizingProblem, design: Design) -> dict[str, dict[Any, Any]]:
    """By name of a variable and index, those that are not 0. Each site is opened at its first node."""
    network = problem.network
    works = problem.pipes[problem.rules.sites(design)[0]]
    graph = link_graph(network.start[works], network.end[works], len(network.node_ids))
    nodes = np.union1d(network.start[works], network.end[works])
    firsts = nodes[np.unique(connected_components(graph, directed=False)[1][nodes], return_index=True)[1]]
    depth = dijkstra(graph, False, firsts, unweighted=True, min_only=True) if len(works) else np.zeros(0)
    joined_by = {node: link for link, node, other in _both_ways(problem, works) if depth[node] == depth[other] + 1}
    return {
        "lays_size": dict.fromkeys(map(_in_mm, problem.rules.sizes_in(design)), 1),
        "opens_site": {network.node_ids[node]: 1 for node in firsts},
        "joins_site": {(network.link_ids[link], network.node_ids[node]): 1 for node, link in joined_by.items()},
        "site_depth": {network.node_ids[node]: int(depth[node]) for node in nodes},
    }


def _add_taper(model: Any, problem: SizingProblem) -> None:
    """A row for each size, which is tighter than one on the two diameters."""
    rules, ids = problem.rules, problem.network.link_ids
    rows = {}
    for (feeder, fed), pipes in zip(rules.feeding.tolist(), problem.pipes[rules.feeding_rows], strict=True):
        feeder_m, fed_m = rules.size_m[feeder], rules.size_m[fed]
        for size_m in np.unique(fed_m) if feeder != fed else ():
            is_smaller = _chosen(model, feeder, (feeder_m > 0) & (feeder_m < size_m))
            is_as_large = _chosen(model, fed, fed_m >= size_m)
            if pyo.is_potentially_variable(is_smaller) and pyo.is_potentially_variable(is_as_large):
                rows[ids[pipes[0]], ids[pipes[1]], _in_mm(size_m)] = is_smaller + is_as_large <= 1
    model.taper = pyo.Constraint(list(rows), rule=rows)


def _add_max_sizes(model: Any, problem: SizingProblem, most: int) -> None:
    size_m = problem.rules.size_m
    model.lays_size = pyo.Var([_in_mm(own_m) for own_m in np.unique(size_m[size_m > 0])], domain=pyo.Binary)
    first_pipes = problem.pipes[problem.first_rows]
    rows = {}
    for decision, pipe in enumerate(first_pipes):
        for own_m in np.setdiff1d(size_m[decision], 0.0):
            if pyo.is_potentially_variable(lays := _chosen(model, decision, size_m[decision] == own_m)):
                rows[problem.network.link_ids[pipe], _in_mm(own_m)] = lays <= model.lays_size[_in_mm(own_m)]
    model.size_is_counted = pyo.Constraint(list(rows), rule=rows)
    model.max_sizes = pyo.Constraint(expr=sum(model.lays_size.values()) <= most)


def _add_sites(model: Any, problem: SizingProblem) -> None:
    """Each end of a work opens a site, or joins one through a work whose other end is less deep.

    Depths rule out a ring of nodes that join each other (Miller, Tucker and Zemlin). So each site is opened somewhere.
    """
    network = problem.network
    existing = problem.rules.existing_rows
    is_treated = {
        network.link_ids[problem.pipes[row]]: _chosen(model, decision, problem.options.action[row] != LEAVE)
        for row, decision in zip(existing, problem.decision_of[existing].tolist(), strict=True)
    }
    other_end = {
        (network.link_ids[link], network.node_ids[node]): network.node_ids[other]
        for link, node, other in _both_ways(problem, problem.pipes[existing])
    }
    pipes_at = defaultdict(list)
    for pipe, node in other_end:
        pipes_at[node].append(pipe)
    deepest = len(pipes_at) - 1
    model.opens_site = pyo.Var(list(pipes_at), domain=pyo.Binary)
    model.joins_site = pyo.Var(list(other_end), domain=pyo.Binary)
    model.site_depth = pyo.Var(list(pipes_at), bounds=(0, deepest))

    @model.Constraint(list(other_end))
    def work_has_site(m: Any, pipe: str, node: str) -> Any:
        return m.opens_site[node] + sum(m.joins_site[own, node] for own in pipes_at[node]) >= is_treated[pipe]

    @model.Constraint(list(is_treated))
    def joins_by_work(m: Any, pipe: str) -> Any:
        node = network.node_ids[network.start[network.link_index[pipe]]]
        return m.joins_site[pipe, node] + m.joins_site[pipe, other_end[pipe, node]] <= is_treated[pipe]

    @model.Constraint(list(other_end))
    def joins_in_order(m: Any, pipe: str, node: str) -> Any:
        unless_apart = (deepest + 1) * (1 - m.joins_site[pipe, node])
        return m.site_depth[node] >= m.site_depth[other_end[pipe, node]] + 1 - unless_apart

    model.cost_of_sites = pyo.Expression(expr=problem.buildable.cost_per_site * sum(model.opens_site.values()))
    model.cost.expr += model.cost_of_sites


def _chosen(model: Any, decision: int, values: Floats | Bools) -> Any:
    """The value of the decision's option, as a sum over those that the model has."""
    options = (option for option in np.flatnonzero(values).tolist() if (decision, option) in model.chosen)
    return sum(float(values[option]) * model.chosen[decision, option] for option in options)


def _both_ways(problem: SizingProblem, links: Ints) -> Iterable[tuple[int, int, int]]:
    """Each link with one of its ends and then the other."""
    for link in links.tolist():
        start, end = int(problem.network.start[link]), int(problem.network.end[link])
        yield link, start, end
        yield link, end, start


def _in_mm(size_m: float) -> float:
    return round(1000 * float(size_m), 6)
