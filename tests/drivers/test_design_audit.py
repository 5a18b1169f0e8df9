"""A relaxation that excludes an accepted design gives no bound: not in a run, not at its end, and not in `verify`."""

from dataclasses import replace

import numpy as np
import pytest
from narrow_studies import SIZES, floor_from_the_least_limits

import wdnopt
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.models.network.first_ranges import first_ranges
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement import envelope
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRES_PERIOD
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.proof import Proof
from wdnopt.models.sizing.proving import bounds as sizing_bounds
from wdnopt.models.sizing.tree.check import plain_boxes
from wdnopt.results.sizing import sizing_start
from wdnopt.runtime.messages import Bound, Excluded
from wdnopt.runtime.run import Run


def hill_town(folder, hill_m):
    """A ring of hydrants in a valley, where nobody draws water. The one consumer lives on a hill by the source."""
    ring = range(12)
    lines = ["[JUNCTIONS]", f"Hill {hill_m} 1", *(f"V{at} 0 0" for at in ring), "[RESERVOIRS]", "R 60", "[PIPES]"]
    lines += ["up R Hill 50 100 130", "down Hill V0 50 100 130"]
    lines += [f"P{at} V{at} V{(at + 1) % len(ring)} 400 100 130" for at in ring]
    (folder / "network.inp").write_text("\n".join([*lines, "[OPTIONS]", "Units LPS"]))
    fires = [{"hydrants": "junctions", "flow_l_s": 25, "limits": {"min_pressure_m": 10}}]
    keys = {"min_pressure_m": 10, "pressure_at": "consumers", "fire_flow": fires}
    return wdnopt.sizing_problem(folder / "network.inp", SIZES, **keys)


def solved_hill_town(folder, hill_m):
    problem = hill_town(folder, hill_m)
    result = wdnopt.size(problem, method="search", workers=1, max_evaluations=100_000)
    return problem, result, sizing_start(problem, result)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return solved_hill_town(tmp_path_factory.mktemp("hill"), 45)


def certificate_of(problem, guess):
    sent = []
    prover = Prover(bounding_system(problem), Run(evaluations=400), sent.append)
    prover.start([0, FIRES_PERIOD], guess, 1e5)
    prover.ascend(1.0, -np.inf)
    return sent[-1]


def false_certificate(problem, guess):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(envelope, "head_range", floor_from_the_least_limits)
        return certificate_of(problem, guess)


def claiming(result, certificate):
    bound = min(certificate.bound, 0.999 * result.cost)
    figures = {"lower_bound": bound, "certified_bound": bound, "gap": 1 - bound / result.cost}
    return replace(result, **figures, _certificate=Proof.of(certificate).to_bytes())


def test_a_consumers_limit_does_not_hold_the_heads_of_hydrants_below_it(solved):
    problem, result, _ = solved
    assert 0.7 * result.cost < certificate_of(problem, result.cost).bound <= result.cost
    assert false_certificate(problem, result.cost).bound > result.cost


def test_a_stored_certificate_is_rejected_where_it_rested_on_the_false_floor(solved):
    problem, result, _ = solved
    verification = wdnopt.verify(problem, claiming(result, false_certificate(problem, result.cost)))
    assert not verification.passed and "more than the certificate shows" in verification.faults[0]
    assert verification.recomputed_bound <= result.cost


def test_a_stored_certificate_still_verifies_where_the_false_floor_gave_it_nothing(tmp_path):
    problem, result, _ = solved_hill_town(tmp_path, 0.502)
    assert wdnopt.verify(problem, claiming(result, false_certificate(problem, result.cost))).passed


def test_a_task_sends_no_bound_from_a_relaxation_that_excludes_its_design(solved, monkeypatch):
    problem, _, design = solved
    monkeypatch.setattr(envelope, "head_range", floor_from_the_least_limits)
    monkeypatch.setattr(sizing_bounds, "tree_for", lambda *_, **__: None)
    sizing_bounds.bound(run := Run(evaluations=300), problem, design, False)
    assert [message.weaker_bound for message in run.sent if isinstance(message, Excluded)] == [problem.least_cost]
    assert not any(isinstance(message, Bound) for message in run.sent)


def test_the_driver_tests_a_relaxation_that_no_task_has_tested(solved, monkeypatch):
    problem, result, design = solved
    driver = SizingDriver(problem, Settings(), design)
    driver.proofs.lagrangian = certificate_of(problem, result.cost)
    driver.raise_bound(driver.proofs.lagrangian.bound)
    monkeypatch.setattr(envelope, "head_range", floor_from_the_least_limits)
    driver.finish()
    assert driver.lower_bound == problem.least_cost and driver.proofs.lagrangian is None
    assert "excluded a design that EPANET accepts" in driver.notes[-1]


def test_verify_does_not_confirm_a_relaxation_that_excludes_the_design(solved, monkeypatch):
    problem, result, _ = solved
    held = claiming(result, false_certificate(problem, result.cost))
    monkeypatch.setattr(envelope, "head_range", floor_from_the_least_limits)
    verification = wdnopt.verify(problem, held)
    assert not verification.passed and "excludes the accepted design" in verification.faults[0]
    assert verification.recomputed_bound is None


def test_verify_does_not_confirm_a_tree_whose_ranges_exclude_the_design(two_loop, monkeypatch):
    """The design keeps its limit by less than half a metre. The tree's steps hold under stricter ranges too."""
    result = wdnopt.size(two_loop, workers=1, max_evaluations=200_000)
    assert result.status == "optimal" and wdnopt.verify(two_loop, result).passed

    def with_floors_too_high(system, periods):
        allowed, flow, head = first_ranges(system, periods)
        head[:, ~system.is_source, 0] += 0.5
        return allowed, flow, head

    monkeypatch.setattr(plain_boxes, "first_ranges", with_floors_too_high)
    verification = wdnopt.verify(two_loop, result)
    assert not verification.passed and "by the tree's ranges" in verification.faults[0]
