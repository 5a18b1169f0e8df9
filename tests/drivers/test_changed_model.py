"""Sizing by an exported model that its user has changed, against enumeration under EPANET."""

import io
import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import TWO_LOOP
from pyomo.gdp import Disjunction

import wdnopt
from wdnopt.drivers.sizing.minlp import solve_changed_model, solve_minlp
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.models.sizing.changed_model import read_changed_model
from wdnopt.models.sizing.model_checker import ModelChecker
from wdnopt.runtime.messages import Candidate, Note, Statistics
from wdnopt.runtime.run import Run

FAR = 1  # the junction at the far corner of the loop
CATALOGUE = [(100, 10), (150, 17), (200, 29)]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    """A loop of three pipes with three sizes each."""
    lines = ["[JUNCTIONS]", "near 0 20", "far 0 25", "[RESERVOIRS]", "R 50", "[PIPES]", "A R near 500 0.0001 130"]
    lines += ["B near far 410 0.0001 130", "C R far 930 0.0001 130", "[OPTIONS]", "Units LPS"]
    (path := tmp_path_factory.mktemp("loop") / "loop.inp").write_text("\n".join(lines))
    return wdnopt.sizing_problem(path, CATALOGUE, min_pressure_m=32)


@pytest.fixture(scope="module")
def states(problem):
    """EPANET's state under each design that meets the limits, cheapest first."""
    evaluator = EpanetEvaluator(problem, Run())
    designs = sorted(map(np.array, itertools.product(range(3), repeat=3)), key=problem.cost)
    return {tuple(d.tolist()): next(evaluator.states(d)) for d in designs if evaluator.is_feasible(d)}


def solved(problem, model, starts, solver="highs"):
    changed = pickle.loads(pickle.dumps(read_changed_model(problem, model)))  # as it reaches a worker
    solve_changed_model(run := Run(), problem, changed, list(map(np.array, starts)), solver, 1e-4)
    found = [message.solution for message in run.sent if isinstance(message, Candidate)]
    return [(tuple(design.tolist()), objective) for design, objective in found], run


def size_of(model, pipe):
    return sum(option * model.chosen[decision, option] for decision, option in model.options if decision == pipe)


def by_lambda(model):
    model.least = pyo.Param(initialize=lambda _: 1, mutable=True)
    model.wide = pyo.Constraint([1, 2], rule=lambda m, pipe: size_of(m, pipe) >= m.least)


def by_fixing(model):
    model.chosen[2, 2].fix(1)


def by_own_variable(model):
    model.half = pyo.Var(domain=pyo.Integers)
    model.even = pyo.Constraint(expr=size_of(model, 0) + size_of(model, 2) == 2 * model.half)


def by_head_bound(model):
    model.head[0, FAR].setlb(43)


def by_head_row_in_a_block(model):
    model.mine = pyo.Block(rule=lambda block: setattr(block, "high", pyo.Constraint(expr=model.head[0, FAR] >= 43)))


def by_flow(model):
    model.quiet = pyo.Constraint(expr=sum(model.flow.values()) <= 48)


def by_exported_row(model):
    model.one_option[2].set_value(model.chosen[2, 2] == 1)


CHANGES = {
    by_lambda: lambda design, state: min(design[1:]) >= 1,
    by_fixing: lambda design, state: design[2] == 2,
    by_own_variable: lambda design, state: (design[0] + design[2]) % 2 == 0,
    by_head_bound: lambda design, state: state.pressure_m[FAR] >= 43,
    by_head_row_in_a_block: lambda design, state: state.pressure_m[FAR] >= 43,
    by_flow: lambda design, state: 1000 * np.abs(state.flow_m3_s).sum() <= 48,
    by_exported_row: lambda design, state: design[2] == 2,
}


@pytest.mark.parametrize("change", CHANGES)
def test_every_design_meets_the_change_and_the_last_is_the_best_that_does(problem, states, change):
    allowed, start = [design for design in states if CHANGES[change](design, states[design])], next(iter(states))
    assert start not in allowed
    change(model := wdnopt.export(problem, "polyhedral").clone())
    found, _ = solved(problem, model, [start])
    assert found[-1][0] == allowed[0] and all(design in allowed for design, _ in found)


def test_another_objective_is_taken_at_epanets_heads(problem, states):
    model = wdnopt.export(problem, "polyhedral")
    model.cost.deactivate()
    model.worth = pyo.Objective(expr=2000 * model.head[0, FAR] - model.cost.expr, sense=pyo.maximize)
    worth = {design: 2000 * state.pressure_m[FAR] - problem.cost(np.array(design)) for design, state in states.items()}
    best, start = max(worth, key=worth.get), next(iter(states))
    found, _ = solved(problem, model, [start])
    assert start != best and found[-1] == (best, pytest.approx(worth[best], abs=1))


def test_heads_that_only_the_relaxation_reaches_do_not_count(problem, states):
    design, state = next(iter(states.items()))
    model = wdnopt.export(problem, "polyhedral")
    model.excess = pyo.Var(bounds=(0.02, None))
    model.high = pyo.Constraint(expr=model.head[0, FAR] == state.pressure_m[FAR] + model.excess)
    assert ModelChecker(problem, read_changed_model(problem, model), "highs").objective(np.array(design), 60) is None
    for index in enumerate(design):
        model.chosen[index].fix(1)
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))


def test_a_special_ordered_set_holds_in_the_exact_model(problem, states):
    pytest.importorskip("pyscipopt")
    model, start = wdnopt.export(problem, "minlp"), next(iter(states))
    model.apart = pyo.SOSConstraint(rule=lambda m: [m.chosen[0, start[0]], m.chosen[1, start[1]]], sos=1)
    found, _ = solved(problem, model, [start], "scip")
    assert found[-1][0] == next(design for design in states if design[:2] != start[:2])


def test_a_model_without_solutions_returns_no_start(problem, states):
    model = wdnopt.export(problem, "polyhedral")
    model.budget = pyo.Constraint(expr=model.cost.expr <= problem.cost(np.array(next(iter(states)))) - 1)
    found, run = solved(problem, model, list(states)[:1])
    assert not found and "no design satisfies" in [m for m in run.sent if isinstance(m, Note)][-1].text


def test_size_returns_a_verified_design_without_a_bound_and_leaves_the_model_alone(problem, states, tmp_path):
    by_lambda(model := wdnopt.export(problem, "polyhedral"))
    (start := tmp_path / "start.inp").write_bytes(problem.design_file(np.array(next(iter(states)))).data)
    model.pprint(before := io.StringIO())
    result = wdnopt.size(problem, model=model, start=start, out=tmp_path / "out", time_limit=200)
    model.pprint(after := io.StringIO())
    assert before.getvalue() == after.getvalue()
    cost = problem.cost(np.array(next(design for design in states if min(design[1:]) >= 1)))
    assert result.cost == pytest.approx(cost) == result.statistics["objective"]
    assert (result.status, result.lower_bound, result.gap, result.certified_bound) == ("feasible", None, None, None)
    assert all(point.lower_bound is None for point in result.history)
    assert wdnopt.verify(problem, tmp_path / "out").passed


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda m: m.add_component("more", pyo.Objective(expr=m.head[0, 0])), {}, "2 active objectives"),
        (lambda m: m.del_component("head"), {}, 'lost its variable "head"'),
        (lambda m: pyo.TransformationFactory("core.relax_integer_vars").apply_to(m), {}, "Keep it binary"),
        (lambda m: m.chosen[2, 2].fix(), {}, "fixed without a value"),
        (lambda m: m.add_component("either", Disjunction(expr=[[m.head[0, 0] >= 40]] * 2)), {}, "transformations"),
        (lambda m: m.cost.set_value(m.head[0, 0] ** 3), {"parameters": {"solver": "highs"}}, "only linear models"),
        (lambda m: None, {"method": "ils"}, "cannot solve a model"),
        (lambda m: None, {"parameters": {"model": "minlp"}}, 'no parameter "model"'),
        (lambda m: None, {"model": "polyhedral"}, "got a str"),
        (lambda m: None, {"model": pyo.ConcreteModel()}, "did not make"),
    ],
)
def test_what_cannot_be_solved_is_refused(problem, change, options, message):
    change(model := wdnopt.export(problem, "polyhedral"))
    with pytest.raises(wdnopt.InputError, match=message):
        wdnopt.size(problem, **{"model": model} | options)


def test_a_model_of_another_problem_is_refused(problem):
    stricter = wdnopt.sizing_problem(problem.input_files[0], CATALOGUE, min_pressure_m=33)
    for other in (stricter, TWO_LOOP / "problem.toml"):
        with pytest.raises(wdnopt.InputError, match="exported from another problem"):
            wdnopt.size(other, model=wdnopt.export(problem, "polyhedral"))


def test_a_relaxations_design_that_fails_is_cut_off(problem, states):
    """The limit is just above what the cheapest design gives, which the relaxation cannot tell."""
    limit_m = next(iter(states.values())).pressure_m[:2].min() + 0.01
    stricter = wdnopt.sizing_problem(problem.input_files[0], CATALOGUE, min_pressure_m=float(limit_m))
    solve_minlp(run := Run(), stricter, None, "polyhedral", "highs")
    allowed = [design for design, state in states.items() if state.pressure_m[:2].min() >= limit_m]
    found = [tuple(message.solution) for message in run.sent if isinstance(message, Candidate)]
    figures = [message.values for message in run.sent if isinstance(message, Statistics)][-1]
    assert found[-1] == allowed[0] and set(found) <= set(allowed) and figures["designs_cut_off"] > 0
    assert figures["uncertified_solver_bound"] == pytest.approx(stricter.cost(np.array(allowed[0])), rel=1e-3)
