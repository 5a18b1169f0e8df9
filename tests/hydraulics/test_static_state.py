"""The load case in which consumers draw nothing."""

import numpy as np
import pytest
from narrow_studies import audit_every_period
from oracles import wntr_networks
from pumped_villages import SIZES, Village
from utility_networks import CATALOGUE, FEATURES, SIZED, utility_network

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

STATIC = {"name": "static", "demand_factor": 0}
FULL = STATIC | {"tank_levels": "highest"}
BOOSTER = """[JUNCTIONS]
A 0 5
B 5 5
[RESERVOIRS]
R 10
{tank}
[PIPES]
P A B 500 100 130
{riser}
[PUMPS]
U R A POWER 5
[OPTIONS]
Units LPS
"""


def last_state(problem, design):
    return list(EpanetEvaluator(problem, Run(), always_afresh=True).states(design))[-1]


def booster(folder, case, has_tank):
    parts = {"tank": "[TANKS]\nT 40 2 0 4 10 0", "riser": "Q B T 100 100 130"}
    (folder / "n.inp").write_text(BOOSTER.format(**{key: text * has_tank for key, text in parts.items()}))
    return wdnopt.sizing_problem(folder / "n.inp", SIZES, min_pressure_m=10, load_cases=[case])


def test_under_gravity_every_head_is_the_reservoirs(two_loop):
    problem = wdnopt.sizing_problem(two_loop.network.name, [(300, 1)], min_pressure_m=0, load_cases=[STATIC])
    assert last_state(problem, problem.largest).pressure_m + problem.network.elevation_m == pytest.approx(210, abs=0.01)


@pytest.mark.parametrize("feature", sorted(FEATURES))
def test_true_static_states_lie_in_the_relaxation(tmp_path, feature):
    (tmp_path / "n.inp").write_text(utility_network(3, [feature]))
    case = FULL if "\nT " in (tmp_path / "n.inp").read_text() else STATIC
    problem = wdnopt.sizing_problem(tmp_path / "n.inp", CATALOGUE, size=SIZED, min_pressure_m=-50, load_cases=[case])
    assert inspect_design(problem, problem.largest).verification.passed
    audit_every_period(problem, problem.largest)


def test_a_real_network_with_full_tanks_converges():
    problem = wdnopt.sizing_problem(
        wntr_networks() / "ky4.inp", [(150, 1), (300, 2)], min_pressure_m=0, load_cases=[FULL]
    )
    state = last_state(problem, own_pipes(problem).rounded_up)
    assert state.is_stable and state.pressure_m.max() < 120


def test_a_constant_power_pump_is_stopped_where_its_tank_is_full(tmp_path):
    problem = booster(tmp_path, FULL, has_tank=True)
    assert "constant-power pump U has nowhere to go" in problem.warnings[0]
    assert last_state(problem, problem.largest).pressure_m[0] == pytest.approx(44, abs=1e-3)
    assert not booster(tmp_path, STATIC, has_tank=True).load_cases[0].closed


def test_a_constant_power_pump_that_is_the_only_source_is_refused(tmp_path):
    with pytest.raises(wdnopt.InputError, match=r"load_cases\[1\]: in the static state.*Give it a head curve"):
        booster(tmp_path, STATIC, has_tank=False)


def test_it_has_no_index_of_resilience(tmp_path):
    village = Village(tmp_path, hours=0, more="")
    plain, static = (village.problem(resilience={"at_least": 0.3}, load_cases=cases) for cases in ([], [STATIC]))
    indices = [inspect_design(own, own.largest).verification.resilience for own in (plain, static)]
    assert indices[0] == indices[1] > 0.3
    system = build_system(static)
    assert np.array_equal(system.served_m3_s().any(axis=1), [True, False])
    assert CompiledEvaluator(system, Run()).is_feasible(static.largest)


def test_the_criteria_name_it_and_the_ratings(tmp_path):
    rows = [{"diameter_mm": 100, "cost_per_m": 20, "rating_m": 60}]
    problem = wdnopt.sizing_problem(Village(tmp_path).path, rows, min_pressure_m=10, load_cases=[FULL])
    stated = {criterion.subject: criterion.rule for criterion in problem.study.criteria}
    assert stated['Load case "static"'].startswith("The static state: consumers draw no water.")
    assert "0.002" not in stated['Load case "static"']
    assert "both ends" in stated["Pressure ratings"]
