"""A result keeps its certificate, `verify` recomputes the bound from it, and `start` goes on from it."""

import json
import re
import shutil
from dataclasses import replace

import pytest

import wdnopt
from wdnopt.models.sizing.lagrangian.certificate import Certificate
from wdnopt.models.sizing.lagrangian.checker import recomputed_bound
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement import bounding_system
from wdnopt.runtime.run import Run

BRIEF = {"workers": 1, "max_evaluations": 300}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A town too large for the tree of LPs: its problem file, its result and that result's folder."""
    home = tmp_path_factory.mktemp("town")
    problem = wdnopt.generate(home, pipes=80, meshedness=0.03)
    network = home / "network.inp"
    network.write_text(re.sub(r"(?i)duration.*", "Duration 0", network.read_text()))
    return problem, wdnopt.size(problem, out=home / "out", **BRIEF), home / "out"


@pytest.fixture
def copied(solved, tmp_path):
    return shutil.copytree(solved[2], tmp_path / "out")


def edit_result(folder, **keys):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | keys))


def test_verify_recomputes_the_whole_bound(solved, command):
    problem, result, folder = solved
    assert result.certified_bound == result.lower_bound and result.uncertified_because is None
    assert "certificate.npz shows" in result.summary()
    assert "certificate.npz shows" in (folder / "report.html").read_text("utf-8")
    verification = wdnopt.verify(problem, result)
    assert verification.passed and verification.recomputed_bound == pytest.approx(result.lower_bound, rel=1e-3)
    done = command("verify", problem, folder)
    assert done.returncode == 0 and "accepts the design" in done.stdout and "shows a lower bound of" in done.stdout


def test_loading_and_saving_keep_the_certificate(solved, tmp_path):
    wdnopt.load_result(solved[2]).save(tmp_path)
    assert (tmp_path / "certificate.npz").read_bytes() == (solved[2] / "certificate.npz").read_bytes()


@pytest.mark.parametrize("key", ["certified_bound", "lower_bound"])
def test_a_raised_claim_in_the_result_is_rejected(solved, copied, key):
    edit_result(copied, **{key: 1.005 * solved[1].lower_bound})
    verification = wdnopt.verify(solved[0], copied)
    assert not verification.passed and "result.json claims" in verification.faults[0]
    assert "accepts the design" in str(verification)


@pytest.mark.parametrize("factor", [1.005, float("inf")])
def test_a_raised_claim_in_the_certificate_is_rejected(solved, copied, factor):
    held = Certificate.from_bytes((path := copied / "certificate.npz").read_bytes())
    leaves = tuple(replace(leaf, bound=factor * leaf.bound) for leaf in held.leaves)
    path.write_bytes(replace(held, leaves=leaves).to_bytes())
    verification = wdnopt.verify(solved[0], copied)
    assert not verification.passed and "certificate.npz claims" in verification.faults[0]


def test_a_damaged_or_missing_certificate_is_rejected_but_the_design_still_starts_a_run(solved, copied, command):
    (path := copied / "certificate.npz").write_bytes(path.read_bytes()[:-100])
    done = command("verify", solved[0], copied)
    assert done.returncode == 1 and "it is damaged" in done.stdout
    path.unlink()
    assert "is missing" in wdnopt.verify(solved[0], copied).faults[0]
    again = wdnopt.size(solved[0], start=copied, workers=1, max_evaluations=5)
    assert again.cost <= solved[1].cost and any("certificate was not used" in note for note in again.notes)


def test_another_price_list_is_another_problem(solved):
    problem = wdnopt.load_problem(solved[0])
    dearer = replace(problem.options, cost_per_m=1.01 * problem.cost_per_m)
    verification = wdnopt.verify(replace(problem, options=dearer), solved[1])
    assert not verification.passed and verification.recomputed_bound is None
    assert "of another problem" in verification.faults[-1]


def test_a_bound_without_a_design_is_checked_and_gone_on_from(solved, copied):
    problem, result, _ = solved
    edit_result(copied, design=None, cost=None, gap=None, verification=None, status="unknown")
    (copied / "design.inp").unlink()
    verification = wdnopt.verify(problem, copied)
    assert verification.passed and "holds no design" in str(verification) and "accepts" not in str(verification)
    again = wdnopt.bound(problem, start=copied, out=copied, workers=1, max_evaluations=5)
    assert again.certified_bound >= result.lower_bound * (1 - 1e-4)
    assert wdnopt.verify(problem, copied).passed


def test_a_result_object_as_the_start_gives_its_bound_at_once(solved):
    again = wdnopt.size(solved[0], start=solved[1], workers=1, max_evaluations=5)
    assert again.lower_bound >= solved[1].lower_bound * (1 - 1e-4)


def test_a_bound_over_several_periods_is_resumed_and_recomputed_without_loss(tmp_path):
    problem = wdnopt.load_problem(wdnopt.generate(tmp_path, pipes=80, meshedness=0.03))
    system = bounding_system(problem)
    sent, cost = [], problem.cost(problem.largest)
    first = Prover(system, Run(evaluations=150), sent.append)
    first.start(system.critical_periods(3), cost / 10, 1e5)
    first.ascend(1.0, 0.0)
    again = Prover(system, Run(evaluations=1), lambda _: None)
    assert len(first.periods) == 3 and again.resume(sent[-1], cost / 10)
    assert again.bound == pytest.approx(first.bound, rel=3e-4)
    assert recomputed_bound(system, sent[-1]) == pytest.approx(first.bound, rel=1e-3)


def test_a_bound_from_the_tree_says_that_it_has_no_certificate(two_loop, copied):
    result = wdnopt.size(two_loop, out=copied, workers=1, max_evaluations=20)
    assert result.certified_bound is None and not (copied / "certificate.npz").exists()
    assert "has no certificate: it comes from the tree of LPs" in result.summary()
    assert wdnopt.verify(two_loop, copied).recomputed_bound is None
