"""Each move of `search` by itself. In a whole run, the others would make up for one that did nothing."""

import itertools

import networkx as nx
import numpy as np
import pytest
from chains import spy

from wdnopt.heuristics.cooling import Episode
from wdnopt.heuristics.sizing.search import annealing, reworking, turns
from wdnopt.heuristics.sizing.search import portfolio as portfolio_module
from wdnopt.heuristics.sizing.search.portfolio import MOVES, Portfolio
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.messages import Hint
from wdnopt.runtime.run import Run

DEAR = np.full(8, 11)  # feasible; the optimum costs 419,000.
OPTIMUM = np.array([10, 6, 9, 3, 9, 6, 6, 0])


@pytest.fixture
def portfolio(two_loop):
    return Portfolio(build_system(two_loop), Run(), lambda _: None, refine=lambda _: OPTIMUM)


def is_feasible(problem, design):
    return EpanetEvaluator(problem, Run()).is_feasible(design)


def all_forests(forests):
    links, source = range(len(forests.start)), forests.folded.junctions
    for kept in itertools.combinations(links, len(forests.folded.nodes) - 1):
        graph = nx.Graph([(forests.start[link], forests.end[link], {"link": link}) for link in kept])
        if len(graph) == len(kept) + 1 and nx.is_tree(graph):
            above = {node: graph.edges[parent, node]["link"] for parent, node in nx.bfs_edges(graph, source)}
            yield np.array([above.get(node, -1) for node in range(len(graph))])


def test_annealing_alone_comes_near_the_optimum(two_loop, portfolio):
    design = portfolio.annealer.anneal(DEAR, 1.0, Episode(20_000, 1.0), lambda _: None)
    assert two_loop.cost(design) < 460_000 and is_feasible(two_loop, design)


def test_a_ramp_raises_the_price_from_low_to_above_the_steered_one_and_leaves_that_alone(
    two_loop, portfolio, monkeypatch
):
    annealer, prices, kernel = portfolio.annealer, [], annealing.anneal
    annealer._price, step = 500.0, annealer.typical_step(DEAR)
    monkeypatch.setattr(annealing, "anneal", lambda *given: (prices.append(given[7] / step), kernel(*given)))
    design = annealer.anneal(DEAR, 0.5, Episode(20_000, 1.0), lambda _: None, is_ramp=True)
    assert prices == sorted(prices) and prices[0] < 5 and prices[-1] > annealer._price == 500
    assert two_loop.cost(design) < 0.5 * two_loop.cost(DEAR) and is_feasible(two_loop, design)


def test_a_frozen_walk_gets_ramps_for_as_long_as_they_pay(two_loop, portfolio):
    portfolio.turns["new forest"], portfolio.annealer._price = 10, 500.0
    _, cost = portfolio.play("ramp", DEAR)
    assert {portfolio.choose(cost) for _ in range(20)} == {"ramp"}
    _, cost = portfolio.play("ramp", OPTIMUM)
    assert len({portfolio.choose(cost) for _ in range(20)}) > 1


def test_forest_search_goes_from_the_worst_forest_to_the_best(two_loop, portfolio):
    def cost(via):
        return two_loop.cost(portfolio.resizer.bare(via))

    ranked = sorted(all_forests(portfolio.forests), key=cost)
    assert len(ranked) == 15 and cost(ranked[0]) < cost(ranked[-1])
    assert cost(portfolio.forests.anneal(ranked[-1], 0.5, Episode(1000, 1.0))) == cost(ranked[0])


def test_scouting_returns_the_cheapest_of_its_forests(portfolio, monkeypatch):
    results = iter([("first", 3.0), ("second", 1.0), ("third", 2.0)])
    monkeypatch.setattr(portfolio.forests, "_cooled", lambda *_: next(results))
    assert portfolio.forests.scouted(3) == "second"


def test_resizing_alone_finds_much_cheaper_feasible_sizes(two_loop, portfolio):
    found = []
    portfolio.resizer.settled(DEAR, found.append)
    assert min(map(two_loop.cost, found)) < 0.6 * two_loop.cost(DEAR)
    assert all(is_feasible(two_loop, design) for design in found)


def test_rewiring_gives_the_smallest_pipe_to_other_links(portfolio):
    designs = [portfolio.resizer.rewired(OPTIMUM, 1e6) for _ in range(20)]
    assert len({design.argmin() for design in designs}) >= 3


def test_reheating_a_district_finds_cheaper_feasible_sizes(two_loop, portfolio):
    best = min(reworking._reheat(portfolio.resizer, DEAR), key=two_loop.cost)
    assert two_loop.cost(best) < 600_000 and is_feasible(two_loop, best)


def test_reworking_uses_both_of_its_steps(portfolio, monkeypatch):
    swaps, districts = spy(monkeypatch, portfolio.resizer, "rewired"), spy(monkeypatch, reworking, "_reheat")
    reworking.rework(portfolio.resizer, DEAR, Episode(30_000, 1.0), lambda _: None)
    assert len(swaps) > len(districts) > 0


def test_the_four_reheats_anneal_the_best_design_ever_hotter(portfolio, monkeypatch):
    calls = spy(monkeypatch, portfolio.annealer, "anneal")
    for move in ("polish", "warm", "hot", "very hot"):
        portfolio.play(move, DEAR)
    assert len(calls) == 4 and all(call[0] is DEAR for call in calls)
    assert np.all(np.diff([call[1] for call in calls]) > 0)


@pytest.mark.parametrize(("move", "scouts"), [("new forest", True), ("own forest", False)])
def test_forest_moves_anneal_a_forest_and_size_it(two_loop, portfolio, monkeypatch, move, scouts):
    scouted, annealed = (spy(monkeypatch, portfolio.forests, name) for name in ("scouted", "anneal"))
    design, cost = portfolio.play(move, DEAR)
    assert bool(scouted) == scouts and len(annealed) == 1
    assert cost < 430_000 and is_feasible(two_loop, design)


def test_the_rework_move_reworks(portfolio, monkeypatch):
    calls = spy(monkeypatch, portfolio_module, "rework")
    assert portfolio.play("rework", DEAR)[1] < 600_000 and len(calls) == 1


def test_the_neighbourhood_is_asked_once_about_each_best_design(portfolio):
    for _ in range(4):
        portfolio.play("new forest", DEAR)
    assert {portfolio.choose(portfolio.annealer.cost(DEAR)) for _ in range(500)} == set(MOVES)
    assert portfolio.play("refine", DEAR)[1] == pytest.approx(419_000)
    assert "refine" not in {portfolio.choose(portfolio.annealer.cost(DEAR)) for _ in range(500)}


def test_a_run_uses_the_neighbourhood_and_the_hints_that_it_is_given(two_loop, monkeypatch):
    run, asked, polished = Run(evaluations=150_000), [], spy(monkeypatch, Portfolio, "polish")
    run.deliver(Hint(DEAR))
    evaluator = CompiledEvaluator(build_system(two_loop), run)
    turns.take_turns(Search(two_loop, evaluator, run, lambda design: asked.append(design) or design), None)
    assert asked and sum(call[1] is DEAR for call in polished) == 1
