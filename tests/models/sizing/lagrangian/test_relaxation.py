"""The Lagrangian as a whole: true states cost no less than its minima, and each of its parts adds to the bound."""

import numpy as np
import pytest
from networks import random_case
from state_prices import ascended, check_state_prices

import wdnopt
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.verification.inspection import inspect_design


def lean_design(problem, rng):
    """An accepted design whose pipes have been made smaller, one at a time, for as long as it stays so."""
    design = problem.largest.copy()
    assert inspect_design(problem, design).verification.passed
    for decision in rng.permutation(np.repeat(np.arange(len(design)), 2)):
        design[decision] -= 1
        design[decision] += not inspect_design(problem, design).verification.passed
    return design


@pytest.mark.parametrize("seed", range(6))
def test_a_true_state_costs_no_less_than_each_subproblems_minimum(tmp_path, seed):
    case = random_case(tmp_path, 400 + seed, junctions=25, loops=6, sized=99, sizes=4)
    case.keys |= {"min_pressure_m": 15.0, "max_velocity_m_s": 3.0, "max_pressure_m": 90.0}
    problem = case.problem()
    design = lean_design(problem, np.random.default_rng(seed))
    prover = ascended(problem, 200, problem.cost(design), entries=100 if seed % 3 == 0 else 1e6)
    check_state_prices(problem, prover, design)


def test_two_periods_together_beat_each_alone(tmp_path):
    """A and B draw in turn. Each period needs large pipes on its own side of the ring, and a design needs both."""
    (path := tmp_path / "ring.inp").write_text(
        "[JUNCTIONS]\nA 0 20 a\nB 0 20 b\n[RESERVOIRS]\nR 40\n[PIPES]\nRA R A 1000 150 120\nRB R B 1000 150 120\n"
        "AB A B 3000 50 120\n[PATTERNS]\na 1 0\nb 0 1\n[TIMES]\nDuration 1\n[OPTIONS]\nUnits LPS"
    )
    problem = wdnopt.sizing_problem(path, [(50, 10), (150, 100)], min_pressure_m=25, size=["RA", "RB"])
    first, second, both = (ascended(problem, 400, 200_000, periods).bound for periods in ([0], [1], [0, 1]))
    assert max(first, second) <= 110_000 and 150_000 < both <= 200_000


def test_prices_on_heads_beat_none(two_loop, monkeypatch):
    priced = ascended(two_loop, 600, 419_000).bound
    monkeypatch.setattr(tuning, "STEPS_WITHOUT_HEADS", 10**9)
    assert 1.01 * ascended(two_loop, 600, 419_000).bound < priced <= 419_000


def test_two_threads_do_what_one_does(tmp_path):
    """Sums are taken in another order, and the ascent magnifies that, so only a few steps can be compared."""
    case = random_case(tmp_path, 401, junctions=25, loops=6, sized=99, sizes=4)
    case.keys["min_pressure_m"] = 15.0
    problem, found = case.problem(), []
    for threads in (1, 2):
        prover = ascended(problem, 120, problem.cost(problem.largest) / 2, spare_steps=5)
        prover.threads = threads
        prover.ascend(1.0, -np.inf)
        found.append((prover.bound, prover.leaves[()].multipliers[0]))
        assert prover.leaves[()].steps == 125
    assert found[0][0] == pytest.approx(found[1][0], rel=1e-6)
    for one, two in zip(found[0][1], found[1][1], strict=True):
        assert np.abs(one - two).max(initial=0) <= 1e-5 * np.abs(one).max(initial=0)


def test_a_valve_may_hold_an_idle_loop_below_every_minimum(tmp_path):
    """The loop stands at 20 m. Its maximum pressures keep it far below the 65 m that the only consumer needs."""
    (path := tmp_path / "idle.inp").write_text(
        "[JUNCTIONS]\nA 50 5\nX 0 0\nY 10 0\n[RESERVOIRS]\nR 75\n[PIPES]\nP R A 300 80 120\nQ X Y 100 80 120\n"
        "S X Y 150 80 120\n[VALVES]\nV A X 100 PRV 20\n[OPTIONS]\nUnits LPS"
    )
    problem = wdnopt.sizing_problem(
        path, [(80, 3), (99, 4)], min_pressure_m=15, max_pressure_m=30, pressure_at="consumers"
    )
    assert wdnopt.verify(problem, path).passed
    assert ascended(problem, 60, 1650).bound <= 1650


def test_a_proof_ends_although_the_guess_at_the_cost_is_zero(two_loop):
    assert ascended(two_loop, 200, 0.0).bound <= 419_000


@pytest.mark.parametrize("error", [-1e9, -1e3, 1e3, 1e9, np.inf])
def test_a_wrong_estimate_of_the_links_minima_never_raises_the_bound(two_loop, error):
    prover = ascended(two_loop, 300, 419_000)
    lagrangian = prover.lagrangian(prover.leaves[()])
    lagrangian.prove(np.full(len(prover.skeleton.links), error), 1.0)
    assert -np.inf < lagrangian.bound <= prover.bound + 1e-4 * 419_000


def test_multipliers_of_the_wrong_sign_prove_nothing(two_loop):
    prover = ascended(two_loop, 50, 419_000)
    prover.leaves[()].multipliers[0].weight[0] = -1.0
    assert prover.proven_root().bound == -np.inf
