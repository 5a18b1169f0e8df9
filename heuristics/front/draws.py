"""Random draws that the searches for a front make."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from wdnopt.arrays import Ints
from wdnopt.graphs import link_graph
from wdnopt.problems.sizing import SizingProblem


def between(rng: np.random.Generator, span: tuple[float, float]) -> float:
    """Drawn evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(*np.log(span))))


def district(rng: np.random.Generator, adjacent: csr_array, size: float) -> Ints:
    """The decisions nearest to a random one. Where too few are connected to it, others make up the number."""
    around = breadth_first_order(adjacent, rng.integers(adjacent.shape[0]), return_predecessors=False)
    if len(around) < size:
        around = np.append(around, rng.permutation(np.setdiff1d(np.arange(adjacent.shape[0]), around)))
    return around[: max(int(size), 1)].astype(np.int64)


def borders(rng: np.random.Generator, problem: SizingProblem) -> Ints:
    """The decisions whose pipes join the zones of different sources, once each source has a random handicap.

    A node belongs to the source that is nearest along the pipes. A great handicap leaves a source no zone at all.
    """
    network, count = problem.network, len(problem.network.node_ids)
    length_m = (network.length_m + 1.0) * rng.uniform(0.5, 1.5, len(network.start))
    graph = link_graph(network.start, network.end, count, length_m)
    sources = np.flatnonzero(~network.is_junction)
    distance_m = dijkstra(graph, directed=False, indices=sources)
    handicap_m = distance_m[np.isfinite(distance_m)].max() * rng.random() * rng.random((len(sources), 1))
    zone = (distance_m + handicap_m).argmin(axis=0)
    zone[sources] = np.arange(len(sources))
    return np.unique(problem.decision_of[(zone[network.start] != zone[network.end])[problem.pipes]])
