"""A design's cost by rule of thumb. It sets the scale of the Lagrangian's multipliers, and is never reported."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import SizingProblem

_VELOCITY_M_S = 1.0


def rough_cost(problem: SizingProblem, system: System) -> float:
    """Send the peak demands along the fewest links, and give each pipe the cheapest size that keeps them slow."""
    network = problem.network
    count = len(network.node_ids)
    graph = coo_array((np.ones(len(network.start)), (network.start, network.end)), (count, count)).tocsr()
    depth, parent, _ = dijkstra(graph, False, np.flatnonzero(system.is_source), True, True, min_only=True)
    beyond = system.demand_m3_s.max(axis=0).clip(0)
    for node in np.argsort(-depth):
        if parent[node] >= 0:
            beyond[parent[node]] += beyond[node]
    start, end = network.start[problem.pipes], network.end[problem.pipes]
    flow = np.where(parent[end] == start, beyond[end], np.where(parent[start] == end, beyond[start], 0.0))
    is_too_small = np.pi / 4 * problem.options.diameter_m**2 * _VELOCITY_M_S < flow[:, None]
    design = np.zeros_like(problem.largest)
    np.maximum.at(design, problem.decision_of, is_too_small.sum(axis=1))
    return problem.cost(np.minimum(design, problem.largest))
