"""Lays a problem and its index of resilience out for the kernels."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from wdnopt.arrays import Ints
from wdnopt.heuristics.front.change_kernel import Change, Layout
from wdnopt.heuristics.front.index_kernel import Terms
from wdnopt.heuristics.front.uniformity_kernel import Ends
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.resilience import served
from wdnopt.problems.sizing import SizingProblem


def _nodes_of_decisions(problem: SizingProblem) -> csr_array:
    """By decision and node, nonzero where one of its pipes ends."""
    network = problem.network
    shape = (len(problem.option_count), len(problem.network.node_ids))
    nodes = np.append(network.start[problem.pipes], network.end[problem.pipes])
    return coo_array((np.ones(len(nodes)), (np.tile(problem.decision_of, 2), nodes)), shape).tocsr()


def adjacent_decisions(problem: SizingProblem) -> csr_array:
    """By decision and decision, nonzero where two different ones share a node."""
    touches = _nodes_of_decisions(problem)
    adjacent = (touches @ touches.T).tocsr()
    adjacent.setdiag(0)
    adjacent.eliminate_zeros()
    adjacent.sort_indices()
    return adjacent


def room_to_change(problem: SizingProblem) -> tuple[Layout, Change]:
    """Changes may start anywhere."""
    adjacent = adjacent_decisions(problem)
    count = len(problem.option_count)
    rows = adjacent.indptr.astype(np.int64), adjacent.indices.astype(np.int64)
    change = Change(np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool))
    return Layout(problem.option_count.copy(), *rows, np.arange(count)), change


def ends_of(problem: SizingProblem, nodes: Ints) -> Ends:
    """For the network's nodes in this order. The pipes are the problem's own, which the solver may have merged."""
    network, options = problem.network, problem.options
    may_open = network.is_pipe & network.may_open
    decision = np.zeros(len(may_open), dtype=np.int64)
    diameter_m = np.tile((network.diameter_m * may_open)[:, None], options.width)
    decision[problem.pipes] = problem.decision_of
    diameter_m[problem.pipes] = options.diameter_m * (may_open[problem.pipes] | options.is_optional)[:, None]
    counts = network.is_junction[nodes] & problem.resilience.weighs_uniformity
    places = np.argsort(nodes)[np.append(network.start, network.end)]
    ends = np.flatnonzero(counts[places])
    ends = ends[np.argsort(places[ends], kind="stable")]
    links = ends % len(decision)
    touches = _nodes_of_decisions(problem)[:, nodes].multiply(counts).tocsr()
    touches.eliminate_zeros()
    return Ends(
        end_start=np.searchsorted(places[ends], np.arange(len(nodes) + 1)),
        decision=decision[links],
        diameter=diameter_m[links],
        node_start=touches.indptr.astype(np.int64),
        nodes=touches.indices.astype(np.int64),
    )


def terms_of(folded: FoldedNetwork, periods: list[int]) -> Terms:
    system = folded.system
    rows = np.ix_(np.array(periods), folded.nodes)
    demand = system.demand_m3_s[rows]
    least_m = system.min_head_m[rows]
    is_junction = ~system.is_source[folded.nodes]
    is_served = served(is_junction, demand, least_m)
    served_m3_s = demand * is_served
    least_m = np.where(is_served, least_m, 0.0)
    return Terms(
        counts=served_m3_s.sum(axis=1) > TRICKLE_M3_S,
        demand=served_m3_s,
        other_demand=demand * (is_junction & ~is_served),
        least_head=least_m,
        required=(served_m3_s * least_m).sum(axis=1),
        is_pump=system.laws[folded.links[: folded.core_links], 0, KIND] >= PUMP_CURVE,
    )
