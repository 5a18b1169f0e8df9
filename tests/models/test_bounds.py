"""Bounds are valid, and optima are optimal, by enumeration under EPANET."""

import math
import pickle

import numpy as np
import pytest
from networks import Oracle, oracle_design, random_case
from scipy.optimize import linprog
from scipy.sparse import csc_array, vstack

from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.envelopes import empty_corners, enclose
from wdnopt.models.network.domain import equations_of
from wdnopt.models.network.root_domain import root_domain
from wdnopt.models.network.vertex_lp import LpLayout, Scales
from wdnopt.models.sizing.impossible import quick_proof
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.tree.branch_and_bound import BranchAndBound
from wdnopt.runtime.messages import Bound, ShareRequest
from wdnopt.runtime.run import Run


def tolerant_system(problem):
    return merge_parallel(build_system(problem).tolerant())


def lagrangian_bound(problem, steps, guess, entries=1e6):
    system = tolerant_system(problem)
    prover = Prover(system, Run(evaluations=steps), lambda _: None)
    prover.start(system.critical_periods(3), guess, entries)
    prover.ascend(1.0, 0.0)
    return prover.bound


def solved_tree(problem, run=None):
    tree = BranchAndBound(problem, tolerant_system(problem), run or Run())
    tree.start_at_root(0.0)
    tree.search()
    return tree


@pytest.mark.parametrize("seed", range(120))
def test_proven_optimum_equals_enumeration(tmp_path, seed):
    case = random_case(tmp_path, seed, extras=seed % 4 == 3)
    problem, optimum = case.problem(), Oracle(case).optimum()
    run = Run()
    tree = solved_tree(problem, run)
    assert tree.bound == pytest.approx(optimum, rel=1e-9)
    assert tree.incumbent_cost == pytest.approx(Oracle(case).optimum(0.9e-3), rel=1e-9)
    assert all(message.value <= optimum * (1 + 1e-9) for message in run.sent if isinstance(message, Bound))
    assert optimum == math.inf or quick_proof(problem, build_system(problem).tolerant()) is None


@pytest.mark.parametrize("seed", range(200, 280))
def test_lagrangian_bound_is_below_enumeration(tmp_path, seed):
    case = random_case(tmp_path, seed, junctions=5, loops=seed % 3, extras=seed % 4 == 3)
    problem, optimum = case.problem(), Oracle(case).optimum()
    guess = optimum if optimum < math.inf else problem.cost(problem.largest)
    bound = lagrangian_bound(problem, 300, guess)
    assert bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("seed", [1, 2, 6, 9])
def test_lagrangian_bound_with_clusters_is_below_the_proven_optimum(tmp_path, seed):
    problem = random_case(tmp_path, seed, junctions=8, loops=3, sized=7).problem()
    guess = problem.cost(problem.largest)
    bound = lagrangian_bound(problem, 400, guess, entries=30)
    assert bound <= solved_tree(problem).bound * (1 + 1e-9)


def test_lagrangian_bound_is_strong_on_two_loop(two_loop):
    bound = lagrangian_bound(two_loop, 2000, 419_000)
    assert 380_000 < bound < 419_000


def test_shared_subtrees_together_prove_the_optimum(two_loop, monkeypatch):
    monkeypatch.setattr("wdnopt.models.sizing.tree.branch_and_bound.WORTH_SHARING", 2)
    run = Run(evaluations=10**6)
    first = BranchAndBound(two_loop, tolerant_system(two_loop), run)
    first.start_at_root(0.0)
    first.search(until=run.progress + 8e-6)
    run.deliver(ShareRequest())
    first.read_messages()
    second = BranchAndBound(two_loop, tolerant_system(two_loop), Run())
    second.start_at(pickle.loads(run.sent[-1].nodes))
    assert first.open_nodes and second.open_nodes
    first.search()
    second.search()
    assert min(first.bound, second.bound) == 419_000


@pytest.mark.parametrize("seed", range(12))
def test_states_of_feasible_designs_satisfy_every_row(tmp_path, seed):
    case = random_case(tmp_path, 300 + seed, junctions=25, loops=8, sized=99, sizes=4)
    case.keys |= {"min_pressure_m": 5.0, "max_velocity_m_s": 3.0, "max_pressure_m": 90.0}
    problem, oracle, rng = case.problem(), Oracle(case), np.random.default_rng(seed)
    system = build_system(problem).tolerant()
    periods = list(range(len(system.demand_m3_s)))
    if len(problem.network.pumps) > 1:
        system = merge_parallel(system)
    domain = root_domain(system, periods)
    lp = LpLayout(equations_of(system, periods), domain, Scales(0.01, 1e3, 50.0)).vertex_lp(domain)
    rows = lp.programme
    matrix = csc_array((rows.value, rows.row, rows.start), (len(rows.row_low), len(rows.cost))).tocsr()
    upper, lower, checked = np.isfinite(rows.row_high), np.isfinite(rows.row_low), 0
    for _ in range(200):
        design = np.maximum(*rng.integers(problem.option_count, size=(2, len(problem.option_count))))
        oracle.apply(oracle_design(case, problem, design))
        if checked == 3 or oracle.margin() < 0:
            continue
        # Fix the design and EPANET's heads. Weights must then exist that satisfy every row.
        heads = np.empty((len(periods), len(system.is_source)))
        for state in EpanetEvaluator(problem, Run()).states(design):
            heads[system.period_of[state.time_s, None]] = state.pressure_m + problem.network.elevation_m
        assert (heads > domain.head[..., 0] - 1e-4).all() and (heads < domain.head[..., 1] + 1e-4).all()
        decision = system.decision[lp.block % len(system.start)]
        low = np.concatenate([np.zeros(len(lp.block)), heads.ravel() - 50 - 2e-4])
        high = np.concatenate([(decision < 0) | (lp.option == design[decision]), heads.ravel() - 50 + 2e-4])
        sides = np.concatenate([rows.row_high[upper], -rows.row_low[lower]])
        found = linprog(rows.cost, vstack([matrix[upper], -matrix[lower]]), sides + 1e-7, bounds=np.c_[low, high])
        assert found.status == 0 and 1e3 * found.fun == pytest.approx(problem.cost(design), rel=1e-5)
        checked += 1
    assert checked


@pytest.mark.parametrize("seed", range(25))
def test_polygons_enclose_their_curves(tmp_path, seed):
    system, rng = build_system(random_case(tmp_path, seed).problem()), np.random.default_rng(seed)
    for law in (system.laws[0, -1], system.laws[-1, 0]):
        low, high = np.sort(10 ** rng.uniform(-5, -1.4, 2))
        corners = empty_corners(1, 3, law)
        count = enclose(law, 1.0, low, high, 3, corners, 0)
        for flow in np.geomspace(low, high, 9)[1:-1]:
            loss = head_loss(law, flow, 1.0)[0]
            near = np.flatnonzero((corners.cell_low[:count] <= flow) & (flow <= corners.cell_high[:count]))
            rows = [np.ones(len(near)), corners.flow[near] / flow, corners.loss[near] / loss]
            mix = linprog(corners.power[near] / abs(flow * loss), A_eq=rows, b_eq=[1, 1, 1])
            assert mix.status == 0 and mix.fun <= np.sign(loss) + 1e-6
