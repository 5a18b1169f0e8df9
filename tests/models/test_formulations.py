import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from networks import TWO_LOOP, Oracle, random_case

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.models.network.minlp import set_start
from wdnopt.models.network.node_lp import NodeLp
from wdnopt.models.network.quadratic import unit_fit
from wdnopt.models.network.root_domain import root_domain
from wdnopt.models.network.vertex_lp import LpLayout, Scales
from wdnopt.models.sizing.formulations import formulate
from wdnopt.models.solvers import solve
from wdnopt.runtime.messages import Candidate
from wdnopt.runtime.run import Run


def feasible_case(folder, seed, **keys):
    case = random_case(folder, seed, **keys)
    case.keys |= {"min_pressure_m": 5.0, "max_velocity_m_s": 2.5, "max_pressure_m": 200.0}
    return case


@pytest.mark.parametrize("seed", range(12))
def test_our_root_agrees_with_the_pyomo_relaxation(tmp_path, seed, monkeypatch):
    formulation = formulate(
        feasible_case(tmp_path, seed, junctions=7, sized=99, extras=seed % 3 == 0).problem(), "polyhedral"
    )
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(formulation.model)
    assert solve(formulation.model, "highs", 60, False)[0]
    domain = root_domain(formulation.system, list(formulation.model.periods))
    monkeypatch.setattr("wdnopt.models.network.node_lp.propagate", lambda *_: -1)  # the very same ranges
    root = NodeLp(LpLayout(formulation.equations, domain, Scales(0.01, 100.0, 50.0)), Run()).relax(domain, None, np.inf)
    assert root.bound == pytest.approx(pyo.value(formulation.model.cost), rel=1e-5)


@pytest.mark.parametrize("model", ["polyhedral", "polyhedral-quadratic"])
@pytest.mark.parametrize("seed", range(6))
def test_relaxations_are_below_enumeration(tmp_path, seed, model):
    case = feasible_case(tmp_path, seed)
    built = wdnopt.export(case.problem(), model)
    assert solve(built, "highs", 60, False)[0] and "relaxation" in built.doc
    assert pyo.value(built.cost) <= Oracle(case).optimum() * (1 + 2e-4)


@pytest.mark.parametrize("seed", range(25))
def test_epanets_state_satisfies_the_exact_minlp(tmp_path, seed):
    problem = feasible_case(tmp_path, seed).problem()
    formulation, design = formulate(problem, "minlp"), problem.largest
    heads = np.empty_like(formulation.system.min_head_m)
    for state in EpanetEvaluator(problem, Run()).states(design):
        heads[formulation.system.period_of[state.time_s, None]] = state.pressure_m + problem.network.elevation_m
    set_start(formulation.model, formulation.equations, formulation.pieces, design, heads)
    for row in formulation.model.component_data_objects(pyo.Constraint):
        assert min(row.lslack(), row.uslack()) > -2e-3, row.name


def test_quadratic_fit_error_is_a_tight_bound():
    a, b, error = unit_fit(1.852)
    x = np.random.default_rng(0).random(10**6)
    assert 0.95 * error < np.abs(a * x**2 + b * x - x**1.852).max() <= error


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_exported_relaxation_is_read_by_a_solver(command, tmp_path, suffix):
    done = command("export", TWO_LOOP / "problem.toml", "--model", "polyhedral", "--out", f"m{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"m{suffix}"))
    highs.setOptionValue("solve_relaxation", True)
    highs.run()
    assert "relaxation" in done.stdout and 300_000 < highs.getObjectiveValue() <= 419_000.01


def test_nonlinear_models_need_the_nl_format(two_loop, tmp_path):
    assert "worst error" in wdnopt.export(two_loop, "minlp-quadratic", tmp_path / "m.nl").doc
    assert (tmp_path / "m.nl").read_text().startswith("g")
    with pytest.raises(wdnopt.InputError, match=r"\.nl"):
        wdnopt.export(two_loop, "minlp", tmp_path / "m.lp")


@pytest.mark.parametrize(("seed", "warm"), [(0, False), (1, True), (4, False)])
def test_scip_solves_the_minlp_to_the_enumerated_optimum(tmp_path, seed, warm):
    pytest.importorskip("pyscipopt")
    from wdnopt.drivers.sizing.minlp import solve_minlp

    case, run = feasible_case(tmp_path, seed, sized=4), Run(120)
    problem = case.problem()
    solve_minlp(run, problem, problem.largest if warm else None, "minlp", "scip")
    designs = [message.solution for message in run.sent if isinstance(message, Candidate)]
    assert problem.cost(designs[-1]) == pytest.approx(Oracle(case).optimum(0))


@pytest.mark.parametrize("name", ["polyhedral", "polyhedral-quadratic"])
@pytest.mark.parametrize(("shift_m", "admitted"), [(0.0, True), (1.0, False), (-1.0, False)])
def test_relaxations_admit_epanets_heads_and_not_others(two_loop, name, shift_m, admitted):
    """The first junction lies just behind the only supply pipe, so the design alone fixes its head."""
    model, design = formulate(two_loop, name).model, two_loop.largest - 2
    (state,) = EpanetEvaluator(two_loop, Run()).states(design)
    heads = state.pressure_m + two_loop.network.elevation_m
    heads[0] += shift_m
    model.pinned = pyo.ConstraintList()
    for decision, option in enumerate(design.tolist()):
        model.pinned.add(model.chosen[decision, option] == 1)
    for node in model.junctions if admitted else [0]:
        model.pinned.add((heads[node] - 1e-3, model.head[0, node], heads[node] + 1e-3))
    assert solve(model, "highs", 60, False)[0] == admitted
