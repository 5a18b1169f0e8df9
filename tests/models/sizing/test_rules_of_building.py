"""The exact methods and the Pyomo models hold ratings, taper, the number of sizes and the cost of sites."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from buildable_networks import RULES, Scheme

import wdnopt
from wdnopt.errors import InputError
from wdnopt.models.sizing.changed_model import read_changed_model
from wdnopt.models.sizing.formulations import chosen_design, formulate, warm_start
from wdnopt.models.sizing.lagrangian.statement.certificate import fingerprint
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.model_checker import ModelChecker
from wdnopt.models.sizing.proof import Proof
from wdnopt.models.sizing.rules_model import RULE_CONSTRAINTS
from wdnopt.models.sizing.tree import branch_and_bound
from wdnopt.models.sizing.tree.check.exact_methods import shown_by_exact_methods
from wdnopt.models.sizing.tree.design_judge import DesignJudge
from wdnopt.models.sizing.tree.enumeration import enumerate_designs
from wdnopt.models.solvers import solve
from wdnopt.runtime.messages import Proven
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

# With these seeds, the rule changes the optimum. Without a static state, no rating is ruled out beforehand.
BINDING = {
    "ratings": (1, ("ratings",)),
    "ratings in use": (1, ("ratings",), False),
    "taper": (2, ("taper",)),
    "max_sizes": (6, ("max_sizes",)),
    "sites": (0, ("cost_per_site",)),
    "all": (3, RULES),
}


@pytest.fixture(scope="module", params=BINDING)
def scheme(request, tmp_path_factory):
    return Scheme(tmp_path_factory.mktemp("scheme"), *BINDING[request.param])


def test_the_tree_proves_the_optimum_and_its_steps_show_no_more(scheme, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_LEAST_PATIENCE", math.inf)  # so that it never turns to enumeration
    problem, system = scheme.problem, bounding_system(scheme.problem)
    tree = branch_and_bound.BranchAndBound(problem, system, run := Run(), keeps_proof=True)
    tree.start_at_root(problem.least_cost)
    tree.search()
    assert tree.bound == pytest.approx(scheme.optimum)
    steps = tuple(step for message in run.sent if isinstance(message, Proven) for step in message.news)
    proof = Proof.from_bytes(Proof(fingerprint(system), tree.bound, None, steps=steps).to_bytes())
    assert shown_by_exact_methods(problem, system, proof) == pytest.approx(scheme.optimum, rel=1e-4)
    assert shown_by_exact_methods(problem, system, replace(proof, bound=1.2 * proof.bound)) <= tree.bound * (1 + 1e-9)


def test_enumeration_proves_the_optimum(scheme):
    judge = DesignJudge(scheme.problem, bounding_system(scheme.problem), Run())
    assert enumerate_designs(scheme.problem, judge, Run()) == pytest.approx(scheme.optimum)


def test_the_relaxation_keeps_the_rules_and_stays_below_the_optimum(scheme):
    model = wdnopt.export(scheme.problem, "polyhedral")
    assert solve(model, "highs", 60, False, 1e-7)[0] and "relaxation" in model.doc
    design = chosen_design(model, scheme.problem)
    assert not scheme.problem.rules.broken(design)
    assert pyo.value(model.cost) == pytest.approx(scheme.problem.cost(design))
    assert pyo.value(model.cost) <= scheme.optimum * (1 + 1e-6)


def test_the_exact_models_rows_hold_for_just_the_designs_that_keep_the_rules(scheme):
    problem, rng = scheme.problem, np.random.default_rng(0)
    formulation = formulate(problem, "minlp")
    model = formulation.model
    assert model.doc == "minlp: exact"
    families = [model.component(name) for name in (*RULE_CONSTRAINTS, "within_rating")]
    rows = [row for family in families if family is not None for row in family.values()]
    for _ in range(25):
        design = np.array([rng.choice([k for d, k in model.chosen if d == at]) for at in model.decisions])
        margins = {own.limit: own.margin for own in inspect_design(problem, design).verification.margins}
        if margins["min_pressure"] > 0:  # or else its heads are outside the model's ranges
            warm_start(formulation, design)
            is_kept = not problem.rules.broken(design) and margins.get("rating", 0) >= 0
            assert all(row.slack() > -1e-6 for row in rows) == is_kept
            assert pyo.value(model.cost) == pytest.approx(problem.cost(design))


def test_a_changed_model_is_judged_at_the_true_sites_and_only_under_its_own_rules(tmp_path):
    problem = Scheme(tmp_path, 3, RULES).problem
    model = wdnopt.export(problem, "polyhedral")
    model.one_site = pyo.Constraint(expr=sum(model.opens_site.values()) <= 1)
    checker = ModelChecker(problem, read_changed_model(problem, model), "highs")
    growing = problem.largest.copy()
    growing[problem.rules.feeding[0, 0]] = problem.largest[problem.rules.feeding[0, 0]] - 2
    nearest = checker.nearest_allowed(growing, 60)
    assert problem.rules.broken(growing) and not problem.rules.broken(nearest)
    assert checker.objective(nearest, 60) == pytest.approx(problem.cost(nearest))
    with pytest.raises(InputError, match="the rules differ"):
        read_changed_model(replace(problem, buildable=replace(problem.buildable, max_sizes=3)), model)
