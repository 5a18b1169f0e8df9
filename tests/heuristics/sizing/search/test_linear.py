"""Sequential linearisation: its sensitivities against EPANET's own differences, and its designs against enumeration."""

import itertools

import numpy as np
import pytest
from search_towns import CONTROLS, FIRE, TANK_NETWORK, new_search, tank_town

import wdnopt
from wdnopt.heuristics.sizing.search.linear.descent import Descent
from wdnopt.heuristics.sizing.search.linear.resilience_rows import resilience_rows
from wdnopt.heuristics.sizing.search.loop import adaptive_search
from wdnopt.hydraulics.epanet.recorder import Recorder
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.messages import Candidate
from wdnopt.verification.inspection import inspect_design

UNSWITCHED = TANK_NETWORK.replace(CONTROLS, "")


def descent_of(problem, runs=1000):
    search = new_search(problem, runs)
    return Descent(search, build_system(problem)), search


def accepted(problem):
    """Every accepted design, the cheapest first, each judged from its written file."""
    designs = sorted(map(np.array, itertools.product(*map(range, problem.option_count))), key=problem.cost)
    return (design for design in designs if inspect_design(problem, design).verification.passed)


@pytest.mark.parametrize("decision", range(5))
@pytest.mark.parametrize("is_switched", [False, True])
def test_the_sensitivities_predict_epanet_at_the_end_of_the_run(tmp_path, decision, is_switched):
    network = TANK_NETWORK if is_switched else UNSWITCHED.replace("0 6 7 0", "0 20 7 0")
    problem = tank_town(tmp_path, (148, 150), network=network)
    simulator = descent_of(problem)[0].simulator
    before, after = (simulator.visit(1 - narrowed * (np.arange(5) == decision)) for narrowed in (0, 1))
    sensitivities, link = before.sensitivities, problem.pipes[decision]
    is_pumping = before.recording.flow_m3_s[:, problem.network.link_index["P"]] > 0
    assert is_pumping.all() != is_switched
    push = np.zeros(len(problem.network.start))
    push[link] = sensitivities.options(np.ones(len(push)))[0][link, 0]
    change = after.recording.head_m[-1] - before.recording.head_m[-1]
    predicted = sensitivities.predict(push)[0][-1]
    assert predicted == pytest.approx(change, abs=(0.25 if is_switched else 0.1) * np.abs(change).max() + 2e-4)
    by_adjoint = push @ sensitivities.gradients(len(sensitivities.steps) - 1, np.eye(len(change)))
    assert by_adjoint == pytest.approx(predicted, abs=1e-6)


@pytest.mark.parametrize("step", [-1, 1])
@pytest.mark.parametrize("options_up", [1, 3])
def test_the_sensitivities_see_what_a_twin_carries(tmp_path, options_up, step):
    tank_town(tmp_path, network=UNSWITCHED.replace("Duration 12", "Duration 2"))
    (tmp_path / "twins.csv").write_text("diameter_mm,cost_per_m,roughness\n" + "60,1,120\n70,2,120\n80,3,120\n90,4,120")
    (tmp_path / "town.toml").write_text(
        'network = "town.inp"\n[pipes]\nkeep = ["AC", "BC", "CT", "VD", "BD"]\n[limits]\nmin_pressure_m = 20\n'
        '[[existing]]\npipes = ["AB"]\nduplicate = "twins.csv"'
    )
    problem = wdnopt.load_problem(tmp_path / "town.toml")
    simulator, option = descent_of(problem)[0].simulator, options_up + step
    before, after = (simulator.visit(np.array([taken])) for taken in (options_up, option))
    push = before.sensitivities.options(np.ones(len(problem.network.start))).push[:, option]
    change = after.recording.head_m[-1] - before.recording.head_m[-1]
    assert np.abs(change).max() > 0.02
    assert before.sensitivities.predict(push)[0][-1] == pytest.approx(change, abs=0.1 * np.abs(change).max())


@pytest.mark.parametrize("may_freeze", [False, True])
@pytest.mark.parametrize(("demand", "more"), [(2, ""), (4, ""), (4, FIRE)])
def test_the_search_finds_the_optimum_with_a_tank_and_no_start(tmp_path, demand, more, may_freeze):
    problem = tank_town(tmp_path, demand=demand, more=more)
    search = new_search(problem, 400, may_freeze)
    adaptive_search(search, None)
    assert search.best_cost == pytest.approx(problem.cost(next(accepted(problem))))
    sent = [message.solution for message in search.run.sent if isinstance(message, Candidate)]
    assert all(inspect_design(problem, design).verification.passed for design in sent)


def test_a_few_steps_take_many_sizes_off(tmp_path):
    descent, _ = descent_of(tank_town(tmp_path, range(60, 310, 10)), runs=12)
    start = descent.simulator.visit(np.full(5, 20))
    assert start.passes and descent.descend(start).cost < 0.4 * start.cost


def test_a_repair_refills_a_tank(tmp_path):
    network = UNSWITCHED.replace("0 6 7 0", "0 6 14 0")
    problem = tank_town(tmp_path, range(60, 310, 10), more="end_level_m = { T = 5 }", network=network)
    descent, start = descent_of(problem)[0], np.full(5, 5)
    assert descent.simulator.visit(start).recording.head_m[-1, -1] < 42 + 4.9
    assert inspect_design(problem, descent.repaired(start).design).verification.passed


def test_a_design_that_passes_only_a_coarse_run_is_not_passed_on(tmp_path, monkeypatch):
    problem = tank_town(tmp_path)
    descent, search = descent_of(problem)
    dear = descent.simulator.visit(problem.largest)
    monkeypatch.setattr(Recorder, "record", lambda *_: None)
    assert descent.descend(dear).cost < dear.cost
    descent.simulator.check_coarse_runs()
    assert search.best_cost == dear.cost


@pytest.mark.parametrize("index", ["todini", "network"])
def test_the_rows_of_resilience_predict_a_small_change(tmp_path, index):
    more, network = f'[resilience]\nindex = "{index}"\nat_least = 0.9', UNSWITCHED.replace("Duration 12", "Duration 4")
    problem = tank_town(tmp_path, (149, 150, 190, 191), more=more, network=network)
    simulator, design = descent_of(problem)[0].simulator, np.array([3, 1, 1, 3, 1])
    sensitivities = simulator.visit(design).sensitivities
    rows = resilience_rows(sensitivities)
    push = sensitivities.options(np.ones(len(problem.network.start)))[0][simulator.model.leader]
    step = sensitivities.recording.shortfall.argmax()
    for decision, option in enumerate(design - 1):
        changed = np.where(np.arange(len(design)) == decision, option, design)
        expected = rows.effect[0, decision] * push[decision, option] + rows.by_uniformity[decision, option]
        change = simulator.visit(changed).recording.shortfall[step] - rows.excess[0]
        assert change == pytest.approx(expected, rel=0.1, abs=1e-3)
