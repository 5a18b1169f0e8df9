"""MOSA-GR: each move, the acceptance rule, generation from the front, and recombination."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from control_networks import TOML, annealed, tiny

from wdnopt.heuristics.control.mosa import Mosa
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.heuristics.control.recombination import Pools
from wdnopt.hydraulics.epanet.operation import AVAILABLE, PRESSURE, SLACK_M, SURPLUS, VIOLATION, ControlSimulator, Point
from wdnopt.results.archive import Front
from wdnopt.runtime.run import Run


def test_grf_trades_demand_for_pressure_below_the_minimum(tmp_path):
    problem = tiny(tmp_path, toml='resilience = "grf"\n' + TOML)
    point = ControlSimulator(problem, Run()).point((0, 1, 1, 0, 0), np.array([[12.0]]))
    assert point.violation == 0 and -0.5 < point.resilience < 0
    assert annealed(problem, 4000).azp_m[0] < annealed(tiny(tmp_path), 4000).azp_m[0]


BEHIND_THE_VALVE = (2, 1, 1, 0, 0)  # the second source is shut off, so the valve sets every pressure
ONE_METRE = 2 / 2.7  # the draw that gives a step the spread of one metre


@pytest.fixture
def mosa(tmp_path):
    """A search over two periods, with nothing on its front."""
    mosa = Mosa(ControlSimulator(tiny(tmp_path, periods=2), Run(evaluations=1000)), ControlParameters(), [])
    mosa.front = Front()
    return mosa


def point_at(mosa, *settings):
    point = mosa.simulator.point(BEHIND_THE_VALVE, np.array(settings, dtype=float)[:, None])
    assert point.violation == 0
    return point


def script(mosa, *draws):
    """The search draws these uniform numbers in turn, -1 as each normal one, and the first of any choice."""
    mosa.rng = SimpleNamespace(random=iter(draws).__next__, normal=lambda: -1.0, choice=lambda items: items[0])


def made_up(azp_m, resilience, violation=0.0):
    return Point((), None, None, azp_m, resilience, violation)


@pytest.mark.parametrize(
    ("draws", "expected"),
    [
        pytest.param((0.2, ONE_METRE), 37.0, id="all valves step"),
        pytest.param((0.2, 0.0), 37.99, id="the finest step"),
        pytest.param((0.4, ONE_METRE, 0.9, 0.9), 33.0, id="copy the other period"),
        pytest.param((0.6, ONE_METRE, 0.0), 37.0, id="one valve steps"),
        pytest.param((0.99, ONE_METRE, 0.0), None, id="one valve opens"),
    ],
)
def test_each_move_changes_one_period_as_it_should(mosa, draws, expected):
    start = point_at(mosa, 38, 33)
    script(mosa, 0.0, *draws)
    moved = mosa.retuned(start)
    assert moved.settings_m.ravel() == pytest.approx([expected or mosa.simulator.open_setting_m[0], 33], abs=1e-3)
    assert moved.azp_m == pytest.approx(point_at(mosa, *moved.settings_m.ravel()).azp_m, abs=1e-3)
    assert mosa.front.points == [moved]


def test_moves_to_the_limit_leave_no_pressure_to_spare(mosa):
    start = point_at(mosa, 38, 33)
    assert start.readings[:, SLACK_M].min() > 1
    script(mosa, 0.0, 0.1, 0.0, 0.1)
    assert 0 <= mosa.retuned(start).readings[0, SLACK_M] < 0.005
    assert mosa.retuned_throughout(start).readings[:, SLACK_M] == pytest.approx([0.0025, 0.0025], abs=0.0025)


def test_a_valve_can_step_in_all_periods_at_once(mosa):
    script(mosa, 0.9)
    assert mosa.retuned_throughout(point_at(mosa, 38, 33)).settings_m.ravel() == pytest.approx([36, 31], abs=1e-3)


def test_changes_of_design_reach_every_option_and_keep_the_pairing_rule(mosa):
    start = point_at(mosa, 38, 33)
    builds = [mosa.redesigned(start).build for _ in range(60)]
    assert [set(options) for options in zip(*builds, strict=True)] == [set(own) for own in mosa.problem.options]
    assert not any(build[2] and build[3] for build in builds)


@pytest.mark.parametrize(
    ("candidate", "rise"),
    [(made_up(29, 0.8), 0.0), (made_up(31, 0.8), 0.1), (made_up(22, 0.2), 0.2), (made_up(30, 0.8, 3.0), 0.15)],
)
def test_a_point_is_accepted_by_how_far_it_lies_behind_the_front(mosa, candidate, rise):
    """The front spans 10 m, and a metre of violation in each of the two periods counts as a tenth of that."""
    mosa.front = Front([made_up(20, 0.2), current := made_up(30, 0.8)])
    share = np.mean([mosa.accepted(current, candidate, 0.1) is candidate for _ in range(2000)])
    assert share == pytest.approx(math.exp(-rise / 0.1), abs=0.035)


def test_starts_come_from_the_extremes_and_from_beside_wide_gaps(mosa):
    mosa.front = Front(made_up(at, at) for at in [*range(20), *range(80, 100)])
    starts = np.array([point.azp_m for _ in range(25) for point in mosa.generate()])
    assert min(np.mean(starts == end) for end in (0, 99)) > 0.06
    assert np.isin(starts, (19, 80)).mean() > 0.35 and len(set(starts)) > 30


def test_annealing_cools_three_times_restarts_from_the_front_and_recombines(mosa):
    mosa.front, chains, recombined = Front([point := point_at(mosa, 38, 33)]), [], []

    def chain(temperature):
        chains.append((temperature, mosa.current))
        mosa.run.evaluations += 1

    mosa.chain, mosa.recombine = chain, lambda: recombined.append(mosa.run.progress)
    mosa.anneal(mosa.run.progress, 1.0, 1.0)
    share = np.array([temperature for temperature, _ in chains]) / ControlParameters().temperature
    assert share[np.append(True, np.diff(share) > 0)] == pytest.approx([1, 0.2, 0.02], rel=0.05)
    assert share[-1] == pytest.approx(0.0002, rel=0.05)
    assert chains[0][1] is not point and chains[-1][1] is point and len(recombined) > 10


def test_recombination_joins_the_low_settings_of_different_points(mosa):
    for settings in ([[33.0], [40.0]], [[40.0], [33.0]]):
        mosa.evaluated(BEHIND_THE_VALVE, np.array(settings))
    mosa.recombine()
    assert mosa.front.points[0].settings_m.tolist() == [[33], [33]]


@pytest.mark.parametrize("seed", range(5))
def test_recombination_finds_the_best_feasible_combination_at_every_price(seed):
    readings, pools = np.random.default_rng(seed).random((3, 8, 7)), Pools(3)
    readings[:, 2:, VIOLATION] = 0
    for period, at in np.ndindex(3, 8):
        pools.add((0,), period, np.zeros(1), readings[period, at])
    found = np.array([point.readings.sum(axis=0) for point in pools.combinations({(0,)}, 0.5)])
    every = np.array([sum(rows) for rows in itertools.product(*readings[:, 2:])])
    for price in np.geomspace(0.01, 100, 30):
        ours, best = (
            (rows[:, PRESSURE] - price * (rows[:, SURPLUS] - 0.5 * rows[:, AVAILABLE])).min() for rows in (found, every)
        )
        assert ours == pytest.approx(best)
