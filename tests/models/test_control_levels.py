"""The layout of control's levels, and what a bound at one of them implies for the others."""

import math

import numpy as np
import pytest

from wdnopt.drivers.control.levels import dealt, levels_along, resilience_bounds
from wdnopt.hydraulics.epanet.operation import Point
from wdnopt.models.control.goal_lp import Goal
from wdnopt.models.control.level_goals import greatest_resilience, least_azp
from wdnopt.problems.levels import Level
from wdnopt.results.archive import Front


def test_each_order_gets_all_its_levels_and_each_level_one_worker():
    front = Front(Point((), None, None, 20.0 + at, 0.2 + at / 100, 0.0) for at in range(39))
    levels = levels_along(front, 20, math.inf)
    assert [level.resilience for level in levels[:20]] == pytest.approx([0, *np.arange(22, 59, 2) / 100])
    assert [level.azp_m for level in levels[20:]] == pytest.approx([*range(20, 57, 2), math.inf])
    assert [level.order for level in levels] == ["azp"] * 20 + ["resilience"] * 20
    for are_priced in (False, True):
        hands = dealt(levels, 3, are_priced)
        assert len(hands) == 3 and sorted(levels.index(level) for hand in hands for level in hand) == list(range(40))


def test_without_a_front_the_levels_run_up_to_the_bound_on_resilience():
    assert [level.resilience for level in levels_along(Front(), 4, 0.8)[:4]] == pytest.approx([0, 0.2, 0.4, 0.6])


def test_bounds_on_azp_and_at_higher_levels_tighten_those_on_resilience():
    proven = {Level("azp", 0.0): 18.0, Level("azp", 0.4): 25.0, Level("azp", 0.6): 29.0}
    proven |= {Level("resilience", 0.1, azp_m): top for azp_m, top in ((20, 0.5), (25, 0.7), (30, 0.9), (35, 0.8))}
    assert resilience_bounds(proven) == [(20, 0.4), (25, 0.6), (30, 0.8), (35, 0.8)]


@pytest.mark.parametrize("seed", range(10))
def test_a_priced_bound_holds_at_every_level_and_is_met_where_the_power_is_known(seed):
    rng = np.random.default_rng(seed)
    azp, surplus, available = rng.uniform([15, 0, 30], [40, 30, 36], (500, 3)).T
    resilience, price, own = surplus / available, rng.uniform(0.3, 3), rng.uniform(0.2, 0.8)
    goal = Goal((1.0, -price, price * own))
    values = np.array(goal.weights) @ [azp, surplus, available]
    for at, value in enumerate(values):  # each design is the tightest case of its own value
        of_azp, of_resilience = Level("azp", resilience[at]), Level("resilience", 0.0, azp[at])
        for power in ((30, 36), (30, math.inf)):
            assert least_azp(goal, value, of_azp, power) <= azp[at]
            assert greatest_resilience(goal, value, of_resilience, power) >= resilience[at]
        known = (available[at], available[at])
        assert least_azp(goal, value, of_azp, known) == pytest.approx(azp[at], abs=0.01)
        assert greatest_resilience(goal, value, of_resilience, known) == pytest.approx(resilience[at], abs=1e-3)
