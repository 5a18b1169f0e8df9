"""Under a limit on resilience, bounds, certificates, models and searches agree with enumeration under EPANET."""

import io
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import random_case
from resilience_oracle import ResilienceOracle, levels_between
from state_prices import checked_bound
from steady_networks import steady_problem

from wdnopt.drivers.sizing.search import search
from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.formulations import formulate, warm_start
from wdnopt.models.sizing.lagrangian.check.checker import FlawedError
from wdnopt.models.sizing.lagrangian.check.plain_trees import tree_costs
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.core import CoreInputs, period_core, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.levels import level_bounder
from wdnopt.models.sizing.levels.sweep import bound_levels
from wdnopt.models.sizing.proof import Proof
from wdnopt.models.sizing.tree.branch_and_bound import BranchAndBound
from wdnopt.models.solvers import solve
from wdnopt.problems.limits import Resilience
from wdnopt.runtime.messages import Candidate, Excluded, LevelCost, LevelsWanted
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

# Between them these seeds have two sources, each kind of pump, periods, optional pipes, a check valve and both laws.
CASES = [
    (14, "network"),
    (18, "network"),
    (22, "todini"),
    (13, "todini"),
    (11, "network"),
    (9, "network"),
    (16, "todini"),
]
TWO_LOOP_LEVELS = [(0.3, 448_000), (0.52, 548_000), (0.72, 860_000)]  # from the front of Wang et al. (2015)


@pytest.fixture(scope="module")
def enumerated(tmp_path_factory):
    """Gives a problem without a limit, and three levels with their least costs."""
    folder = tmp_path_factory.mktemp("resilience")

    @cache
    def of(seed, index):
        case = random_case(folder, seed, sized=5)
        case.keys["resilience"] = {"index": index}
        return case.problem(), levels_between(ResilienceOracle(case).front(index), 3)

    return of


def certified(problem, steps, guess):
    held = []
    prover = Prover(bounding_system(problem), Run(evaluations=steps), held.append)
    prover.start(prover.system.critical_periods(3), guess, 1e6)
    prover.ascend(1.0, -np.inf)
    return prover.system, held[-1]


def solved_tree(problem):
    tree = BranchAndBound(problem, bounding_system(problem), run := Run())
    tree.start_at_root(0.0)
    tree.search()
    return tree, [message.solution for message in run.sent if isinstance(message, Candidate)]


def last_bounds(run):
    return {message.min_resilience: message.cost_lower_bound for message in run.sent if isinstance(message, LevelCost)}


@pytest.mark.parametrize(("seed", "index"), CASES)
def test_the_proven_optimum_is_enumerations(enumerated, seed, index):
    problem, levels = enumerated(seed, index)
    for level, cost in levels:
        tree, _ = solved_tree(problem.with_resilience(level))
        assert tree.bound == pytest.approx(cost) == tree.incumbent_cost


@pytest.mark.parametrize(("seed", "index"), CASES)
def test_the_lagrangian_is_valid_and_its_checker_agrees(enumerated, seed, index):
    problem, levels = enumerated(seed, index)
    for level, cost in levels[1:]:
        system, certificate = certified(problem.with_resilience(level), 300, cost)
        shown = checked_bound(system, Proof.from_bytes(Proof.of(certificate).to_bytes()).lagrangian)
        assert max(shown, certificate.bound) <= cost
        assert shown == pytest.approx(certificate.bound, abs=1e-3 * cost)


@pytest.mark.parametrize(("seed", "index"), CASES)
def test_the_compiled_solver_falls_short_by_as_much_as_epanet(enumerated, seed, index):
    problem = enumerated(seed, index)[0].with_resilience(0.99)
    system, epanet, rng = (
        merge_parallel(build_system(problem)),
        EpanetEvaluator(problem, Run()),
        np.random.default_rng(0),
    )
    with_limit, without = (CompiledEvaluator(own, Run()) for own in (system, replace(system, resilience=None)))
    for design in np.maximum(rng.integers(problem.option_count, size=(4, len(problem.largest))), 1):
        short = {system.period_of[state.key]: max(state.resilience_violation, 0) for state in epanet.states(design)}
        added = with_limit.violation(design).amount - without.violation(design).amount
        assert added == pytest.approx(sum(short.values()), abs=2e-3)


@pytest.mark.parametrize(("seed", "index"), CASES)
def test_a_design_meets_each_statement_of_the_row_only_up_to_its_index(enumerated, seed, index):
    problem = enumerated(seed, index)[0]
    design = solved_tree(problem.with_resilience(0.01))[1][-1]
    own = inspect_design(problem, design).verification.resilience
    for at_least in (own, own + 0.03):
        limited = problem.with_resilience(at_least)
        assert (max(priced_rows(limited, design)) <= 0) == (at_least == own)
        warm_start(formulation := formulate(limited, "minlp"), design)
        assert (min(row.slack() for row in formulation.model.least_resilience.values()) > -0.02) == (at_least == own)
    rows = getattr(formulation.model, "mean_over_diameter", {}).values()
    assert min((row.slack() for row in rows), default=0) == pytest.approx(0, abs=1e-9)


def priced_rows(problem, design):
    """By period, the Lagrangian's row at EPANET's heads and flows."""
    system = build_system(problem).tolerant()
    uniform = system.resilience.pipes.uniformity(design)
    for state in EpanetEvaluator(problem, Run()).states(design):
        core = period_core(
            CoreInputs(system, skeleton_of(system), losses, tree_costs), system.period_of[state.key], True
        )
        row, head = core.resilience, state.pressure_m + problem.network.elevation_m
        supplied = state.flow_m3_s @ (row.power_share * (head[core.ends] - row.datum)) @ [1, -1]
        unserved = row.at_least * (core.demand - row.served) @ (head - row.datum)
        yield supplied - unserved - uniform * row.served @ (head - row.least_head) + row.constant


@pytest.mark.parametrize(("seed", "index"), CASES[:3])
def test_the_linear_model_is_a_relaxation(enumerated, seed, index):
    problem, levels = enumerated(seed, index)
    model = formulate(problem.with_resilience(levels[-1][0]), "polyhedral").model
    assert ("relaxed to Todini's index" in model.doc) == (index == "network")
    assert solve(model, "highs", 60, False)[0] and pyo.value(model.cost) <= levels[-1][1] * (1 + 1e-6)


@pytest.mark.parametrize(("seed", "index"), CASES[:3])
@pytest.mark.parametrize("has_tree", [True, False])
def test_level_bounds_are_enumerations(enumerated, monkeypatch, seed, index, has_tree):
    problem, levels = enumerated(seed, index)
    monkeypatch.setattr(level_bounder, "is_tiny", lambda _: has_tree)
    run = Run(evaluations=100_000)
    run.deliver(LevelsWanted((*levels, (1.0, math.inf))))
    bound_levels(run, problem, levels[:1])
    assert last_bounds(run) == pytest.approx({**dict(levels), 1.0: math.inf})


def test_a_known_cost_that_the_tree_cannot_reach_voids_the_bounds(enumerated):
    problem, levels = enumerated(*CASES[0])
    level, cost = levels[-1]
    bound_levels(run := Run(evaluations=100_000), problem, [(level, 0.99 * cost)])
    assert isinstance(run.sent[-1], Excluded) and last_bounds(run)[level] <= 0.99 * cost


def test_each_level_of_a_sweep_gets_a_higher_bound(two_loop, monkeypatch):
    monkeypatch.setattr(level_bounder, "is_tiny", lambda _: False)
    levels = TWO_LOOP_LEVELS
    bound_levels(run := Run(evaluations=900), two_loop, levels)
    bounds = [last_bounds(run)[level] for level, _ in levels]
    assert all(0.7 * cost < bound <= cost for bound, (_, cost) in zip(bounds, levels, strict=True))
    assert (np.diff(bounds) > 10_000).all()


def test_uniformity_raises_the_bound_and_its_certificate_is_of_that_limit_alone(two_loop):
    level, cost = TWO_LOOP_LEVELS[-1]
    todini = replace(two_loop, limits=replace(two_loop.limits, resilience=Resilience("todini", level)))
    (system, certificate), (other, weaker) = (
        certified(own, 400, cost) for own in (two_loop.with_resilience(level), todini)
    )
    assert 1.05 * weaker.bound < checked_bound(system, certificate) <= cost
    for wrong in (other, bounding_system(two_loop.with_resilience(level - 0.01)), bounding_system(two_loop)):
        with pytest.raises(FlawedError, match="another problem"):
            checked_bound(wrong, certificate)
    (leaf,) = certificate.leaves
    negative = leaf.multipliers[0]._replace(resilience_price=-leaf.multipliers[0].resilience_price)
    with pytest.raises(FlawedError, match="wrong sign"):
        checked_bound(system, replace(certificate, leaves=(replace(leaf, multipliers=(negative,)),)))


def test_a_certificate_without_prices_of_resilience_still_shows_its_bound(two_loop):
    system, certificate = certified(two_loop, 100, 419_000)
    arrays = dict(np.load(io.BytesIO(Proof.of(certificate).to_bytes())))
    del arrays["resilience_price_0"], arrays["size_price_0"]
    np.savez(data := io.BytesIO(), **arrays)
    shown = checked_bound(system, Proof.from_bytes(data.getvalue()).lagrangian)
    assert shown == pytest.approx(certificate.bound, rel=1e-3)


def found_by(method, problem, evaluations, compiled=True):
    """The last design that a heuristic offers. EPANET must accept it."""
    parameters = HEURISTICS[method].parameters
    search(run := Run(evaluations=evaluations), problem, method, None, parameters and parameters(), compiled)
    design = [message.solution for message in run.sent if isinstance(message, Candidate)][-1]
    assert inspect_design(problem, design).verification.passed
    return design


@pytest.mark.parametrize("method", HEURISTICS)
def test_every_heuristic_keeps_to_the_limit(two_loop, method):
    level, cost = TWO_LOOP_LEVELS[1]
    design = found_by(method, two_loop.with_resilience(level), 20_000 if method == "search" else 3000)
    assert two_loop.cost(design) < (1.1 if method == "search" else 3) * cost


@pytest.mark.parametrize("compiled", [True, False])
def test_the_search_keeps_to_the_limit_beyond_a_valve(tmp_path, compiled):
    problem = steady_problem(tmp_path, 0, "reducing").with_resilience(0.0)
    cheapest = found_by("search", problem, 100, False)
    level = 0.05 + inspect_design(problem, cheapest).verification.resilience
    design = found_by("search", problem.with_resilience(level), 5000 if compiled else 100, compiled)
    assert problem.cost(cheapest) < problem.cost(design) < problem.cost(problem.largest)
