"""A result keeps its certificate, `verify` recomputes the bound from it, and `start` goes on from it."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import wdnopt
from wdnopt.drivers.sizing import certificates as sizing_certificates
from wdnopt.models.sizing.lagrangian.check.checker import recomputed_bound, stated_cores
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.proof import Proof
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
    held = Proof.from_bytes((path := copied / "certificate.npz").read_bytes()).lagrangian
    leaves = tuple(replace(leaf, bound=factor * leaf.bound) for leaf in held.leaves)
    path.write_bytes(Proof.of(replace(held, leaves=leaves)).to_bytes())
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
    assert recomputed_bound(stated_cores(system, sent[-1]), sent[-1]) == pytest.approx(first.bound, rel=1e-3)


def test_an_optimum_from_the_tree_has_a_certificate_with_a_hundredth_of_a_percent_of_grace(two_loop, copied):
    result = wdnopt.size(two_loop, out=copied, workers=1, max_evaluations=3000)
    assert result.status == "optimal" and result.certified_bound == result.lower_bound
    verification = wdnopt.verify(two_loop, copied)
    assert verification.passed and verification.recomputed_bound == pytest.approx(419_000, rel=1e-4)
    assert "Not checked" not in str(verification)
    held = Proof.from_bytes((path := copied / "certificate.npz").read_bytes())
    path.write_bytes(replace(held, steps=held.steps[:20]).to_bytes())
    assert "more than the certificate shows" in wdnopt.verify(two_loop, copied).faults[0]


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"status": "optimal"}, 'the status "optimal", but its own figures give "feasible"'),
        ({"status": "optimal", "gap": 0.0}, "another gap"),
        ({"status": "infeasible"}, 'the status "infeasible"'),
        ({"gap": None}, "another gap"),
        ({"cost": float("nan")}, "not a finite number"),
        ({"lower_bound": 1e9, "certified_bound": None, "status": "optimal"}, "above the"),
    ],
)
def test_a_status_and_a_gap_must_follow_from_the_cost_and_the_bound(solved, copied, keys, fault):
    edit_result(copied, **keys)
    verification = wdnopt.verify(solved[0], copied)
    assert not verification.passed and fault in " ".join(verification.faults)
    assert "Do not rely on this result" in wdnopt.load_result(copied).summary()


def test_a_result_that_contradicts_itself_is_not_exported(copied, command, tmp_path):
    edit_result(copied, status="optimal", gap=0.0)
    assert command("export", copied, "--out", "x.xlsx").returncode == 1 and not (tmp_path / "x.xlsx").exists()


@pytest.mark.parametrize("key", ["nodes", "links"])
def test_a_result_with_an_emptied_table_is_refused(copied, key):
    edit_result(copied, **{key: []})
    with pytest.raises(wdnopt.InputError, match="edited or damaged"):
        wdnopt.load_result(copied)


def test_an_optimum_is_not_certified_on_the_checkers_grace(solved, copied, monkeypatch):
    """The multipliers show 0.05% less than the cost, which is within the grace but five times the gap of an optimum."""
    problem, result, _ = solved
    held = Proof.from_bytes((path := copied / "certificate.npz").read_bytes()).lagrangian
    path.write_bytes(
        Proof.of(replace(held, leaves=tuple(replace(leaf, bound=result.cost) for leaf in held.leaves))).to_bytes()
    )
    edit_result(copied, status="optimal", gap=0.0, lower_bound=result.cost, certified_bound=result.cost)
    for share, passes in ((0.9995, False), (0.99995, True)):
        monkeypatch.setattr(sizing_certificates, "recomputed_bound", lambda *_, share=share: share * result.cost)
        assert wdnopt.verify(problem, copied).passed == passes


def test_verify_says_what_it_has_not_checked_and_that_the_inputs_differ(folder):
    wdnopt.size(problem := folder / "problem.toml", out=folder / "out", workers=1, max_evaluations=20)
    edit_result(
        folder / "out", certified_bound=None, uncertified_because="the tree left none"
    )  # as in earlier releases
    text = str(wdnopt.verify(problem, folder / "out"))
    assert "Not checked: the lower bound" in text and "other inputs" not in text
    problem.write_text(problem.read_text().replace("min_pressure_m = 30", "min_pressure_m = 10"))
    verification = wdnopt.verify(problem, folder / "out")
    assert verification.passed and "no checksum like that of problem.toml" in str(verification)


def test_a_checkpoint_with_the_design_of_another_is_named_as_such(solved, copied):
    problem = wdnopt.load_problem(solved[0])
    (copied / "design.inp").write_bytes(problem.design_file(problem.largest).data)
    edit_result(copied, stop_reason="running")
    verification = wdnopt.verify(problem, copied)
    assert not verification.passed and "stale" in str(verification) and "rejects the design" not in str(verification)


def test_a_certificate_of_the_first_format_still_verifies_and_is_gone_on_from():
    """An earlier release made it. It has the periods of the means and of the fires, and none of their later prices."""
    folder = Path(__file__).parents[1] / "stored" / "format-1" / "certified"
    verification = wdnopt.verify(folder / "problem.toml", folder / "result")
    assert verification.passed and verification.recomputed_bound >= 86_534.85 * (1 - 3e-4)
    again = wdnopt.size(folder / "problem.toml", start=folder / "result", workers=1, max_evaluations=200)
    assert again.lower_bound > 86_534.85 and not any("anew" in note or "not used" in note for note in again.notes)
    assert wdnopt.verify(folder / "problem.toml", again).passed
