"""ILS+, after Martinho, Melo and Sörensen (2021)."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.ils import decision_lengths
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start, high_cost_start
from wdnopt.problems.parameters import check_range
from wdnopt.problems.sizing import Design, SizingProblem

_LEAST_SHORTLIST = 5


@dataclass(frozen=True)
class IlsPlusParameters:
    """The defaults are the paper's, which also uses its greediness as the share of dispersed perturbations."""

    greediness: float = 0.05
    reduction: int = 4
    pool_size: int = 3
    dispersed_share: float = 0.05

    def __post_init__(self) -> None:
        check_range(self, "greediness", 0, 1)
        check_range(self, "reduction", 1, 100, whole=True)
        check_range(self, "pool_size", 1, 1000, whole=True)
        check_range(self, "dispersed_share", 0, 1)


def ils_plus(search: Search, start: Design | None, parameters: IlsPlusParameters) -> None:
    problem, rng = search.problem, search.rng
    current = given_start(search, start)
    current = high_cost_start(search) if current is None else current
    if current is None:
        return
    graph = graph_of(problem)
    on_path = path_list(problem, graph, parameters.greediness)
    pool = [current] * parameters.pool_size
    reduction = parameters.reduction
    trial = current
    while not search.run.done:
        best_cost = search.best_cost
        candidate = local_search(search, trial, on_path, parameters.greediness, reduction)
        reduction = max(reduction // 2, 1)
        if (cost := search.record(candidate)) >= problem.cost(current):
            assert search.best is not None
            current = [*pool, search.best][rng.integers(len(pool) + 1)]
        else:
            current = candidate
            if cost >= best_cost:
                pool[int(np.argmax([problem.cost(member) for member in pool]))] = candidate
        count = max(int(parameters.greediness * len(current)), 1)
        if rng.random() < parameters.dispersed_share:
            trial = perturbed(search, current, np.zeros(len(current)), count)
        else:
            trial = perturbed(search, current, _levels(search, graph, current, parameters.greediness), count)


def graph_of(problem: SizingProblem) -> nx.Graph:
    """Of parallel links, the shortest stands for all."""
    network = problem.network
    graph = nx.Graph()
    for link in np.argsort(-network.length_m).tolist():
        graph.add_edge(int(network.start[link]), int(network.end[link]), link=link, length=network.length_m[link])
    return graph


def path_list(problem: SizingProblem, graph: nx.Graph, greediness: float) -> Bools:
    """The decisions on the shortest paths from the sources to the largest consumers."""
    network = problem.network
    demand = network.periods.demand_m3_s.min(axis=0)[network.is_junction]
    largest = np.flatnonzero(network.is_junction)[demand >= demand.max() - greediness * np.ptp(demand)]
    sources = set(np.flatnonzero(~network.is_junction).tolist()) & set(graph)
    paths = nx.multi_source_dijkstra_path(graph, sources, weight="length")
    links = [graph.edges[pair]["link"] for node in largest.tolist() for pair in nx.utils.pairwise(paths[node])]
    return np.bincount(problem.decision_of, np.isin(problem.pipes, links)) > 0


def local_search(search: Search, design: Design, on_path: Bools, greediness: float, reduction: int) -> Design:
    """Reduce pipes by `reduction` sizes, long ones first and those on the path list last."""
    design = design.copy()
    lengths = decision_lengths(search.problem)
    order = np.argsort(-lengths, kind="stable")
    tabu = np.zeros(len(design), dtype=bool)
    improved = True
    while improved and not search.run.done:
        improved = False
        waiting = order[~tabu[order] & (design[order] - reduction >= search.problem.smallest[order])]
        while len(waiting) and not search.run.done:
            longest, shortest = lengths[waiting[0]], lengths[waiting[-1]]
            shortlist = waiting[lengths[waiting] >= longest - greediness * (longest - shortest)]
            if not on_path[shortlist].all():
                shortlist = shortlist[~on_path[shortlist]]
            decision = shortlist[search.rng.integers(len(shortlist))]
            waiting = waiting[waiting != decision]
            design[decision] -= reduction
            if search.accepts(design):
                improved = True
            else:
                design[decision] += reduction
                tabu[decision] = True
        search.record(design)
    return design


def _levels(search: Search, graph: nx.Graph, design: Design, greediness: float) -> Floats:
    """Each decision's distance in links from one of the dearest pipes, which is itself left out."""
    problem, network = search.problem, search.problem.network
    cost = problem.chosen(problem.pipe_cost, design)
    dear = max(np.count_nonzero(cost >= cost.max() - greediness * np.ptp(cost)), _LEAST_SHORTLIST)
    row = search.rng.choice(np.argsort(-cost)[:dear])
    distance = np.full(len(network.node_ids), float(len(network.node_ids)))
    ends = [int(network.start[problem.pipes[row]]), int(network.end[problem.pipes[row]])]
    for level, nodes in enumerate(nx.bfs_layers(graph, ends)):
        distance[nodes] = level
    levels = np.full(len(design), np.inf)
    by_link = np.minimum(distance[network.start], distance[network.end])
    np.minimum.at(levels, problem.decision_of, by_link[problem.pipes])
    levels[problem.decision_of[row]] = np.inf
    return levels


def perturbed(search: Search, design: Design, levels: Floats, count: int) -> Design:
    """Enlarge `count` decisions at once, lowest levels first and at random within a level.

    With all levels equal this is the dispersed perturbation; with distances, the concentrated one.
    """
    rng = search.rng
    while count > 0:
        allowed = np.flatnonzero(np.isfinite(levels))
        while len(allowed) and not search.run.done:
            chosen: Ints = allowed[np.argsort(levels[allowed] + rng.random(len(allowed)))[:count]]
            trial = design.copy()
            trial[chosen] = np.minimum(trial[chosen] + 1, search.problem.largest[chosen])
            if search.accepts(trial):
                return trial
            allowed = allowed[allowed != rng.choice(chosen)]
        count //= 2
    search.run.evaluations += 1  # a problem with nothing to perturb must still use up its budget
    return design
