"""Enumeration and the cutting planes, against brute force over all plans."""

import itertools

import numpy as np
import pytest
from expansion_networks import knapsack_case, parallel_problem, small_case

from wdnopt.models.expansion.cut_model import cut_model
from wdnopt.models.expansion.cutting import CuttingPlanes
from wdnopt.models.expansion.enumeration import enumerate_plans, needed_candidates
from wdnopt.models.safe_milp import SafeMilp
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.reliability.risk import Risk
from wdnopt.runtime.messages import Bound
from wdnopt.runtime.run import Run

METHODS = {"enumerate": enumerate_plans, "milp": lambda checker: CuttingPlanes(checker).solve()}


def proves(method, problem, optimum, evaluations=5000):
    METHODS[method](checker := PlanChecker(problem, Run(evaluations=evaluations)))
    bounds = [message.value for message in checker.run.sent if isinstance(message, Bound)]
    return checker.best_cost == pytest.approx(optimum) == max(bounds)


@pytest.mark.parametrize("max_failures", [None, 3])
@pytest.mark.parametrize("seed", range(16))
def test_proven_optima_match_brute_force(seed, max_failures):
    small = small_case(seed, max_failures)
    assert all(proves(method, small.problem, small.optimum()) for method in METHODS)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_optima_of_several_pipes_match_brute_force(method, seed):
    assert proves(method, *knapsack_case(seed, 7))


@pytest.mark.parametrize("method", METHODS)
def test_covers_spare_the_search_the_plans_of_useless_pipes(method):
    """All 4,096 plans of the twelve cheap pipes are cheaper than the one pipe that helps."""
    assert proves(method, parallel_problem([1] * 12 + [50], [0.999] * 12 + [0.1], 0.1), 50, evaluations=60)


@pytest.mark.parametrize("seed", range(3))
def test_every_accepted_plan_has_a_pipe_of_the_cover_and_the_cover_is_minimal(seed):
    risk, nothing = Risk(knapsack_case(seed, 7)[0]), np.zeros(7, dtype=bool)
    cover = needed_candidates(risk, nothing, ~nothing, 0, np.arange(7))
    plans = np.array(list(itertools.product([False, True], repeat=7)))
    assert all((plan & cover).any() for plan in plans if risk.meets(plan, 0))
    assert all(risk.meets(~cover | (np.arange(7) == pipe), 0) for pipe in np.flatnonzero(cover))


@pytest.mark.parametrize(("limit", "expected"), [(0.5, 0), (0.49, 3)])
def test_model_without_cuts_bypasses_a_supply_pipe_that_fails_too_often(limit, expected):
    model = cut_model(Risk(parallel_problem([5, 3], [0.1, 0.1], limit)), np.ones(2, dtype=bool))
    bound, built = SafeMilp(model, list(model.built.values())).solve(Run(), np.inf)
    assert bound == pytest.approx(expected) == built @ [5, 3]
