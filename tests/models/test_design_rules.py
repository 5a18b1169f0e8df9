"""Fire flow, existing pipes, limits on pipes and load cases, alone and together, against enumeration under EPANET."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from narrow_studies import audit_every_period
from renewal_networks import EXTRAS, RULES, Study
from state_prices import checked_bound

import wdnopt
from wdnopt.drivers.sizing import search as sizing_search
from wdnopt.drivers.sizing.minlp import solve_minlp
from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.network.first_ranges import UnboundedError
from wdnopt.models.sizing.formulations import formulate, warm_start
from wdnopt.models.sizing.impossible import quick_proof
from wdnopt.models.sizing.lagrangian.ascent.period_choice import bounding_periods
from wdnopt.models.sizing.lagrangian.check.checker import TOLERANCE
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import (
    FIRE_PERIODS,
    FIRES_PERIOD,
    INCREMENTS_PERIOD,
    base_periods,
)
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.tree.branch_and_bound import BranchAndBound
from wdnopt.models.sizing.tree.design_judge import DesignJudge
from wdnopt.models.sizing.tree.enumeration import enumerate_designs
from wdnopt.models.solvers import solve
from wdnopt.runtime.messages import Bound, Candidate
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

ALONE = [(seed, (rule,), None) for place, rule in enumerate(RULES) for seed in range(4 * place, 4 * place + 4)]
TOGETHER = [(seed, RULES, None) for seed in range(40, 52)]
WITH_EXTRAS = [(60 + 2 * place + seed, RULES, extra) for place, extra in enumerate(EXTRAS) for seed in range(2)]
STUDIES = ALONE + TOGETHER + WITH_EXTRAS


def on(studies):
    names = [f"{seed}-{extra or (rules[0] if len(rules) == 1 else 'all')}" for seed, rules, extra in studies]
    return pytest.mark.parametrize("study", studies, ids=names, indirect=True)


@pytest.fixture(scope="module")
def studies():
    """Each is enumerated once."""
    return {}


@pytest.fixture
def study(request, studies, tmp_path):
    if request.param not in studies:
        studies[request.param] = Study(tmp_path, *request.param)
    return studies[request.param]


def sent(run, kind):
    return [message for message in run.sent if isinstance(message, kind)]


def pin(model, design):
    """Hold the model to this design. Return False if it has ruled out one of those options already."""
    model.pinned, wanted = pyo.ConstraintList(), list(enumerate(design.tolist()))
    for index in model.options & wanted:
        model.pinned.add(model.chosen[index] == 1)
    return len(model.pinned) == len(wanted)


@on(STUDIES)
def test_the_proven_optimum_is_that_of_enumeration(study):
    problem, system, run = study.problem, bounding_system(study.problem), Run()
    try:
        tree = BranchAndBound(problem, system, run)
        tree.start_at_root(0.0)
        tree.search()
    except UnboundedError:
        enumerate_designs(problem, DesignJudge(problem, system, run), run)
    bounds, designs = [bound.value for bound in sent(run, Bound)], [found.solution for found in sent(run, Candidate)]
    assert bounds[-1] == pytest.approx(study.optimum()) and max(bounds) <= study.optimum() * (1 + 1e-9)
    assert min(map(problem.cost, designs), default=math.inf) == pytest.approx(study.optimum(0.9e-3))
    assert study.best() is None or quick_proof(problem, build_system(problem).tolerant()) is None


@on(STUDIES[::2])
def test_the_lagrangian_and_its_checker_stay_below_enumeration(study):
    problem, system, news = study.problem, bounding_system(study.problem), []
    dearest = float(problem.option_cost.max(axis=1).sum())
    prover = Prover(system, Run(evaluations=120), news.append)
    periods = [period for period in bounding_periods(system, prover.skeleton) if period not in FIRE_PERIODS]
    bases = base_periods(system)
    pooled = [bases[-1], INCREMENTS_PERIOD] if bases else [FIRES_PERIOD] * bool(problem.fires)
    prover.start(list(dict.fromkeys(periods + pooled)), min(study.optimum(), dearest) or dearest, 1e6)
    prover.ascend(1.0, -np.inf)
    shown = checked_bound(system, replace(news[-1], leaves=tuple(prover.leaves.values())))
    assert max(prover.bound, shown) <= study.optimum() * (1 + 1e-9) + 1e-6
    assert min(shown, dearest) >= min(prover.bound, dearest) - TOLERANCE * dearest


@on(STUDIES)
def test_verification_and_both_evaluators_agree_with_the_oracle(study):
    problem, system, rng = study.problem, build_system(study.problem), np.random.default_rng(0)
    epanet = EpanetEvaluator(problem, Run(), always_afresh=True)
    compiled = None if system.unmodelled else CompiledEvaluator(system, Run())
    designs = [rng.integers(problem.option_count) for _ in range(3)]
    for design in designs + [study.to_options(best) for best in [study.best()] if best]:
        own = study.from_options(design)
        margin, verification = study.margin(own), inspect_design(problem, design).verification
        assert problem.cost(design) == pytest.approx(study.cost(own))
        if margin > -30:  # far below that, EPANET's own accuracy is the limit
            assert min(found.margin for found in verification.margins) == pytest.approx(margin, abs=5e-3)
        if abs(margin) > 0.01:
            assert verification.passed == epanet.is_feasible(design) == (margin > 0)
            assert compiled is None or (compiled.violation(design).amount == 0) == (margin > 0)
        if verification.passed:
            audit_every_period(problem, design)


@pytest.mark.parametrize("method", HEURISTICS)
@on([TOGETHER[0], TOGETHER[1], WITH_EXTRAS[0], WITH_EXTRAS[-1]])
def test_every_heuristic_returns_a_design_that_the_oracle_accepts(study, method):
    parameters = HEURISTICS[method].parameters
    anneals = method == "search" and not build_system(study.problem).unmodelled  # each of its cheap steps counts
    run = Run(evaluations=5000 if anneals else 300)
    sizing_search.search(run, study.problem, method, None, parameters and parameters(), True)
    # The driver verifies each candidate: with valves, a run that starts from the last flows may find another state.
    candidates = (found.solution for found in sent(run, Candidate))
    designs = [design for design in candidates if inspect_design(study.problem, design).verification.passed]
    assert designs and study.margin(study.from_options(designs[-1])) >= -1e-3


@on(ALONE[::4] + TOGETHER[:4])
def test_the_enumerated_optimum_satisfies_the_exact_model(study):
    formulation, design = formulate(study.problem, "minlp"), study.to_options(study.best(0))
    warm_start(formulation, design)
    assert pyo.value(formulation.model.cost) == pytest.approx(study.optimum(0))
    for row in formulation.model.component_data_objects(pyo.Constraint):
        assert row.slack() > -5e-3, row.name


@pytest.mark.parametrize("name", ["polyhedral", "polyhedral-quadratic"])
@on(ALONE[::8] + TOGETHER[:2])
def test_the_enumerated_optimum_satisfies_the_relaxations(study, name):
    model = wdnopt.export(study.problem, name)
    assert pin(model, study.to_options(study.best())) and solve(model, "highs", 60, False)[0]
    assert pyo.value(model.cost) == pytest.approx(study.optimum())


@on(ALONE[:20:4] + ALONE[21:22] + ALONE[24::4])
def test_the_exact_model_has_no_solution_for_the_nearest_miss(study):
    """EPANET has no say here, so a rule that the model lacked would let that design through."""
    pytest.importorskip("pyscipopt")
    model, miss = wdnopt.export(study.problem, "minlp"), study.nearest_miss()
    assert not pin(model, study.to_options(miss)) or solve(model, "scip", 60, False) == (False, math.inf)


@on(TOGETHER[:1])
def test_the_minlp_method_cuts_its_way_to_the_enumerated_optimum(study):
    solve_minlp(run := Run(120), study.problem, None, "polyhedral", "highs")
    assert study.problem.cost(sent(run, Candidate)[-1].solution) == pytest.approx(study.optimum(0.9e-3))


def test_a_model_without_room_for_every_fire_says_so_and_the_tree_still_proves(tmp_path, monkeypatch):
    monkeypatch.setattr("wdnopt.problems.sizing._MOST_FIRE_HEADS", 5)
    study = Study(tmp_path, 0, ("fire",))
    assert "minlp: relaxation; it holds the 1 tightest of" in wdnopt.export(study.problem, "minlp").doc
    tree = BranchAndBound(study.problem, bounding_system(study.problem), Run())
    tree.start_at_root(0.0)
    tree.search()
    assert tree.bound == pytest.approx(study.optimum())
