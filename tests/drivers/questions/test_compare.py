"""`compare`, of results and of network files."""

import pytest
from networks import STORED
from old_towns import OldTown, planned

import wdnopt


def test_the_pipes_that_differ_are_listed_by_how(tmp_path):
    text = OldTown(tmp_path, 0).path.read_text()
    a = text.replace("R3 M3", "OnlyA M0 M2 700 100 130\nR3 M3").replace("R1 M1 M2 500 125", "R1 M1 M2 500 150")
    b = text.replace("R0 M0 M1 500 125", "R0 M0 M1 500 200").replace("M3 500 125 100", "M3 500 125 130")
    for name, own in (("a", a), ("b", b.replace("R3 M3", "OnlyB M1 M3 700 100 130\nR3 M3"))):
        (tmp_path / f"{name}.inp").write_text(own)
    found = wdnopt.compare(tmp_path / "a.inp", tmp_path / "b.inp")
    assert {own.pipe: own.change.split(",")[0] for own in found.differences} == {
        "R0": "larger in B",
        "R1": "smaller in B",
        "R2": "of the same size",
        "OnlyA": "only in A",
        "OnlyB": "only in B",
    }
    assert "They differ in 5 pipes" in found.summary() and "costs" not in found.summary()
    assert not wdnopt.compare(tmp_path / "a.inp", tmp_path / "a.inp").differences


def test_two_results_differ_in_cost_by_their_pipes_and_show_their_other_rules(tmp_path):
    a, b = (planned(OldTown(tmp_path, 2, demand_factor=factor)) for factor in (1, 2.2))
    found = wdnopt.compare(a, b)
    assert sum(own.cost_b - own.cost_a for own in found.differences) == pytest.approx(b.cost - a.cost)
    assert list(found.rules) == ["Demand"] and f"B costs {b.cost - a.cost:,.0f} (" in found.summary()


@pytest.mark.parametrize("kind", ["sizing", "expansion", "control", "front"])
def test_stored_results_of_every_kind_can_be_compared(command, tmp_path, kind):
    done = command("compare", STORED / kind, STORED / kind, "--out", "both.html")
    assert done.returncode == 0 and "Their pipes are the same" in (tmp_path / "both.html").read_text("utf-8")


def test_a_page_replaces_only_an_earlier_comparison(command, tmp_path):
    pair = STORED / "sizing", STORED / "sizing" / "design.inp"
    assert [command("compare", *pair, "--out", "both.html").returncode for _ in range(2)] == [0, 0]
    (tmp_path / "mine.html").write_text("mine")
    for out in ("mine.html", "both.txt"):
        assert command("compare", *pair, "--out", out).returncode == 2
    assert (tmp_path / "mine.html").read_text() == "mine"
    assert "no link's id in common" in command("compare", pair[0], OldTown(tmp_path, 0).path).stderr
