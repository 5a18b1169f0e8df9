"""ALNS: its operators one by one, and the whole search against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from expansion_networks import knapsack_case, parallel_problem, small_case

from wdnopt.heuristics.expansion.alns import Operator, alns, operators, repaired
from wdnopt.heuristics.expansion.parameters import AlnsParameters
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.runtime.messages import Statistics
from wdnopt.runtime.run import Run

# The pipe that each priority puts first, among those of the `checker` below.
FAVOURITES = {"cost": 0, "1/cost": 1, "reliability": 2, "1/reliability": 3, "reliability/cost": 4}


@pytest.fixture(scope="module")
def checker():
    """Any one of these five candidates meets the limit."""
    return PlanChecker(parallel_problem([9, 1, 6, 5, 1.2], [0.3, 0.6, 0.05, 0.7, 0.2], 0.4), Run())


def operator_named(checker, name):
    return next(operator for group in operators(checker) for operator in group if operator.name == name)


@pytest.mark.parametrize(("priority", "pipe"), FAVOURITES.items())
def test_greedy_operators_take_the_pipe_that_their_priority_favours(checker, priority, pipe):
    nothing = np.zeros(5, dtype=bool)
    left = operator_named(checker, f"destroy 10% by {priority}").destroyed(~nothing, 1, checker.run.rng)
    plan = repaired(checker, nothing, operator_named(checker, f"repair by {priority}"), 1)
    assert np.flatnonzero(~left).tolist() == np.flatnonzero(plan).tolist() == [pipe]


@pytest.mark.parametrize(("percent", "removed"), [(10, 2), (20, 3), (30, 5), (40, 6)])
def test_random_destruction_removes_its_share_of_any_of_the_built_pipes(checker, percent, removed):
    operator, plan = operator_named(checker, f"destroy {percent}% by random"), np.arange(20) < 15
    left = np.array([operator.destroyed(plan, 4, checker.run.rng) for _ in range(100)])
    assert (left.sum(axis=1) == 15 - removed).all() and not left.all(axis=0).any()


def test_grasp_draws_among_the_best_few_in_proportion_to_priority():
    operator, rng = Operator("", np.array([1.0, 6.0, 2.0])), np.random.default_rng(0)
    firsts = [operator.order(np.arange(3), 2, rng)[0] for _ in range(1000)]
    assert np.bincount(firsts) / 1000 == pytest.approx([0, 0.75, 0.25], abs=0.04)


def test_repair_drops_the_pipes_that_it_can_do_without(checker):
    assert repaired(checker, np.ones(5, dtype=bool), operator_named(checker, "repair by random"), 4).sum() == 1


@pytest.mark.parametrize(
    ("accepted", "is_best", "weight"), [(True, True, 1.05), (True, False, 1.02), (False, False, 0.96)]
)
def test_weight_moves_a_tenth_of_the_way_to_the_score(accepted, is_best, weight):
    (operator := Operator("", None)).reward(AlnsParameters(), accepted, is_best)
    assert (operator.weight, operator.used, operator.accepted, operator.best) == (
        pytest.approx(weight),
        1,
        accepted,
        is_best,
    )


def test_worse_plans_are_accepted_only_while_it_is_hot():
    problem, accepted = knapsack_case(0, 12)[0], []
    for temperature in (1e-9, 1e9):
        alns(checker := PlanChecker(problem, Run()), AlnsParameters(iterations=60, patience=1, temperature=temperature))
        operators = [message for message in checker.run.sent if isinstance(message, Statistics)][-1].values["operators"]
        accepted.append(
            sum(one["accepted"] for one in operators.values()) / sum(one["used"] for one in operators.values())
        )
    assert accepted[0] < 0.15 and accepted[1] > 0.4


@pytest.mark.parametrize("rate", [0.001, 1.1, 25_000])
def test_search_takes_the_same_course_in_any_currency(rate):
    def course(problem):
        alns(checker := PlanChecker(problem, Run()), AlnsParameters(iterations=40, patience=1))
        return checker.best.tolist(), [message for message in checker.run.sent if isinstance(message, Statistics)]

    problem = knapsack_case(0, 12)[0]
    prices = problem.candidate_cost.round(-1)  # so that different plans tie
    assert course(replace(problem, candidate_cost=prices)) == course(replace(problem, candidate_cost=rate * prices))


@pytest.mark.parametrize("seed", range(3))
def test_search_finds_an_optimum_that_random_repairs_seldom_do(seed):
    problem, optimum = knapsack_case(seed, 12)
    alns(checker := PlanChecker(problem, Run()), AlnsParameters())
    assert checker.best_cost == pytest.approx(optimum)


@pytest.mark.parametrize("max_failures", [None, 3])
@pytest.mark.parametrize("seed", range(16))
def test_search_finds_the_optimum_of_small_networks(seed, max_failures):
    small = small_case(seed, max_failures)
    alns(checker := PlanChecker(small.problem, Run()), AlnsParameters(iterations=30))
    assert checker.best_cost == pytest.approx(small.optimum())
