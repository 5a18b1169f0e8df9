"""The search under EPANET: its response against EPANET's own differences, and its designs against enumeration."""

import itertools

import numpy as np
import pytest

import wdnopt
from wdnopt.heuristics.sizing.search.linear import tuning
from wdnopt.heuristics.sizing.search.linear.resilience_rows import resilience_rows
from wdnopt.heuristics.sizing.search.linear.walk import Walk
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.messages import Candidate, Incumbent, Rejected
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

# A pump fills a tank through a loop. A valve feeds a lower zone, which a long pipe also reaches.
NETWORK = """[JUNCTIONS]
A 5 0
B 12 {demand} day
C 14 5 day
V 4 0
D 2 6 day
[RESERVOIRS]
R 10
[TANKS]
T 42 2 0 6 7 0
[PIPES]
AB A B 700 150 120
AC A C 1100 150 120
BC B C 500 150 120
CT C T 400 150 120
VD V D 600 150 120
BD B D 3000 40 120
[PUMPS]
P R A HEAD lift
[VALVES]
PRV C V 150 PRV 26 0
[CURVES]
lift 28 42
[PATTERNS]
day 0.5 0.7 1.5 1.3 0.9 0.6
[CONTROLS]
LINK P CLOSED IF NODE T ABOVE 3.5
LINK P OPEN IF NODE T BELOW 1.5
[TIMES]
Duration 12
Pattern Timestep 2
[OPTIONS]
Units LPS
"""
CONTROLS = NETWORK[NETWORK.index("[CONTROLS]") : NETWORK.index("[TIMES]")]
FIRE = '[[load_cases]]\nname = "fire"\ntime = 4\nextra_demand_l_s = { B = 15 }\n'


def town(folder, sizes=(80, 125, 200), demand=4, more="", network=NETWORK):
    (folder / "town.inp").write_text(network.format(demand=demand))
    (folder / "pipes.csv").write_text("diameter_mm,cost_per_m\n" + "".join(f"{d},{d**1.4 / 10}\n" for d in sizes))
    (folder / "town.toml").write_text(
        'network = "town.inp"\ncatalogue = "pipes.csv"\n[pipes]\nkeep = ["BD"]\n'
        f"[limits]\nmin_pressure_m = 20\nmax_velocity_m_s = 2\n[tanks]\nrecover = true\n{more}"
    )
    return wdnopt.load_problem(folder / "town.toml")


def walk_of(problem, runs=1000, seed=0):
    run = Run(evaluations=runs, seed=seed)
    return Walk(Search(problem, EpanetEvaluator(problem, run), run), build_system(problem))


def accepted(problem):
    """Every accepted design, the cheapest first, each judged from its written file."""
    designs = sorted(map(np.array, itertools.product(*map(range, problem.option_count))), key=problem.cost)
    return (design for design in designs if inspect_design(problem, design).verification.passed)


@pytest.mark.parametrize("decision", range(5))
@pytest.mark.parametrize("is_switched", [False, True])
def test_the_response_predicts_epanet_at_the_end_of_the_run(tmp_path, decision, is_switched):
    network = NETWORK if is_switched else NETWORK.replace(CONTROLS, "").replace("0 6 7 0", "0 20 7 0")
    walk = walk_of(town(tmp_path, (148, 150), network=network))
    before, after = (walk.visit(1 - narrowed * (np.arange(5) == decision)) for narrowed in (0, 1))
    response, link = before.response, walk.problem.pipes[decision]
    is_pumping = before.recording.flow_m3_s[:, walk.problem.network.link_index["P"]] > 0
    assert is_pumping.all() != is_switched
    push = np.zeros(len(walk.plant.system.start))
    push[link] = response.options(np.ones(len(push)))[0][link, 0]
    change = after.recording.head_m[-1] - before.recording.head_m[-1]
    assert response.predict(push)[0][-1] == pytest.approx(
        change, abs=(0.25 if is_switched else 0.1) * np.abs(change).max() + 2e-4
    )
    by_adjoint = push @ response.gradients(len(response.steps) - 1, np.eye(len(change)))
    assert by_adjoint == pytest.approx(response.predict(push)[0][-1], abs=1e-6)


@pytest.mark.parametrize(("demand", "more"), [(2, ""), (4, ""), (4, FIRE)])
def test_the_walk_finds_the_optimum_without_a_start(tmp_path, demand, more):
    problem = town(tmp_path, demand=demand, more=more)
    walk = walk_of(problem, runs=300)
    walk.go(None)
    assert walk.search.best_cost == pytest.approx(problem.cost(next(accepted(problem))))
    sent = [message.solution for message in walk.run.sent if isinstance(message, Candidate)]
    assert all(inspect_design(problem, design).verification.passed for design in sent)


def test_a_few_steps_take_many_sizes_off(tmp_path):
    walk = walk_of(town(tmp_path, range(60, 310, 10)), runs=12)
    start = walk.visit(np.full(5, 20))
    assert start.passes and walk.descend(start).cost < 0.4 * start.cost


def test_mending_refills_a_tank(tmp_path):
    network = NETWORK.replace(CONTROLS, "").replace("0 6 7 0", "0 6 14 0")
    walk = walk_of(town(tmp_path, range(60, 310, 10), more="end_level_m = { T = 5 }", network=network))
    start = walk.visit(np.full(5, 5))
    assert start.recording.head_m[-1, -1] < 42 + 4.9
    assert inspect_design(walk.problem, walk.mend(start).design).verification.passed


def test_a_design_that_only_a_sketch_passes_is_not_passed_on(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "CHECKING_SHARE", 1.0)
    walk = walk_of(town(tmp_path))
    dear = walk.visit(walk.problem.largest)
    monkeypatch.setattr(walk.recorder, "record", lambda design: None)
    assert walk.descend(dear).cost < dear.cost == walk.search.best_cost
    assert walk.counts["misled by a sketch"]


def test_changes_by_two_workers_are_merged(tmp_path):
    walk = walk_of(town(tmp_path, (150, 180, 200)))
    common, own, other = np.array([[2, 2, 2, 2, 2], [2, 2, 2, 2, 1], [2, 0, 2, 2, 2]])
    walk.search.record(common)
    walk.run.deliver(Incumbent(common))
    assert walk._heard(None) is None
    walk.search.record(own)
    walk.run.deliver(Incumbent(other))
    assert walk._heard(None).design.tolist() == [2, 0, 2, 2, 1]


def test_a_rejected_design_gives_way_to_the_incumbent_for_good(tmp_path):
    search = walk_of(town(tmp_path)).search
    dear, cheap = np.full(5, 2), np.full(5, 1)
    search.record(cheap)
    search.run.deliver(Incumbent(dear))
    search.run.deliver(Rejected(cheap))
    search.record(cheap)
    assert search.best is dear and search.best_cost == search.problem.cost(dear)


@pytest.mark.parametrize("index", ["todini", "network"])
def test_the_rows_of_resilience_predict_a_small_change(tmp_path, index):
    more = f'[resilience]\nindex = "{index}"\nat_least = 0.9'
    walk = walk_of(
        town(
            tmp_path,
            (149, 150, 190, 191),
            more=more,
            network=NETWORK.replace(CONTROLS, "").replace("Duration 12", "Duration 4"),
        )
    )
    design = np.array([3, 1, 1, 3, 1])
    response = walk.visit(design).response
    rows, push = (
        resilience_rows(response),
        response.options(np.ones(len(walk.plant.system.start)))[0][walk.plant.leader],
    )
    step = response.recording.shortfall.argmax()
    for decision, option in enumerate(design - 1):
        changed = np.where(np.arange(len(design)) == decision, option, design)
        expected = rows.effect[0, decision] * push[decision, option] + rows.by_uniformity[decision, option]
        assert walk.visit(changed).recording.shortfall[step] - rows.excess[0] == pytest.approx(
            expected, rel=0.1, abs=1e-3
        )
