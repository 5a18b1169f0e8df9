"""The forests and the direct annealer by themselves. In a whole run, the rest would make up for an idle one."""

import itertools

import networkx as nx
import numpy as np
import pytest
from chains import spy
from search_towns import fire_town, workspace_at

from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.costs import typical_step
from wdnopt.heuristics.sizing.search.direct import annealer as annealer_module
from wdnopt.heuristics.sizing.search.operators.rework import Rework
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.runtime.run import Run

DEAR = np.full(8, 11)  # feasible; the optimum costs 419,000.
OPTIMUM = np.array([10, 6, 9, 3, 9, 6, 6, 0])


@pytest.fixture
def work(two_loop):
    return workspace_at(two_loop, DEAR)


def is_feasible(problem, design):
    return EpanetEvaluator(problem, Run()).is_feasible(design)


def all_forests(forests):
    links, source = range(len(forests.start)), forests.folded.junctions
    for kept in itertools.combinations(links, len(forests.folded.nodes) - 1):
        graph = nx.Graph([(forests.start[link], forests.end[link], {"link": link}) for link in kept])
        if len(graph) == len(kept) + 1 and nx.is_tree(graph):
            above = {node: graph.edges[parent, node]["link"] for parent, node in nx.bfs_edges(graph, source)}
            yield np.array([above.get(node, -1) for node in range(len(graph))])


def test_annealing_alone_comes_near_the_optimum(two_loop, work):
    design = work.model.annealer.anneal(DEAR, 1.0, Episode(20_000, 1.0), lambda _: None)
    assert two_loop.cost(design) < 460_000 and is_feasible(two_loop, design)


def test_a_ramp_raises_the_weight_from_low_to_above_the_steered_one_and_leaves_that_alone(two_loop, work, monkeypatch):
    annealer, calls = work.model.annealer, spy(monkeypatch, annealer_module, "anneal")
    annealer.weight = 500.0
    design = annealer.anneal(DEAR, 0.5, Episode(20_000, 1.0), lambda _: None, is_ramp=True)
    weights = [call[7] / typical_step(two_loop, DEAR) for call in calls]
    assert weights == sorted(weights) and weights[0] < 5 and weights[-1] > annealer.weight == 500
    assert two_loop.cost(design) < 0.5 * two_loop.cost(DEAR) and is_feasible(two_loop, design)


def test_annealing_never_narrows_a_pipe_in_the_ground(tmp_path):
    problem = fire_town(tmp_path, hydrants='["J3"]', more="renewal")
    assert problem.smallest.min() > 0  # 80 mm is on offer for the pipes of 100 mm
    annealer = workspace_at(problem, problem.largest).model.annealer
    for _ in range(5):  # so hot and so brief that it ends anywhere
        annealer.anneal(problem.smallest, 1000.0, Episode(20, 1.0), lambda _: None)
        assert (annealer.folded.design_of(annealer.solver.balance.option) >= problem.smallest).all()


def test_forest_search_goes_from_the_worst_forest_to_the_best(two_loop, work):
    def cost(via):
        return two_loop.cost(work.model.resizer.bare(via))

    ranked = sorted(all_forests(work.model.forests), key=cost)
    assert len(ranked) == 15 and cost(ranked[0]) < cost(ranked[-1])
    assert cost(work.model.forests.anneal(ranked[-1], 0.5, Episode(1000, 1.0))) == cost(ranked[0])


def test_scouting_returns_the_cheapest_of_its_forests(work, monkeypatch):
    results = iter([("first", 3.0), ("second", 1.0), ("third", 2.0)])
    monkeypatch.setattr(work.model.forests, "cooled", lambda *_: next(results))
    assert work.model.forests.scouted(3) == "second"


def test_resizing_alone_finds_much_cheaper_feasible_sizes(two_loop, work):
    found = []
    work.model.resizer.resized_repeatedly(DEAR, found.append, rounds=6)
    assert min(map(two_loop.cost, found)) < 0.6 * two_loop.cost(DEAR)
    assert all(is_feasible(two_loop, design) for design in found)


def test_rewiring_gives_the_smallest_pipe_to_other_links(work):
    designs = [work.model.resizer.rewired(OPTIMUM, 1e6) for _ in range(20)]
    assert len({design.argmin() for design in designs}) >= 3


@pytest.mark.parametrize("swap_odds", [0.0, 1.0])
def test_either_step_of_reworking_finds_cheaper_feasible_sizes(two_loop, work, swap_odds):
    best = Rework(swap_odds=swap_odds).apply(work, DEAR, 10.0)
    assert two_loop.cost(best) < 600_000 and is_feasible(two_loop, best)
