"""The first tolls have the sign that a bound needs, and save the ascent steps."""

import numpy as np
import pytest
from networks import random_case
from state_prices import ascended

import wdnopt
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.first_tolls import first_tolls
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities


@pytest.mark.parametrize("seed", range(6))
def test_first_tolls_are_never_negative_even_beside_parallel_pipes(tmp_path, seed):
    problem = random_case(tmp_path, seed, loops=4).problem()
    prover = ascended(problem, 0, problem.cost(problem.largest), spare_steps=1)
    core = prover.cores[0]
    commodities = Commodities.of(prover.header.commodity_of[0], core.routed_demand)
    tolls = first_tolls(core, commodities, 1e5 * commodities.demand)
    assert np.isfinite(tolls).all() and tolls.min() >= 0 and tolls.max() > 0


def test_the_nearest_commodity_pays_most_for_each_unit_of_its_water(two_loop):
    """All of two-loop's water passes the pipe from its source, so no commodity's toll there is cut for a detour."""
    prover = ascended(two_loop, 0, 419_000, spare_steps=1)
    core = prover.cores[0]
    commodities = Commodities.of(prover.header.commodity_of[0], core.routed_demand)
    tolls = first_tolls(core, commodities, 1e4 * commodities.demand)
    ((link, side),) = np.argwhere(core.is_origin[core.ends])
    rate, nearest = tolls[link, side] / commodities.demand, commodities.sinks == core.ends[link, 1 - side]
    assert rate[nearest].item() > 2 * rate.min() > 0


def test_tolls_that_begin_far_too_high_come_down_without_dragging_the_weights_up(tmp_path, monkeypatch):
    town = wdnopt.load_problem(wdnopt.generate(tmp_path, pipes=80))
    monkeypatch.setattr(tuning, "FIRST_TOLL", 10 * tuning.FIRST_TOLL)
    balanced = ascended(town, 60, 3 * town.least_cost, periods=[7]).bound
    monkeypatch.setattr(tuning, "BALANCING", 0.0)
    assert balanced > ascended(town, 60, 3 * town.least_cost, periods=[7]).bound + 0.1 * town.least_cost
