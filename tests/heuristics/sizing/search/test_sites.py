"""The annealer's count of sites, step by step, against the problem's own count of a whole design."""

import numpy as np
import pytest
from buildable_networks import Scheme
from numba import njit

from wdnopt.heuristics.sizing.search.surrogate.sites_kernel import Sites, rise_in_sites


@njit
def rise(sites, design, decision, option):
    return rise_in_sites(sites, design, decision, option)


@pytest.mark.parametrize("rules", [("cost_per_site",), ("cost_per_site", "must_treat", "same_size", "taper")])
def test_a_steps_rise_is_the_difference_of_two_counts(tmp_path, rules):
    problem, rng = Scheme(tmp_path, 0, rules).problem, np.random.default_rng(0)
    sites, rises = Sites.of(problem), set()
    for _ in range(200):
        design = np.where(rng.random(len(problem.smallest)) < 0.5, problem.smallest, problem.largest)
        stepped = design.copy()
        decision = rng.integers(len(design))
        stepped[decision] = rng.integers(problem.option_count[decision])
        expected = problem.rules.cost_of_sites(stepped) - problem.rules.cost_of_sites(design)
        assert rise(sites, design, decision, stepped[decision]) == expected
        rises.add(np.sign(expected))
    assert "must_treat" in rules or rises == {-1, 0, 1}
