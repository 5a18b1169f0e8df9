"""Whole runs of design-for-control, checked by hand from EPANET's heads."""

import csv

import numpy as np
import pytest
from control_networks import TOML, annealed, by_epanet, tiny

import wdnopt
from wdnopt.drivers.control.driver import ControlDriver
from wdnopt.drivers.settings import Settings
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import LevelBound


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


def test_without_annealing_the_levels_lie_between_anchors_and_the_solver_adds_to_the_front(tmp_path):
    parameters = {"annealing": 0, "levels": 3, "model": "polyhedral", "solver": "highs"}
    options = {"parameters": parameters, "max_evaluations": 500, "gap": 0.05, "workers": 1, "time_limit": 600}
    result = wdnopt.control(tiny(tmp_path), method="minlp", out=tmp_path / "out", **options)
    assert result.stop_reason == "gap" and max(bound.gap for bound in result.bounds) <= 0.05
    assert len(result.bounds) == len(result.resilience_bounds) == 3 and len(result.statistics["minlp_levels"]) == 6
    assert len(result.points) >= 3 and "evaluations" not in result.statistics
    for point in result.points:
        azp, resilience, margin = by_epanet(tmp_path / "out" / point.file, 1)
        assert (azp, resilience) == pytest.approx((point.azp_m, point.resilience), abs=1e-3) and margin > -1e-3


def test_the_gap_ends_a_run_whose_workers_still_bound_resilience(tmp_path):
    driver = ControlDriver(tiny(tmp_path), Settings(gap=0.03, workers=1, parameters={"annealing": 0, "levels": 3}), [])
    driver.front = annealed(driver.problem, 500)
    driver.launch = lambda role, task, share: driver.jobs.update({0: Job(role, task)})
    driver.advance()
    for level in driver._levels():
        assert driver.verdict() is None
        proven = 0.98 * driver.front.best_for(level).azp_m if level.order == "azp" else 1.0
        driver.receive(0, driver.jobs[0], LevelBound(level, proven))
    assert driver.verdict() == "gap"


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("minlp", {"solver": "highs"}, "only linear models"),
        ("minlp", {"solver": "no_such_solver"}, "not available"),
        ("minlp", {"model": "quadratic"}, "unknown model"),
        ("hybrid", {"solver": "scip"}, "no parameter"),
        ("mosa", {"annealing": 0.5}, "only anneals"),
        ("mosa", {"variant": "papers"}, "chains, paper"),
    ],
)
def test_parameters_that_cannot_work_are_refused_before_solving(tmp_path, method, parameters, message):
    with pytest.raises(wdnopt.InputError, match=message):
        ControlDriver(tiny(tmp_path), Settings(method=method, parameters=parameters), [])
