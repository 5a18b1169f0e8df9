"""Whole runs, as a user makes them."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from networks import EXAMPLES, TWO_LOOP, random_case

import wdnopt

TOWN = EXAMPLES / "town" / "problem.toml"
PRICES = [(100, 50), (200, 116), (300, 201), (500, 351), (800, 600), (2600, 3000)]


def test_two_loop_is_proven_optimal_and_written_whole(command, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = command("size", "network.inp", "--catalogue", "pipes.csv", "--min-pressure", 30, cwd=folder)
    out = folder / "wdnopt-out"
    stored = json.loads((out / "result.json").read_text())
    assert done.returncode == 0 and "419,000.00" in done.stdout and "\x1b" not in done.stderr
    assert (stored["status"], stored["cost"], stored["evaluator"]) == ("optimal", 419_000, "compiled")
    assert 418_958 <= stored["lower_bound"] <= 419_000 and stored["design"]["1"] == 457.2
    assert sum(float(row["cost"]) for row in csv.DictReader((out / "schedule.csv").open())) == 419_000
    assert all(path.read_bytes() == data for path, data in before.items())
    assert command("verify", folder / "problem.toml", out).returncode == 0
    assert command("verify", folder / "problem.toml", out / "design.inp").returncode == 0
    wdnopt.load_result(out).save(folder / "again")
    assert all(path.read_bytes() == (folder / "again" / path.name).read_bytes() for path in out.iterdir())


def test_bound_gives_the_gap_of_the_design_in_the_file(two_loop):
    result = wdnopt.bound(two_loop)
    assert result.cost == 512_000 and result.gap == pytest.approx(1 - 419 / 512, abs=1e-4)


def test_exact_method_on_one_worker_proves_the_optimum(two_loop):
    result = wdnopt.size(two_loop, method="exact", workers=1)
    assert (result.status, result.cost) == ("optimal", 419_000)


def test_run_ends_at_the_gap_asked_for():
    result = wdnopt.size(TOWN, gap=0.2, time_limit=100)
    assert (result.stop_reason, result.status) == ("gap", "feasible") and 0 < result.gap <= 0.2


@pytest.mark.parametrize("method", ["hybrid", "ils+"])
def test_same_seed_and_budget_give_the_same_design(method, tmp_path):
    problem = random_case(tmp_path, 0, junctions=20, loops=6, sized=99, sizes=6).problem()
    first, second = (wdnopt.size(problem, method=method, max_evaluations=60, seed=3) for _ in range(2))
    assert first.design and first.design == second.design and first.stop_reason == "evaluation_limit"


@pytest.mark.parametrize(
    ("limits", "blamed"),
    [
        (["--min-pressure", 50], "Node 6 needs a head of 215.00 m"),
        (["--min-pressure", 30, "--max-velocity", 0.5], "Pipe 1 alone must carry"),
        (["--min-pressure", 44.9], "node 6"),
    ],
)
def test_impossible_problem_is_proven_so_with_what_is_to_blame(command, limits, blamed):
    done = command("size", TWO_LOOP / "network.inp", "--catalogue", TWO_LOOP / "pipes.csv", *limits)
    assert done.returncode == 1 and "infeasible" in done.stdout and blamed in done.stdout


def test_without_a_proof_the_status_is_unknown_with_the_least_violation(folder):
    problem = wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", min_pressure_m=44.9)
    result = wdnopt.size(problem, method="ils", max_evaluations=300, out=folder / "out")
    assert (result.status, result.design, result.least_violation[0].id) == ("unknown", None, "6")
    assert not (folder / "out" / "design.inp").exists()


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_wntr_model_with_tanks_pumps_and_controls_goes_in_and_out(name, tmp_path):
    wntr = pytest.importorskip("wntr")
    model = wntr.network.WaterNetworkModel(str(Path(wntr.__file__).parent / "library" / "networks" / f"{name}.inp"))
    model.options.time.duration = 24 * 3600
    problem = wdnopt.sizing_problem(model, PRICES, min_pressure_m=15, pressure_at="consumers")
    result = wdnopt.size(problem, max_evaluations=400, time_limit=600)
    assert result.evaluator == "EPANET" and problem.least_cost <= result.lower_bound <= result.cost
    sized = result.to_wntr()
    assert {pipe: 1000 * sized.get_link(pipe).diameter for pipe in result.design} == pytest.approx(result.design)
    pressure = wntr.sim.EpanetSimulator(sized).run_sim(str(tmp_path / "second-opinion")).node["pressure"]
    consumers = np.array(problem.network.node_ids)[problem.network.is_consumer]
    assert pressure[consumers].min().min() > 14.9


def test_driver_imports_no_solver_although_it_names_its_tasks():
    script = f"""import sys, wdnopt
assert wdnopt.size({str(TWO_LOOP / "problem.toml")!r}, method="ils", max_evaluations=20, workers=1).design
print(*sys.modules)"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not set(done.stdout.split()) & {"numba", "pyomo", "highspy"}


def test_fire_flow_is_verified_apart_from_the_simulation_of_a_tank(folder):
    text = (folder / "network.inp").read_text()
    (folder / "network.inp").write_text(
        text.replace("[RESERVOIRS]", "[TANKS]")
        .replace("1    210", "1 200 10 0 20 30 0")
        .replace("[END]", "[TIMES]\nDuration 2")
    )
    fire = {"name": "fire", "time": 1, "extra_demand_l_s": {"6": 300}, "limits": {"min_pressure_m": 20}}
    plain, loaded = (
        wdnopt.verify(
            wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", min_pressure_m=20, load_cases=cases),
            folder / "network.inp",
        )
        for cases in ([], [fire])
    )
    assert plain.passed and (plain.periods, loaded.periods) == (3, 4) and not loaded.passed
    assert (loaded.margins[0].load_case, loaded.margins[0].time_s) == ("fire", 3600)
