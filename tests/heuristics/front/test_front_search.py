"""The searches for a front, against enumeration under EPANET."""

import itertools

import numpy as np
import pytest
from networks import random_case
from resilience_oracle import ResilienceOracle

import wdnopt
from wdnopt.drivers.front.search import FrontSearch
from wdnopt.heuristics.front.archive_kernel import offer
from wdnopt.heuristics.front.parameters import FrontParameters
from wdnopt.heuristics.front.points import Points
from wdnopt.heuristics.front.walk_kernel import RESILIENCE, STAMP
from wdnopt.heuristics.front.walker import Walker
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.results.archive import CostFront, weightiest
from wdnopt.results.front import FrontStart
from wdnopt.runtime.messages import Candidate, Statistics
from wdnopt.runtime.run import Run
from wdnopt.verification.checks.sized_points import PointJudge
from wdnopt.verification.inspection import inspect_design

TOWN = """[JUNCTIONS]
A 10 4 day
B 12 6 day
C 8 5 day
D 5 2 day
[RESERVOIRS]
R 55
[PIPES]
1 R A 600 150 110
2 A B 500 100 80
3 A C 700 100 80
4 B C 400 80 100
{link}
[PATTERNS]
day 0.6 1.3 1
[OPTIONS]
Units LPS
"""
PLAIN, VALVE = "5 C D 300 80 100", "[VALVES]\n5 C D 80 PRV 30"
TANK = "5 C D 300 80 100\n[TANKS]\nT 45 3 0 6 8 0\n[PIPES]\n6 T B 200 100 100\n[TIMES]\nDuration 2"
SIZES = [(80, 20, 130), (125, 35, 130), (200, 70, 130)]


def searched(problem, evaluations, evaluator="auto"):
    """The (resilience, cost) of each point that the task sends, and the evaluator that it ended on."""
    run, first = Run(evaluations=evaluations, seed=1), PointJudge(problem).point(problem.largest)
    FrontSearch(run, problem, FrontParameters(evaluator=evaluator), FrontStart([], [first] if first else [])).go()
    sent = (point for message in run.sent if isinstance(message, Candidate) for point in message.solution)
    front = CostFront([*sent, *[first] * bool(first)])
    statistics = {key: own for news in run.sent if isinstance(news, Statistics) for key, own in news.values.items()}
    return list(zip(front.resilience, front.prices, strict=True)), statistics["evaluator"]


def assert_same_front(found, expected):
    def matches(points, others):
        return all(any(r > index - 2e-5 and c < cost + 1e-3 for r, c in points) for index, cost in others)

    assert len(expected) > 2 and matches(found, expected) and matches(expected, found)


def enumerated(problem):
    problem, points = problem.with_resilience(problem.resilience.at_least), []
    for design in sorted(map(np.array, itertools.product(*map(range, problem.option_count))), key=problem.cost):
        verdict = inspect_design(problem, design, fail_fast=True).verification
        if verdict.passed and (not points or verdict.resilience > points[-1][0]):
            points.append((verdict.resilience, problem.cost(design)))
    return points


# Between them, the seeds have pumps, two sources, periods, check valves, optional pipes and both laws.
@pytest.mark.parametrize(("seed", "index"), list(zip([3, 4, 9, 11], itertools.cycle(["network", "todini"]))))
def test_the_front_of_a_random_network_is_that_of_enumeration(tmp_path, seed, index):
    case = random_case(tmp_path, seed, sized=5)
    problem = wdnopt.sizing_problem(case.path, case.catalogue, **case.keys, resilience={"index": index})
    found, evaluator = searched(problem, 20_000)
    assert evaluator == "compiled"
    assert_same_front(found, ResilienceOracle(case).front(index))


RENEWAL = {
    "size": ["1"],
    "existing": [{"pipes": ["2", "3"], "duplicate": SIZES[:2], "replace": SIZES[1:2]}],
    "load_cases": [{"name": "burst", "closed": ["4"], "limits": {"min_pressure_m": 18}}],
    "fire_flow": [{"hydrants": "junctions", "flow_l_s": 8, "limits": {"min_pressure_m": 14}}],
}


@pytest.mark.parametrize(
    ("link", "keys", "evaluations", "evaluator"),
    [
        (PLAIN, RENEWAL, 8000, "compiled"),
        (PLAIN, {"size": ["1", "2", "5"], "resilience": {"at_least": 0.6}}, 8000, "compiled"),
        (VALVE, {"size": ["1", "2", "3"]}, 8000, "compiled"),
        (TANK, {"size": ["1", "2", "3"]}, 400, "EPANET"),
        (TANK, RENEWAL, 500, "EPANET"),
    ],
    ids=["existing pipes and fires", "at least", "valve", "tank", "tank with existing pipes and fires"],
)
def test_every_kind_of_problem_gets_the_front_of_enumeration(tmp_path, link, keys, evaluations, evaluator):
    (tmp_path / "n.inp").write_text(TOWN.format(link=link))
    problem = wdnopt.sizing_problem(tmp_path / "n.inp", SIZES, min_pressure_m=20, **keys)
    found, used = searched(problem, evaluations)
    assert used == evaluator
    assert_same_front(found, enumerated(problem))


@pytest.mark.parametrize("seed", [0, 4, 6, 11])
def test_the_estimate_of_a_small_change_is_near_what_epanet_finds(tmp_path, seed):
    case = random_case(tmp_path, seed, junctions=8, sized=9)
    roughness = case.catalogue[0][2]
    keys = {"min_pressure_m": 5, "pressure_at": "consumers", "resilience": {"index": "todini"}}
    problem = wdnopt.sizing_problem(case.path, [(150, 1, roughness), (152, 2, roughness)], **keys)
    system = build_system(problem)
    walker = Walker(problem, FoldedNetwork(system), list(range(len(system.demand_m3_s))), Points(problem, 0))
    walker.go_to(problem.smallest)
    walker.look_around(1000, 0)
    own, position = inspect_design(problem, problem.smallest).verification.resilience, walker.position
    assert walker.tally[RESILIENCE] == pytest.approx(own, abs=1e-4)
    assert (position.stamps[:, 1] == walker.tally[STAMP]).all()
    true = [inspect_design(problem, one).verification.resilience - own for one in np.eye(len(walker.design), dtype=int)]
    assert position.gains[:, 1] == pytest.approx(true, abs=0.05 * np.abs(true).max())


def test_the_archive_keeps_exactly_the_designs_that_none_beats(two_loop):
    rng, points = np.random.default_rng(0), Points(two_loop, 200)
    cost = rng.integers(1, 80, 600).astype(float)
    offered = np.column_stack([cost, cost + rng.integers(0, 25, 600)])
    for number, pair in enumerate(offered):
        offer(points.archive, np.full(8, number), *pair)
    best = {(c, r) for c, r in offered if not any(d <= c and s >= r and (d, s) != (c, r) for d, s in offered)}
    assert list(zip(points.cost, points.resilience, strict=True)) == sorted(best)
    assert [tuple(offered[points.design(at)[0]]) for at in range(len(points))] == sorted(best)


def test_a_full_archive_keeps_its_ends_and_their_designs(two_loop):
    points = Points(two_loop, 40)
    for number in np.random.default_rng(0).permutation(500):
        offer(points.archive, np.full(8, number), 100.0 + number, number / 500)
        points.thin()
    assert 25 <= len(points) <= 40 and (points.cost[0], points.cost[-1]) == (100, 599)
    assert [100 + points.design(at)[0] for at in range(len(points))] == points.cost.tolist()


def test_thinning_drops_the_points_that_add_least():
    cost, resilience = np.array([10, 10.1, 20, 39.9, 40, 50]), np.array([0.1, 0.5, 0.501, 0.7, 0.8, 0.81])
    assert weightiest(cost, resilience, 4)[0].tolist() == [0, 1, 4, 5]
