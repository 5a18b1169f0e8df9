"""Whole runs of design-for-control, checked by hand from EPANET's heads."""

import csv

import numpy as np
import pytest
from control_networks import TOML, by_epanet, tiny

import wdnopt


def test_control_writes_a_front_whose_every_point_can_be_had_and_verified(command, tmp_path):
    tiny(tmp_path, periods=2)
    done = command("control", "p.toml", "--out", "out", "--max-evaluations", 1500, "--set", "levels=3")
    result, rows = wdnopt.load_result(tmp_path / "out"), list(csv.DictReader((tmp_path / "out" / "front.csv").open()))
    files = [point for point in result.points if point.file]
    assert done.returncode == 0 and len(rows) == len(result.points) > 40 and len(result.bounds) == 3
    assert 15 <= len(files) <= 20 and (files[0], files[-1]) == (result.points[0], result.points[-1])
    assert (np.diff([(point.azp_m, point.resilience) for point in result.points], axis=0) > 0).all()
    index = next(at for at, point in enumerate(result.points) if not point.file)
    assert command("point", "out", index, "--out", "mine.inp").returncode == 0
    for point, path in ((result.points[index], "mine.inp"), *((point, f"out/{point.file}") for point in files)):
        azp, resilience, margin = by_epanet(tmp_path / path, 2)
        assert (azp, resilience) == pytest.approx((point.azp_m, point.resilience), abs=1e-3) and margin > -1e-3
    assert command("verify", "p.toml", "mine.inp").returncode == command("verify", "p.toml", "out").returncode == 0
    assert "at_most_one_open" in command("verify", "p.toml", "n.inp").stdout
    again = wdnopt.control(tmp_path / "p.toml", method="mosa", start=tmp_path / "out", max_evaluations=3000, workers=1)
    assert again.points[0].azp_m <= result.points[0].azp_m + 1e-6


def test_impossible_limits_are_proven_infeasible(tmp_path):
    result = wdnopt.control(tiny(tmp_path, toml=TOML.replace("= 15\n", "= 70\n")), max_evaluations=300)
    assert result.status == "infeasible" and not result.points and "minimum pressure broken" in result.summary()


def test_network_with_a_tank_gets_a_front_from_whole_simulations(tmp_path):
    tiny(tmp_path, periods=2)
    text = (tmp_path / "n.inp").read_text()
    reservoir = next(line for line in text.splitlines() if line.startswith("S "))
    (tmp_path / "n.inp").write_text(text.replace(reservoir, "[TANKS]\nS 45 3 0 6 5 0"))
    result = wdnopt.control(tmp_path / "p.toml", max_evaluations=1500, out=tmp_path / "out")
    assert (
        len(result.points) > 10 and "weaker" in result.summary() and wdnopt.verify(tmp_path / "p.toml", result).passed
    )
