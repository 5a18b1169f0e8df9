import itertools
import math

import numpy as np
import pytest
from networks import Oracle, oracle_design, random_case
from search_towns import workspace_at

from wdnopt.drivers.sizing.search import search
from wdnopt.heuristics.sizing.ils import IlsParameters, local_search
from wdnopt.heuristics.sizing.ils_plus import IlsPlusParameters
from wdnopt.heuristics.sizing.search.forests.tree_sizing_kernel import FrontierProblem, Frontiers, size_forest
from wdnopt.heuristics.sizing.search.operators.rework import Rework
from wdnopt.heuristics.sizing.search.steady_model import SteadyModel, Systems
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import high_cost_start
from wdnopt.heuristics.sizing.tsol import TsolParameters, breadth_first, depth_first
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.messages import Candidate, Rejected, Statistics
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

VARIANTS = [
    ("ils", IlsParameters()),
    ("ils", IlsParameters(initial="low_cost", sort="cost", grasp_share=0, memory=False)),
    ("ils+", IlsPlusParameters()),
    ("ils+", IlsPlusParameters(greediness=0.3, dispersed_share=1)),
    ("tsol", TsolParameters()),
    ("tsol", TsolParameters(local_search="depth", weight=0.1, levels=6)),
    ("search", None),
]


def candidates(problem, method, parameters, evaluations, compiled=True, seed=0):
    run = Run(evaluations=evaluations, seed=seed)
    search(run, problem, method, None, parameters, compiled)
    return [message.solution for message in run.sent if isinstance(message, Candidate)]


def new_search(problem):
    run = Run(evaluations=100_000)
    return Search(problem, EpanetEvaluator(problem, run), run)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("method", "parameters"), VARIANTS)
def test_every_heuristic_improves_on_either_evaluator_and_repeats(two_loop, method, parameters, compiled):
    found, again = (candidates(two_loop, method, parameters, 3000, compiled) for _ in range(2))
    assert np.array_equal(found, again)
    assert all(inspect_design(two_loop, design).verification.passed for design in found)
    assert 419_000 <= two_loop.cost(found[-1]) < 600_000  # the best uniform design costs 1,040,000


@pytest.mark.parametrize("seed", range(40))
def test_search_finds_the_enumerated_optimum(tmp_path, seed):
    case = random_case(tmp_path, seed, extras=seed % 3 == 0)
    problem = case.problem()
    found = candidates(problem, "search", None, 30_000)
    assert (problem.cost(found[-1]) if found else math.inf) == pytest.approx(Oracle(case).optimum(0.0))


@pytest.mark.parametrize("seed", range(12))
def test_dynamic_programme_sizes_a_tree_optimally(tmp_path, seed):
    case = random_case(tmp_path, seed, junctions=6, loops=0)
    text = case.path.read_text().replace("Duration 2", "Duration 0")
    case.path.write_text("\n".join(line for line in text.splitlines() if "R1" not in line and "U1" not in line))
    case.keys = {"min_pressure_m": 15.0, "size": [f"P{i}" for i in range(5)], "optional": []}
    problem = case.problem()
    resizer = SteadyModel(Systems(problem), Run(), lambda _: None).resizer
    design = resizer.bare(resizer.forests.shortest_paths(0.0))
    assert problem.cost(design) == pytest.approx(Oracle(case).optimum(0.0))


@pytest.mark.parametrize("seed", range(30))
def test_frontiers_match_enumeration_and_stay_feasible_when_thinned(seed):
    rng, nodes = np.random.default_rng(seed), 8
    parent = np.array([-1, -1, *(rng.integers(max(node - 3, 0), node) for node in range(2, nodes))])
    loss = -np.sort(-rng.uniform(-1, 6, (nodes, 3)))
    cost = np.where(rng.random((nodes, 3)) < 0.1, np.inf, np.sort(rng.uniform(0, 10, (nodes, 3))))
    need, junctions = rng.uniform(-12, 0, nodes), np.arange(2, nodes)

    def price(chosen):
        head = np.array([0.0, 1.0, *np.zeros(nodes - 2)])
        for node in junctions:
            head[node] = head[parent[node]] - loss[node, chosen[node]]
        return cost[junctions, chosen[2:]].sum() if (head >= need)[2:].all() else math.inf

    least = min(price(np.array([0, 0, *chosen])) for chosen in itertools.product(range(3), repeat=nodes - 2))
    for points, allowance in ((1000, 1e-9), (2, math.inf)):
        tree = FrontierProblem(
            parent, junctions[::-1].copy(), loss, cost, need, np.array([0.0, 1.0, *np.zeros(nodes - 2)])
        )
        frontiers = Frontiers(np.empty((nodes, points, 2)), np.zeros(nodes, dtype=int), np.empty((2, 4 * points, 2)))
        chosen = np.zeros(nodes, dtype=int)
        assert size_forest(tree, frontiers, 0.0, chosen) == (least < math.inf)
        assert least == math.inf or price(chosen) < least + allowance


def test_rework_leaves_a_local_optimum_by_designs_that_epanet_accepts(two_loop):
    start = breadth_first(new_search(two_loop), two_loop.largest)
    work = workspace_at(two_loop, start)
    best = Rework().apply(work, start, 30.0)
    found = [message.solution for message in work.run.sent if isinstance(message, Candidate)]
    costs = [two_loop.cost(design) for design in found]
    assert np.all(np.diff(costs) < 0) and two_loop.cost(best) == costs[-1] < 430_000 < costs[0]  # 419,000 is optimal
    assert all(inspect_design(two_loop, design).verification.passed for design in found)


@pytest.mark.parametrize(
    "descend", [lambda s, d: local_search(s, d, IlsParameters(memory=False)), breadth_first, depth_first]
)
def test_local_searches_end_at_a_local_optimum(tmp_path, descend):
    case = random_case(tmp_path, 0, junctions=8, loops=0, sized=99, sizes=5)
    case.keys = {"min_pressure_m": 15.0, "optional": []}
    problem, oracle = case.problem(), Oracle(case)
    design = descend(new_search(problem), problem.largest)
    margins = []
    for step in [np.zeros_like(design), *np.eye(len(design), dtype=int)[design > 0]]:
        oracle.apply(oracle_design(case, problem, design - step))
        margins.append(oracle.margin())
    assert margins[0] >= 0 > max(margins[1:])


def test_start_is_repaired_when_no_uniform_design_is_feasible(folder):
    import wdnopt

    (folder / "nodes.csv").write_text("node,max_pressure_m\n3,32\n")
    keys = {"min_pressure_m": 30, "nodes": folder / "nodes.csv"}
    problem = wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", **keys)
    assert not any(inspect_design(problem, np.full(8, size)).verification.passed for size in range(14))
    assert inspect_design(problem, high_cost_start(new_search(problem))).verification.passed


def test_search_goes_over_to_epanet_when_epanet_disagrees(two_loop):
    run = Run(evaluations=500)
    run.deliver(Rejected(two_loop.largest))
    assert CompiledEvaluator(build_system(two_loop), Run()).is_feasible(two_loop.largest)
    search(run, two_loop, "ils", None, IlsParameters(), True)
    assert [m.values["evaluator"] for m in run.sent if isinstance(m, Statistics) and "evaluator" in m.values] == [
        "compiled",
        "EPANET",
    ]
