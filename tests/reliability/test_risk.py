"""Risks against brute force, and the brackets where the exact risk is out of reach."""

import numpy as np
import pytest
from expansion_networks import grid_problem, small_case

from wdnopt.reliability.risk import Effort, Risk


@pytest.mark.parametrize("work", [30, 300, 3000])
def test_brackets_hold_the_exact_risk_however_little_work_is_done(tmp_path, work):
    problem, plan = grid_problem(tmp_path, 6, 0.2, 0.1), np.zeros(1, dtype=bool)
    low, exact = Risk(problem).brackets(plan)[0]
    assert low == pytest.approx(exact, rel=1e-8)
    low, high = Risk(problem, Effort(work, work, work, corridors=(15,))).brackets(plan)[0]
    assert low < exact < high


def test_dense_network_gets_useful_brackets(tmp_path):
    # The supply pipe, and the two pipes at each corner, are nearly all of the risk.
    low, high = Risk(grid_problem(tmp_path, 30, 0.01, 0.02)).brackets(np.zeros(1, dtype=bool))[0]
    assert 0.0101 < low <= 0.01021 and low <= high < 0.013


@pytest.mark.parametrize("max_failures", [None, 3])
@pytest.mark.parametrize("seed", range(16))
def test_risks_match_brute_force(seed, max_failures):
    small = small_case(seed, max_failures)
    risk = Risk(small.problem)
    for plan, expected in small.risks.items():
        assert np.array(risk.brackets(np.array(plan))) == pytest.approx(np.c_[expected, expected], rel=1e-9, abs=1e-14)
