"""The commands that solve nothing, and the help."""

import subprocess
import sys

import pytest
from networks import STORED

import wdnopt


def test_help_imports_no_solver():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "wdnopt", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "size" in done.stdout and not imported & {"numpy", "numba", "pyomo", "highspy", "wntr", "epanet"}


def test_the_program_ends_with_status_2_and_no_traceback_on_bad_input(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "wdnopt", "init", "no.inp"], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 2 and done.stderr.startswith("Error: no.inp")


def test_version(command):
    assert command("--version").stdout == f"wdnopt {wdnopt.__version__}\n"


@pytest.mark.parametrize(
    ("name", "choice"),
    [("size", "ils"), ("bound", "hybrid"), ("front", "search"), ("expand", "enumerate"), ("control", "mosa")],
)
def test_help_lists_the_methods(command, name, choice):
    assert choice in command(name, "--help").stdout.partition("One of")[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("508 ", "254 ", "minimum pressure broken"),
        ("508 ", "500 ", "catalogue does not list"),
        ("330", "30", "the demand of 6 is not what the problem gives"),
        ("508       130", "508       150", "the roughness of 1"),
    ],
)
def test_verify_rejects_a_wrong_design(command, folder, old, new, message):
    (folder / "d.inp").write_text((folder / "network.inp").read_text().replace(old, new))
    done = command("verify", folder / "problem.toml", folder / "d.inp")
    assert done.returncode == 1 and message in done.stdout


@pytest.mark.parametrize("kind", ["front", "control"])
def test_point_writes_a_design_that_verifies(command, kind):
    done = command("point", STORED / kind, 1, "--out", "mine.inp")
    assert done.returncode == 0 and done.stdout.endswith("Written to mine.inp\n")
    assert ("Point 1 costs" in done.stdout) == (kind == "front")
    assert command("verify", STORED / f"{kind}.toml", "mine.inp").returncode == 0


def test_export_takes_the_usual_model_of_the_problems_kind(command, tmp_path):
    for kind in ("sizing", "expansion"):
        assert command("export", STORED / f"{kind}.toml", "--out", f"{kind}.lp").returncode == 0
        assert (tmp_path / f"{kind}.lp").read_text().rstrip().endswith("end")


def test_generate_writes_the_town_that_its_flags_ask_for(command, tmp_path):
    assert command("generate", "--out", "town", "--pipes", 30).returncode == 0
    assert len(wdnopt.load_problem(tmp_path / "town" / "problem.toml").pipes) == 30


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["point", STORED / "sizing", 0, "--out", "x.inp"], "which has no front"),
        (["point", STORED / "control", "--budget", 1, "--out", "x.inp"], "which has no costs"),
        (["point", STORED / "front", 0, "--budget", 1, "--out", "x.inp"], "Leave one of them out"),
        (["point", STORED / "front", "--out", "x.inp"], "no point is named"),
        (["point", STORED / "front", 999, "--out", "x.inp"], "there is no point 999"),
        (["export", STORED / "sizing", "--out", "x.lp"], "ends in .geojson, .xlsx or .graphml"),
        (["export", STORED / "sizing.toml", "--out", "x.xlsx"], "ends in .lp, .mps or .nl"),
        (["export", STORED / "sizing", "--out", "x.xlsx", "--crs", 27700], "only a .geojson file"),
        (["verify", STORED / "sizing.toml", STORED / "control"], "is a result of control"),
    ],
)
def test_a_wrong_request_gets_its_remedy_and_leaves_nothing(command, tmp_path, words, message):
    done = command(*words)
    assert done.returncode == 2 and message in done.stderr and not list(tmp_path.iterdir())
