"""Ruin and recreate (Schrimpf and others, 2000): clears a district of its works, lays a main to it, and anneals.

A main pays only once all of it is laid, and an old one only once all of it is gone. No single step gets there.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Ints
from wdnopt.graphs import link_graph
from wdnopt.heuristics.draws import Span, between
from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.operators.districts import Districts
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class NewMain:
    temperatures: Span = (0.1, 0.4)
    work_a_decision: int = 500
    ruin_odds: float = 0.6
    main_odds: float = 0.7
    most_sizes: int = 8  # by which a new main is larger than the smallest option
    go_on_within: float = 1.01  # the next change starts from a result within this factor of the best

    def weight(self, work: Workspace) -> float:
        return 0.7 * work.surrogate_suitability

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        problem, rng, surrogate = work.problem, work.rng, work.model.surrogate
        surrogate.passes(design)
        for _ in range(math.ceil(effort)):
            trial = design.copy()
            region = Districts().random_district(work)
            if rng.random() < self.ruin_odds:
                trial[region] = problem.smallest[region]
            if rng.random() < self.main_odds:
                main = _main_to(work, region[0])
                trial[main] = np.maximum(trial[main], problem.smallest[main] + rng.integers(self.most_sizes) + 1)
            episode = Episode(self.work_a_decision * len(design))
            trial = surrogate.anneal(np.minimum(trial, problem.largest), between(rng, self.temperatures), episode)
            if work.run.done:
                break
            if problem.cost(trial) < self.go_on_within * work.offered_cost:
                design = trial
        return design


def _main_to(work: Workspace, decision: int) -> Ints:
    """The decisions on a short path from a random source to one of this decision's pipes."""
    system, rng = work.model.surrogate.solver.folded.system, work.rng
    length = (system.cost.max(axis=1) + 1) * rng.lognormal(sigma=0.5, size=len(system.start))
    graph = link_graph(system.start, system.end, len(system.is_source), length)
    target = system.start[np.argmax(system.decision == decision)]
    distance, towards = dijkstra(graph, directed=False, indices=target, return_predecessors=True)
    sources = np.flatnonzero(system.is_source)
    node = sources[np.argmin(distance[sources] * rng.exponential(size=len(sources)))]  # the nearer, the likelier
    is_on_path = np.zeros(len(distance), dtype=bool)
    while node >= 0:
        is_on_path[node] = True
        node = towards[node]
    return np.unique(system.decision[is_on_path[system.start] & is_on_path[system.end] & (system.decision >= 0)])
