"""The proofs of the tree and of enumeration are rechecked in plain code, and no tampering makes them show more."""

from dataclasses import replace

import numpy as np
import pytest
from networks import random_case
from renewal_networks import RULES, Study

import wdnopt
from wdnopt.drivers.sizing import proofs as driver_proofs
from wdnopt.models.sizing.lagrangian.check.checker import bound_outside, stated_cores
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.proof import Proof
from wdnopt.models.sizing.proving.bounds import bound
from wdnopt.models.sizing.tree.check.exact_methods import shown_by_exact_methods
from wdnopt.models.sizing.tree.enumeration import designs_by_cost
from wdnopt.runtime.messages import Bound, Proven
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design


def proof_of(problem, start=None, evaluations=None):
    """As a driver would gather it from the bound's task, and read it back from a file."""
    bound(run := Run(evaluations=evaluations), problem, start, False)
    proofs, value = driver_proofs.Proofs(problem), 0.0
    for message in run.sent:
        if isinstance(message, Proven):
            proofs.receive(0, True, message.news, value)
        elif isinstance(message, Bound):
            value = max(value, message.value)
    proof = proofs.proof(value, False) if value < np.inf else None
    return proof and Proof.from_bytes(proof.to_bytes())


def shown(problem, proof):
    return shown_by_exact_methods(problem, bounding_system(problem), proof)


@pytest.fixture(scope="module")
def two_loop_proof(two_loop):
    return two_loop, proof_of(two_loop)


@pytest.mark.parametrize("seed", range(40, 49))
def test_the_steps_show_the_optimum_of_enumeration_and_no_more(tmp_path, seed):
    study = Study(tmp_path, seed, RULES if seed % 2 else RULES[seed % 7 : seed % 7 + 2], None)
    if (proof := proof_of(study.problem)) is None:
        assert study.optimum() in (np.inf, pytest.approx(study.problem.least_cost))
    elif proof.is_of_exact_method:
        assert shown(study.problem, proof) == pytest.approx(study.optimum(), rel=1e-4)
        assert shown(study.problem, replace(proof, bound=1.2 * proof.bound)) <= study.optimum() * (1 + 1e-9)


@pytest.mark.parametrize(("seed", "index"), [(1, "network"), (3, "todini"), (5, "network"), (6, "todini")])
def test_the_steps_hold_under_a_limit_on_resilience(tmp_path, seed, index):
    case = random_case(tmp_path, seed, sized=5)
    case.keys |= {
        "min_pressure_m": 20.0,
        "max_velocity_m_s": 3.0,
        "max_pressure_m": 90.0,
        "resilience": {"index": index},
    }
    greatest = inspect_design(loose := case.problem(), loose.largest).verification.resilience
    problem = loose.with_resilience(0.9 * greatest)
    best = next(design for design in designs_by_cost(problem) if inspect_design(problem, design).verification.passed)
    proof = proof_of(problem)
    assert proof.steps and shown(problem, replace(proof, is_enumerated=False)) == pytest.approx(
        problem.cost(best), rel=1e-4
    )


def test_wrong_duals_boxes_and_cuts_never_show_more_than_the_optimum(two_loop_proof):
    problem, proof = two_loop_proof
    assert shown(problem, proof) == pytest.approx(419_000, rel=1e-4)
    rng = np.random.default_rng(0)
    tamperings = [
        lambda step: step._replace(duals=step.duals * rng.normal(1, 3, step.duals.size)),
        lambda step: step._replace(duals=step.duals * 1e25),
        lambda step: step._replace(ranges=step.ranges[:0], allowed=step.allowed[:0], bound=np.inf, cut=None),
        lambda step: step._replace(ranges=rng.permutation(step.ranges), allowed=step.allowed & False),
    ]
    for tamper in tamperings:
        steps = tuple(tamper(step) if rng.random() < 0.3 else step for step in proof.steps[:25])
        assert shown(problem, replace(proof, bound=500_000, steps=steps)) <= 419_000
    assert shown(problem, replace(proof, steps=proof.steps[: len(proof.steps) // 4])) < 410_000


@pytest.mark.parametrize("change", [{"periods": (7,)}, {"duals": np.zeros(3)}, {"ranges": np.zeros(3, np.float32)}])
def test_a_step_that_does_not_fit_is_refused(two_loop_proof, change):
    problem, proof = two_loop_proof
    with pytest.raises(ValueError, match="not this problem's"):
        shown(problem, replace(proof, steps=(proof.steps[0]._replace(**change),)))


def test_ranges_that_the_lagrangian_has_fixed_are_rechecked(tmp_path):
    path = wdnopt.generate(tmp_path, pipes=16, meshedness=0.05)
    problem = wdnopt.load_problem(path)
    start = wdnopt.results.sizing.sizing_start(
        problem, wdnopt.size(problem, method="search", workers=1, max_evaluations=3000)
    )
    proof = proof_of(problem, start, 6000)
    cores = stated_cores(bounding_system(problem), proof.lagrangian)
    assert not proof.fixed.allowed.all() and bound_outside(cores, proof.lagrangian, proof.fixed) >= problem.cost(start)
    for name, narrowed in (("allowed", False), ("flow", 0.0), ("head", 1e3)):
        wrong = proof.fixed._replace(**{name: np.full_like(getattr(proof.fixed, name), narrowed)})
        assert bound_outside(cores, proof.lagrangian, wrong) <= proof.lagrangian.bound * (1 + 1e-3)


def test_an_enumeration_is_rechecked_by_running_it_again(tmp_path):
    study = Study(tmp_path, 60, RULES, "tank")
    result = wdnopt.size(study.problem, workers=1, max_evaluations=3000)
    assert result.status == "optimal" and result.certified_bound == result.lower_bound
    assert "judging the designs in order of cost" in str(verification := wdnopt.verify(study.problem, result))
    assert verification.passed and verification.recomputed_bound == pytest.approx(result.cost)
    assert shown(study.problem, replace(Proof.from_bytes(result._certificate), bound=2 * result.cost)) == result.cost


def test_a_proof_that_grows_too_large_says_so_and_keeps_what_it_had(two_loop, monkeypatch):
    monkeypatch.setattr(driver_proofs, "MOST_BYTES", 8000)
    result = wdnopt.size(two_loop, workers=1, max_evaluations=3000)
    assert result.status == "optimal" and result.certified_bound < result.lower_bound
    assert "the tree's proof grew beyond" in result.summary()
    verification = wdnopt.verify(two_loop, result)
    assert verification.passed and "Not checked: the lower bound above" in str(verification)
