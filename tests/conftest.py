import contextlib
import io
import logging
import shutil
import subprocess
import sys

import pytest
from networks import SHARED, TWO_LOOP
from oracles import wntr_networks

import wdnopt
from wdnopt.cli.main import main

US_PROBLEM = """network = "n.inp"
catalogue = "p.csv"
title = "North zone"
currency = "USD"
units = "US"
[limits]
min_pressure_psi = 40
max_velocity_ft_s = 8
[tanks]
min_level_ft = { 2 = 101 }
[[fire_flow]]
hydrants = ["22", "32"]
flow_gpm = 500
limits = { min_pressure_psi = 20 }
"""


@pytest.fixture(scope="session")
def two_loop():
    return wdnopt.load_problem(TWO_LOOP / "problem.toml")


@pytest.fixture
def folder(tmp_path):
    """A copy of the two-loop example that a test may edit."""
    return shutil.copytree(TWO_LOOP, tmp_path / "two loop é")


@pytest.fixture
def shared():
    if not (SHARED / "instances").is_dir():
        pytest.skip("needs the benchmark folder beside the project")
    return SHARED


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command line in this process, which spares each call the imports."""

    def run(*words, cwd=tmp_path):
        status = 0
        with (
            monkeypatch.context() as patch,
            contextlib.redirect_stdout(io.StringIO()) as stdout,
            contextlib.redirect_stderr(io.StringIO()) as stderr,
        ):
            patch.chdir(cwd)
            patch.setattr(sys, "argv", ["wdnopt", *map(str, words)])
            patch.setattr(logging.getLogger("wdnopt"), "handlers", [logging.StreamHandler(stderr)])
            try:
                main()
            except SystemExit as stop:
                status = stop.code
        return subprocess.CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())

    return run


@pytest.fixture(scope="session")
def us_study(tmp_path_factory):
    """The folder of a solved study in US units: EPA's Net1, which has a tank and a pump, with fire flow."""
    folder = tmp_path_factory.mktemp("us")
    network = (wntr_networks() / "Net1.inp").read_text().replace("[VERTICES]", "[VERTICES]\n10 24 75\n10 27 76")
    (folder / "n.inp").write_text(network)
    (folder / "p.csv").write_text("Diameter (in),Price ($/ft)\n6,25\n8,35\n10,48\n12,61\n14,75\n18,110\n36,300\n")
    (folder / "p.toml").write_text(US_PROBLEM)
    wdnopt.size(folder / "p.toml", method="ils", max_evaluations=60, workers=1, out=folder / "out")
    return folder
