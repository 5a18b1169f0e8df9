"""The Pyomo models of networks with valves, tanks, controls and many fires, against EPANET and enumeration."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from narrow_studies import OPERATED_PLANTS, narrow_study
from renewal_networks import RULES, Study
from steady_networks import FEATURES, steady_problem

import wdnopt
from wdnopt.drivers.sizing.minlp import solve_minlp
from wdnopt.models.sizing.formulations import formulate, simulated_state, warm_start
from wdnopt.models.sizing.lazy_fires import LazyFires
from wdnopt.models.sizing.tree.enumeration import designs_by_cost
from wdnopt.models.solvers import solve
from wdnopt.runtime.messages import Statistics
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

HELD = {"timed setting", "timed pipe", "empty tank", "full tank", "level controls"}
EMITTER = "[EMITTERS]\nE 0.3"


def cheapest_accepted(problem):
    return next(design for design in designs_by_cost(problem) if inspect_design(problem, design).verification.passed)


def worst_slack(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return min((row.slack(), row.name) for row in rows)


def pin(model, design):
    for index, variable in model.chosen.items():
        variable.fix(int(design[index[0]] == index[1]))


@pytest.mark.parametrize(("feature", "extra"), [*itertools.product(FEATURES, [""]), ("reducing", EMITTER)])
def test_epanets_state_solves_the_minlp_and_lies_in_the_relaxation(tmp_path, feature, extra):
    problem = steady_problem(tmp_path, len(feature), feature, extra)
    problem = replace(
        problem,
        limits=replace(problem.limits, min_pressure_m=problem.limits.min_pressure_m - 30 * (feature == "timed pipe")),
    )
    design = cheapest_accepted(problem)
    formulation = formulate(problem, "minlp", design)
    assert ("approximation" if feature in HELD or extra else "exact") in formulation.model.doc
    warm_start(formulation, design)
    assert worst_slack(formulation.model)[0] > -0.01, worst_slack(formulation.model)

    relaxed = formulate(problem, "polyhedral")
    pin(relaxed.model, design)
    for index, head in simulated_state(relaxed, design).head.items():
        variable = relaxed.model.head[index]
        variable.bounds = max(variable.lb, head.value - 0.005), min(variable.ub, head.value + 0.005)
    assert "relaxation" in relaxed.model.doc and solve(relaxed.model, "highs", 60, False)[0]


@pytest.mark.parametrize("feature", ["reducing", "sustaining", "flow control", "breaker"])
def test_the_exact_model_leaves_a_valve_no_freedom(tmp_path, feature):
    """Under a given design, the solver cannot raise or lower a head behind the valve."""
    pytest.importorskip("pyscipopt")
    problem = steady_problem(tmp_path, 0, feature)
    formulation, design = formulate(problem, "minlp"), cheapest_accepted(problem)
    model, node = formulation.model, problem.network.node_index["E"]
    pin(model, design)
    for sign in (1, -1):
        model.cost.expr = sign * model.head[0, node]
        assert solve(model, "scip", 60, False)[0]
        assert model.head[0, node].value == pytest.approx(
            simulated_state(formulation, design).head[0, node].value, abs=0.01
        )


@pytest.mark.parametrize("plant", OPERATED_PLANTS)
def test_tanks_follow_epanets_levels_through_every_step(tmp_path, plant):
    problem, design = narrow_study(tmp_path, 3, plant)
    formulation = formulate(problem.with_fires([0]), "minlp", design)
    warm_start(formulation, design)
    model = formulation.model
    assert "approximation" in model.doc and len(model.tank_balance) >= 3 and len(model.tank_in_load_case) == 2
    assert worst_slack(model)[0] > -0.01, worst_slack(model)
    model.head[1, model.tanks.first()].set_value(model.head[1, model.tanks.first()].value + 0.1, skip_validation=True)
    assert min(row.slack() for row in model.tank_balance.values()) < -0.09


def test_a_fire_that_joins_has_the_options_and_the_tank_levels_of_the_model(tmp_path):
    problem, design = narrow_study(tmp_path, 0, "valve and tank")
    formulation = formulate(problem, "minlp", design, most_fires=1)
    fires = LazyFires(problem, formulation)
    assert not fires.add_failing(design) and fires.add_failing(problem.smallest)
    for part in (formulation, *fires.blocks):
        warm_start(part, design)
    assert len(formulation.model.fires_1.as_in_main) == len(formulation.model.chosen) + 2
    assert worst_slack(formulation.model)[0] > -0.01, worst_slack(formulation.model)


def test_a_fire_that_fails_is_added_once_and_raises_the_solvers_bound(tmp_path, monkeypatch):
    monkeypatch.setattr("wdnopt.drivers.sizing.minlp.FIRST_FIRES", 1)
    (path := tmp_path / "spurs.inp").write_text(
        "[JUNCTIONS]\nA 0 1\nB 0 1\nC 0 1\n[RESERVOIRS]\nR 40\n[PIPES]\n"
        + "".join(f"to{name} R {name} 900 100 130\n" for name in "ABC")
        + "[OPTIONS]\nUnits LPS"
    )
    sizes = [(80, 20, 130), (100, 26, 130), (150, 45, 130), (200, 70, 130)]
    problem = wdnopt.sizing_problem(
        path, sizes, min_pressure_m=14, fire_flow=[{"hydrants": "junctions", "flow_l_s": 20}]
    )
    solve_minlp(run := Run(120), problem, None, "polyhedral", "highs")
    last = [message.values for message in run.sent if isinstance(message, Statistics)][-1]
    assert last["fires_added"] == 2 and last["designs_cut_off"] == 1
    assert last["uncertified_solver_bound"] == pytest.approx(3 * 900 * 45)


def test_components_by_name_are_those_by_index(tmp_path):
    problem = Study(tmp_path, 40, RULES, "valve").problem
    design = cheapest_accepted(problem)
    model = wdnopt.export(problem, "polyhedral")
    pin(model, design)
    assert solve(model, "highs", 60, False)[0] and pyo.value(model.cost) == pytest.approx(problem.cost(design))
    taken = {pipe: name for (pipe, name), variable in model.takes.items() if variable.value == 1}
    assert list(taken) == list(model.pipes) and all("leave" in model.options_of[pipe] for pipe in problem.twins)
    assert sum(
        model.length_m[pipe] * model.price_per_m[pipe, name].value for pipe, name in taken.items()
    ) == pytest.approx(problem.cost(design))
    for pipe, diameter_mm in problem.diameters_mm(design).items():
        assert pyo.value(model.chosen_diameter_mm[pipe]) == pytest.approx(diameter_mm)
    network = problem.network
    assert model.head_at[0, "J1"] is model.head[0, network.node_index["J1"]] and model.period_name[0] == "0:00"
    at_node = np.flatnonzero((network.start == network.node_index["J1"]) | (network.end == network.node_index["J1"]))
    names = [network.link_ids[link] for link in at_node if network.link_ids[link] not in problem.twins.values()]
    signs = [1 if network.node_ids[network.end[network.link_index[name]]] == "J1" else -1 for name in names]
    drawn = sum(sign * pyo.value(model.flow_in[0, name]) for sign, name in zip(signs, names, strict=True))
    assert drawn == pytest.approx(1000 * network.periods.demand_m3_s[0, network.node_index["J1"]], abs=1e-4)


def test_a_rule_with_variables_of_its_own_gets_a_design_before_the_solver_has_run(tmp_path):
    path = wdnopt.generate(tmp_path, pipes=30, meshedness=0.0)
    (network := tmp_path / "network.inp").write_text(re.sub(r"(?i)duration.*", "Duration 0", network.read_text()))
    problem = wdnopt.load_problem(path)
    model = wdnopt.export(problem, "polyhedral")
    names = sorted({name for _, name in model.pipe_options})
    model.is_used = pyo.Var(names, domain=pyo.Binary)
    model.only_used = pyo.Constraint(model.pipe_options, rule=lambda m, *key: m.takes[key] <= m.is_used[key[1]])
    model.two_sizes = pyo.Constraint(expr=sum(model.is_used.values()) <= 2)
    result = wdnopt.size(problem, model=model, workers=1, time_limit=10)
    assert result.verification.passed and len(set(result.design.values())) <= 2
