"""The commands that solve: their flags, their folders and their exit status."""

import shutil

import pytest
from networks import STORED, TWO_LOOP

import wdnopt
from wdnopt.cli.quantities import limit_keys

BRIEF = ("--method", "ils", "--max-evaluations", 20, "--workers", 1, "--quiet")


def test_inputs_and_strangers_are_never_overwritten(command, folder):
    shutil.copy(folder / "network.inp", folder / "design.inp")
    flags = ["--catalogue", folder / "pipes.csv", "--min-pressure", 30, "--out", folder]
    for network, cause in (("design.inp", "is an input"), ("network.inp", "not from an earlier result")):
        done = command("size", folder / network, *flags)
        assert done.returncode == 2 and cause in done.stderr


def test_bad_input_exits_with_2_and_leaves_nothing(command, tmp_path):
    done = command("size", "missing.toml")
    assert done.returncode == 2 and "missing.toml: no such file" in done.stderr and not list(tmp_path.iterdir())


def test_flags_take_their_units_and_the_study_follows_them(command):
    assert limit_keys({"min_pressure": "30", "max_pressure": None}, None) == {"min_pressure_m": 30, "units": "SI"}
    keys = limit_keys({"min_pressure": "40 PSI", "max_velocity": "5ft/s"}, None)
    assert keys == {"min_pressure_psi": 40, "max_velocity_ft_s": 5, "units": "US"}
    for text, units, message in (("40", "US", "names no unit"), ("4atm", None, "not known"), ("x", None, "number")):
        with pytest.raises(wdnopt.InputError, match=message):
            limit_keys({"min_pressure": text}, units)
    done = command("size", TWO_LOOP / "network.inp", "--catalogue", TWO_LOOP / "pipes.csv", "--min-pressure", "300psi")
    assert "infeasible" in done.stdout and "minimum pressure of 300 psi" in done.stdout and " m." not in done.stdout


def test_unwritable_out_is_refused_before_solving(command, tmp_path):
    (tmp_path / "file").touch()
    done = command("size", TWO_LOOP / "problem.toml", "--out", tmp_path / "file" / "out", "--time-limit", 600)
    assert done.returncode == 2 and "cannot be written" in done.stderr


def test_a_run_without_out_takes_a_folder_that_is_free(command, tmp_path):
    (tmp_path / "wdnopt-out").mkdir()
    done = command("size", TWO_LOOP / "problem.toml", *BRIEF, "--seed", 7)
    result = wdnopt.load_result(tmp_path / "wdnopt-out-2")
    assert (done.returncode, done.stderr, result.method, result.seed) == (0, "", "ils", 7)
    assert done.stdout.startswith("Status") and done.stdout.endswith("Written to wdnopt-out-2\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["size", TWO_LOOP / "network.inp"], "is a network, not a problem"),
        (["size", TWO_LOOP / "network.inp", "--min-pressure", 30], "needs both --catalogue and --min-pressure"),
        (["size", TWO_LOOP / "problem.toml", "--min-pressure", 30], "states its own catalogue, limits and units"),
        (["size", TWO_LOOP / "problem.toml", "--set", "levels"], "Write --set NAME=VALUE"),
        (["size", TWO_LOOP / "problem.toml", "--method", "ils", "--set", "nonsense=1"], 'no parameter "nonsense"'),
        (["size", STORED / "control.toml"], "Solve it with wdnopt control"),
        (["expand", TWO_LOOP / "problem.toml"], "Solve it with wdnopt size"),
    ],
)
def test_a_wrong_request_gets_its_remedy_and_leaves_nothing(command, tmp_path, words, message):
    done = command(*words)
    assert done.returncode == 2 and message in done.stderr and not list(tmp_path.iterdir())
