"""Where the zones of different sources meet."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Ints
from wdnopt.graphs import link_graph
from wdnopt.problems.sizing import SizingProblem


def borders(rng: np.random.Generator, problem: SizingProblem) -> Ints:
    """The decisions whose pipes join the zones of different sources, once each source has a random handicap.

    A node belongs to the source that is nearest along the pipes. A great handicap leaves a source no zone at all.
    """
    network = problem.network
    count = len(problem.network.node_ids)
    length_m = (network.length_m + 1.0) * rng.uniform(0.5, 1.5, len(network.start))
    graph = link_graph(network.start, network.end, count, length_m)
    sources = np.flatnonzero(~network.is_junction)
    distance_m = dijkstra(graph, directed=False, indices=sources)
    handicap_m = distance_m[np.isfinite(distance_m)].max() * rng.random() * rng.random((len(sources), 1))
    zone = (distance_m + handicap_m).argmin(axis=0)
    zone[sources] = np.arange(len(sources))
    return np.unique(problem.decision_of[(zone[network.start] != zone[network.end])[problem.pipes]])
