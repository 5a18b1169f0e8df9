"""What "accepted" means at its edges, and what is said where nothing can be."""

import itertools

import numpy as np
import pytest

import wdnopt
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.runtime.run import Run
from wdnopt.verification.explain.supply import supply_shortfall
from wdnopt.verification.explain.trials import Trials
from wdnopt.verification.inspection import inspect_design

SIZES = [(100, 40, 130), (125, 50, 130), (160, 66, 130)]


def network(folder, text):
    (path := folder / "network.inp").write_text(text.replace(" | ", "\n") + "\n[OPTIONS]\nUnits LPS\n")
    return path


@pytest.mark.parametrize("head_m", [30, 45, 60])
def test_a_consumer_behind_a_pump_that_epanet_shuts_is_not_served(tmp_path, head_m):
    """The curve begins above the demand, so EPANET opens and shuts the pump until its trials run out."""
    text = f"[JUNCTIONS] | In 0 0 | Out 2 3 | [RESERVOIRS] | R {head_m} | [PIPES] | P R In 300 100 130 | "
    path = network(tmp_path, text + "[PUMPS] | U In Out HEAD c | [CURVES] | c 10 14 | c 40 5")
    verification = wdnopt.verify(wdnopt.sizing_problem(path, SIZES, min_pressure_m=10), path)
    assert not verification.passed and "opens and shuts U in turn" in verification.faults[0]


def verified_fires(problem):
    return list(EpanetEvaluator(problem, Run()).states(problem.largest))[1:]


def tried_fires(problem):
    with Project(problem.network.file) as project:
        return list(map(Trials(project, problem.network).state, problem.fires))


@pytest.mark.parametrize("states_of", [verified_fires, tried_fires])
def test_no_fire_depends_on_the_one_before_it(tmp_path, states_of):
    """The valve's curve extends to a negative loss, so it can drive water round the loop in either direction."""
    text = "[JUNCTIONS] | A 0 1 | B 0 1 | C 0 1 | [RESERVOIRS] | R 60 | [PIPES] | P R A 200 160 130 | "
    text += "Q A B 400 160 130 | S A C 400 160 130 | [VALVES] | V B C 160 GPV loss | [CURVES] | loss 40 1 | loss 80 5"
    path, found = network(tmp_path, text), {name: [] for name in "ABC"}
    for hydrants in [*itertools.permutations("ABC"), "A", "B", "C"]:
        fires = [{"hydrants": list(hydrants), "flow_l_s": 45}]
        problem = wdnopt.sizing_problem(path, SIZES, min_pressure_m=5, fire_flow=fires)
        for state in states_of(problem):
            found[state.load_case[-1]].append(state.pressure_m)
    assert all(np.ptp(pressures_m, axis=0).max() < 1e-3 for pressures_m in found.values())


@pytest.mark.parametrize("closed", [["Old", "Old_T"], ["Old_T"]])
def test_a_load_case_may_close_a_twin_that_is_not_built(tmp_path, closed):
    text = "[JUNCTIONS] | A 0 4 | [RESERVOIRS] | R 50 | [PIPES] | Old R A 500 100 100 | Other R A 900 100 100"
    keys = {"existing": [{"pipes": "all", "duplicate": SIZES}], "load_cases": [{"name": "burst", "closed": closed}]}
    problem = wdnopt.sizing_problem(path := network(tmp_path, text), min_pressure_m=20, **keys)
    assert wdnopt.verify(problem, path).passed
    assert wdnopt.size(problem, workers=1).cost == 0


LEAKY = "[JUNCTIONS] | A 15 7 | [RESERVOIRS] | R 50 | [PIPES] | Old R A 1500 100 130 | [LEAKAGE] | Old 40 0.01"


@pytest.fixture
def leaky(tmp_path):
    return wdnopt.sizing_problem(
        network(tmp_path, LEAKY), min_pressure_m=20, existing=[{"pipes": "all", "replace": SIZES}]
    )


def test_a_replaced_pipe_loses_its_leak(leaky, tmp_path):
    """By Hazen and Williams, 7 L/s lose 14.8 m in this pipe, of the 15 m that there are. So only the leak must go."""
    result = wdnopt.size(leaky, workers=1, out=tmp_path / "out")
    assert (result.status, result.cost) == ("optimal", 1500 * 40)
    assert "Old 0 0" in (tmp_path / "out" / "design.inp").read_text()
    assert wdnopt.verify(leaky, tmp_path / "out").passed and wdnopt.verify(leaky, tmp_path / "out/design.inp").passed


def test_an_open_project_follows_the_leak_from_design_to_design(leaky):
    evaluator, network = EpanetEvaluator(leaky, Run()), leaky.network
    with Project(network.file) as project:
        trials = Trials(project, network)
        for option in (0, 1, 0, 2, 0):
            expected_m = inspect_design(leaky, np.array([option])).least_pressure_m
            assert next(evaluator.states(np.array([option]))).pressure_m == pytest.approx(expected_m, abs=1e-3)
            tried = trials.state(leaky.scenarios[0], {0: (leaky.edit(0, option), leaky.edit(0, 0))})
            assert tried.pressure_m == pytest.approx(expected_m, abs=1e-3)


PUMPED = (
    "[JUNCTIONS] | A 0 0 | B 8 {demand} | [RESERVOIRS] | Well 0 | [TANKS] | Tower 45 2 0 4 {tank} 0 | [PIPES] | "
    "P A B 300 160 130 | Q B Tower 100 160 130 | [PUMPS] | U Well A HEAD c | [CURVES] | c 10 50 | [TIMES] | Duration 12"
)


def test_a_pump_that_is_too_small_is_named_with_its_figures(tmp_path):
    problem = wdnopt.sizing_problem(
        network(tmp_path, PUMPED.format(demand=28, tank=8)), SIZES, min_pressure_m=20, pressure_at="consumers"
    )
    notes = " ".join(wdnopt.size(problem, workers=1, max_evaluations=50).notes)
    for part in ("its zone draws 28.0 L/s", "pump U", "its curve ends at 20.0 L/s", "tank Tower runs empty at 1:"):
        assert part in notes
    assert "cannot serve these nodes" not in notes


def test_a_tank_that_its_pump_cannot_refill_is_named(tmp_path):
    path = network(tmp_path, PUMPED.format(demand=13, tank=20))
    found = supply_shortfall(wdnopt.sizing_problem(path, SIZES, min_pressure_m=20, tanks={"recover": True}), None)
    assert "tank Tower stands at" in found and "uses 13.0 L/s on average, but pump U gives 10." in found


def test_the_supply_is_not_blamed_for_pipes_that_are_too_small(tmp_path):
    path = network(tmp_path, "[JUNCTIONS] | A 0 90 | [RESERVOIRS] | R 50 | [PIPES] | P R A 2000 100 130")
    assert supply_shortfall(wdnopt.sizing_problem(path, SIZES, min_pressure_m=20), None) is None


def test_a_shortfall_of_supply_is_not_called_a_proof(tmp_path):
    path = network(tmp_path, PUMPED.format(demand=28, tank=8))
    found = supply_shortfall(wdnopt.sizing_problem(path, SIZES, min_pressure_m=20, pressure_at="consumers"), None)
    assert "in a run with the largest pipes" in found and "does not prove" in found
