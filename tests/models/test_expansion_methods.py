"""Enumeration and the cutting planes, against brute force over all plans."""

import itertools
import math

import highspy
import numpy as np
import pytest
from expansion_networks import knapsack_case, parallel_problem, small_case

import wdnopt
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


def plain_enumeration(prices, is_feasible):
    """The paper's Algorithms 1 and 2: take or leave each candidate in turn, and prune by the best cost so far.

    Returns the optimum, and the number of plans that were checked.
    """
    best, checked = 0.0 if is_feasible(np.zeros(len(prices), dtype=bool)) else math.inf, 1

    def recurse(plan, candidate):
        nonlocal best, checked
        if candidate == len(prices):
            return
        taken = plan | (np.arange(len(prices)) == candidate)
        if prices @ taken < best:
            checked += 1
            if is_feasible(taken):
                best = prices @ taken
            else:
                recurse(taken, candidate + 1)
        if prices @ plan < best:
            recurse(plan, candidate + 1)

    recurse(np.zeros(len(prices), dtype=bool), 0)
    return best, checked


@pytest.mark.parametrize("max_failures", [None, 3])
@pytest.mark.parametrize("seed", range(8))
def test_cover_branching_agrees_with_the_papers_enumeration(seed, max_failures):
    small = small_case(seed, max_failures)
    allowed = np.array(small.limits) * (1 + 1e-12)
    optimum, _ = plain_enumeration(small.cost, lambda plan: (small.risks[tuple(plan)] <= allowed).all())
    assert proves("enumerate", small.problem, optimum)


def test_cover_branching_checks_fewer_plans_than_the_papers_enumeration():
    problem = knapsack_case(0, 9)[0]
    optimum, checked = plain_enumeration(
        problem.candidate_cost, lambda plan: 0.5 * problem.failure[plan].prod() <= problem.max_probability[0]
    )
    assert proves("enumerate", problem, optimum, evaluations=checked - 1)


@pytest.mark.parametrize("max_failures", [None, 3])
@pytest.mark.parametrize("seed", range(8))
def test_exported_file_bounds_the_optimum_and_cuts_off_an_empty_plan_that_fails(tmp_path, seed, max_failures):
    small = small_case(seed, max_failures)
    if small.optimum() == math.inf:
        with pytest.raises(wdnopt.InputError, match="no plan can meet the limits"):
            wdnopt.export(small.problem, "milp")
        return
    assert wdnopt.export(small.problem, "milp", tmp_path / "model.lp").doc.startswith("milp: relaxation")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "model.lp"))
    solver.run()
    assert min(small.cost.min(), small.optimum()) - 1e-6 <= solver.getObjectiveValue() <= small.optimum() + 1e-6


def test_export_names_the_only_model_of_expansion():
    with pytest.raises(wdnopt.InputError, match="only model is milp"):
        wdnopt.export(parallel_problem([1], [0.1], 0.1), "polyhedral")
