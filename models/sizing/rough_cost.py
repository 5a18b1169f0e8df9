"""A design's cost by rule of thumb. It sets the scale of the Lagrangian's multipliers, and is never reported."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.graphs import link_graph
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import SizingProblem

_VELOCITY_M_S = 1.0


def rough_cost(problem: SizingProblem, system: System) -> float:
    """Send the peak demands along the fewest links, and give each pipe the cheapest option that keeps them slow."""
    network = problem.network
    graph = link_graph(network.start, network.end, len(network.node_ids))
    depth, parent, _ = dijkstra(graph, False, np.flatnonzero(system.is_source), True, True, min_only=True)
    beyond = system.demand_m3_s.T.clip(0)  # by node and period, so that fires do not burn all at once
    for node in np.argsort(-depth):
        if parent[node] >= 0:
            beyond[parent[node]] += beyond[node]
    start, end = network.start[problem.pipes], network.end[problem.pipes]
    peak = beyond.max(axis=1)
    flow = np.select([parent[end] == start, parent[start] == end], [peak[end], peak[start]], 0.0)
    area = np.pi / 4 * problem.options.diameter_m**2
    is_sized = problem.options.is_sized
    with_twins = np.zeros(problem.option_cost.shape)
    np.add.at(with_twins, problem.decision_of, area)
    is_too_small = np.where(is_sized[:, None], area, with_twins[problem.decision_of]) * _VELOCITY_M_S < flow[:, None]
    is_ruled_out = np.zeros(with_twins.shape, dtype=bool)
    np.logical_or.at(is_ruled_out, problem.decision_of, is_too_small)
    is_ruled_out[np.arange(len(with_twins)), problem.largest] = False
    return float(np.where(is_ruled_out, np.inf, problem.option_cost).min(axis=1).sum())
