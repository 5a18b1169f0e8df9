"""Lays a problem and its index of resilience out for the kernels."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from wdnopt.arrays import Ints
from wdnopt.heuristics.draws import rows_of
from wdnopt.heuristics.front.change_kernel import Change, Neighbourhood
from wdnopt.heuristics.front.index_kernel import Terms
from wdnopt.heuristics.front.uniformity_kernel import Uniformity
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE
from wdnopt.hydraulics.newton.folding import FoldedNetwork, ends_in_order
from wdnopt.hydraulics.system_builder import pipe_ends
from wdnopt.problems.sizing import SizingProblem


def _pairs(problem: SizingProblem, decisions: Ints, nodes: Ints) -> csr_array:
    """By decision and node, nonzero at these pairs."""
    shape = len(problem.option_count), len(problem.network.node_ids)
    return coo_array((np.ones(len(nodes)), (decisions, nodes)), shape).tocsr()


def adjacent_decisions(problem: SizingProblem) -> csr_array:
    """By decision and decision, nonzero where two different ones share a node."""
    network = problem.network
    nodes = np.append(network.start[problem.pipes], network.end[problem.pipes])
    touches = _pairs(problem, np.tile(problem.decision_of, 2), nodes)
    adjacent = (touches @ touches.T).tocsr()
    adjacent.setdiag(0)
    adjacent.eliminate_zeros()
    adjacent.sort_indices()
    return adjacent


def neighbourhood_of(problem: SizingProblem) -> tuple[Neighbourhood, Change]:
    """Changes may start anywhere. It comes with the space for one."""
    adjacent = adjacent_decisions(problem)
    count = len(problem.option_count)
    change = Change(np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool))
    return Neighbourhood(problem.option_count.copy(), *rows_of(adjacent), np.arange(count)), change


def uniformity_of(problem: SizingProblem, place: Ints) -> Uniformity:
    """For nodes that are numbered as `place` [node] says. The pipes are the problem's own, merged or not."""
    pipes = pipe_ends(problem)
    is_sized = pipes.decision >= 0
    touches = _pairs(problem, pipes.decision[is_sized], place[pipes.node[is_sized]])
    return Uniformity(ends_in_order(pipes, place), *rows_of(touches), np.ones(len(place)), np.zeros(len(place)))


def terms_of(folded: FoldedNetwork, periods: list[int]) -> Terms:
    system = folded.system
    rows = np.ix_(np.array(periods), folded.nodes)
    demand = system.demand_m3_s[rows]
    least_m = system.min_head_m[rows]
    is_junction = ~system.is_source[folded.nodes]
    is_served = system.is_served()[rows]
    served_m3_s = demand * is_served
    least_m = np.where(is_served, least_m, 0.0)
    return Terms(
        has_index=served_m3_s.sum(axis=1) > TRICKLE_M3_S,
        demand=served_m3_s,
        other_demand=demand * (is_junction & ~is_served),
        least_head=least_m,
        required=(served_m3_s * least_m).sum(axis=1),
        is_pump=system.laws[folded.links[: folded.core_links], 0, KIND] >= PUMP_CURVE,
    )
