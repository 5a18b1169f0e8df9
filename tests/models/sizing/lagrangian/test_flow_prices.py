"""The prices of flow: their balances against a dense grid and against EPANET's flows, and what they add to a bound."""

import itertools

import numpy as np
import pytest
from networks import Oracle, random_case
from state_prices import ascended, checked_bound

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.models.sizing.lagrangian.check.plain_flows import minima_of_balances
from wdnopt.models.sizing.lagrangian.statement.balances import NO_END
from wdnopt.runtime.run import Run

RIM = "ABCDE"


def wheel(tmp_path, extra=""):
    """A hub of five spokes and a feed, so that it needs joints. One pipe of the rim has a junction half way."""
    pairs = [("R", "H"), *(("H", node) for node in RIM[:3]), *((node, "H") for node in RIM[3:])]
    pairs += itertools.pairwise(RIM + "FA")
    junctions = "".join(f"{node} 0 {2 + place}\n" for place, node in enumerate(RIM + "FH"))
    pipes = "".join(f"{u}{v} {u} {v} {300 + 70 * place} 100 120\n" for place, (u, v) in enumerate(pairs))
    text = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 60\n[PIPES]\n{pipes}{extra}[OPTIONS]\nUnits LPS"
    (path := tmp_path / "wheel.inp").write_text(text)
    return wdnopt.sizing_problem(path, [(80, 1), (150, 2), (250, 4)], min_pressure_m=15)


def randomly_priced(problem, seed):
    (priced,) = ascended(problem, 1, 1.0).proven_root().periods
    prices, rng = priced.multipliers, np.random.default_rng(seed)
    prices.flow_knots[:] = np.sort(rng.uniform(-0.02, 0.02, prices.flow_knots.shape))
    prices.flow_price[:] = rng.normal(size=prices.flow_price.shape).cumsum(axis=2)
    prices.flow_price[~priced.balances.is_priced()] = 0.0
    return priced


def paid_at(prices, end, outflow):
    link, place = divmod(end, 2)
    return np.interp(-outflow if place else outflow, prices.flow_knots[link], prices.flow_price[link, place])


@pytest.mark.parametrize("seed", range(4))
def test_no_flows_that_balance_are_paid_more_than_those_found(tmp_path, seed):
    priced = randomly_priced(wheel(tmp_path), seed)
    prices, balances, minima = priced.multipliers, priced.balances, priced.balance_minima()
    assert len(balances.node) == len(priced.core.ends) + 3 and (balances.ends == NO_END).sum() == 1
    grid = np.linspace(-0.06, 0.06, 601)
    for (first, second, third), demand, least in zip(balances.ends, balances.demand, minima.value, strict=True):
        ends = [end for end in (first, second, third) if end != NO_END]
        assert minima.outflow[ends].sum() + demand == pytest.approx(0, abs=1e-12)
        assert sum(paid_at(prices, end, minima.outflow[end]) for end in ends) == pytest.approx(-least)
        by_third = np.zeros((1, 1)) if third == NO_END else grid[:, None]
        paid = paid_at(prices, first, grid) + paid_at(prices, second, -demand - grid - by_third)
        assert (paid + (0 if third == NO_END else paid_at(prices, third, by_third))).max() <= -least + 1e-9
    together = minima.value.sum() + priced.joint_minima().value.sum()
    assert minima_of_balances(priced.core, prices) == pytest.approx(together)


@pytest.mark.parametrize("extra", ["", "[EMITTERS]\nH 0.5\nB 0.5\n"])
def test_prices_that_peak_at_epanets_flows_cancel(tmp_path, extra):
    """An end pays less the further its flow is from EPANET's. So a balance loses nothing only if those meet it."""
    problem = wheel(tmp_path, extra)
    priced = randomly_priced(problem, 0)
    prices, is_priced, links = priced.multipliers, priced.balances.is_priced(), len(priced.core.ends)
    (state,) = EpanetEvaluator(problem, Run(), always_afresh=True).states(problem.largest)
    flow = np.append(state.flow_m3_s, np.zeros(len(is_priced) - links))
    for joint in range(links, len(flow)):  # each takes away what the two other ends of its first balance bring
        ((first, second, _),) = priced.balances.ends[priced.balances.ends[:, 2] == 2 * joint]
        flow[joint] = -sum((-1) ** (end % 2) * flow[end // 2] for end in (first, second))
    offsets = np.linspace(-1, 1, prices.flow_knots.shape[1])
    prices.flow_knots[:] = flow[:, None] + offsets
    prices.flow_price[:] = -np.abs(offsets) * is_priced[..., None]
    assert is_priced.any() and priced.balance_minima().value == pytest.approx(0, abs=1e-6)


def test_they_raise_the_bound_and_the_checker_agrees(tmp_path):
    case = random_case(tmp_path, 3)
    problem, optimum, news = case.problem(), Oracle(case).optimum(), []
    prover = ascended(problem, 1600, optimum, report=news.append)
    assert 1.02 * ascended(problem, 1600, optimum, prices_flow=False).bound < prover.bound <= optimum
    assert checked_bound(prover.system, news[-1]) == pytest.approx(prover.bound, rel=4e-4)


@pytest.mark.parametrize(("seconds", "has_prices"), [(0.1, False), (60, True)])
def test_a_root_without_them_begins_again_where_there_is_time(tmp_path, seconds, has_prices):
    problem = random_case(tmp_path, 3).problem()
    prover = ascended(problem, 300, problem.cost(problem.largest), spare_steps=900, prices_flow=False)
    before = prover.bound
    prover.ascend(1.0, -np.inf, seconds)
    assert prover.bound > before
    assert bool(prover.leaves[()].multipliers[0].flow_price.size) == has_prices
