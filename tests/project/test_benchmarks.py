import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from networks import EXAMPLES, STORED, TWO_LOOP
from oracles import skip_without_owa_epanet

SCRIPT = Path(__file__).parent.parent.parent / "benchmarks" / "run.py"
DESIGNS = SCRIPT.with_name("designs")


def benchmark(out, instances, methods, problems=EXAMPLES):
    words = [problems, "--instances", instances, "--methods", methods, "--seconds", "2", "--out", out]
    return subprocess.run([sys.executable, SCRIPT, *words], capture_output=True, text=True, check=False)


def test_benchmark_writes_its_table_and_resumes(tmp_path):
    first, second = (benchmark(tmp_path, "two-loop", "ils,ga") for _ in range(2))
    assert first.returncode == second.returncode == 0
    assert "| two-loop | ga | 2 | 1 |" in second.stdout and second.stdout == (tmp_path / "table.md").read_text()
    assert first.stdout.endswith(second.stdout) and first.stdout != second.stdout


def test_benchmark_sends_files_from_outside_the_problems_folder(tmp_path):
    assert "../town/" in (EXAMPLES / "control" / "problem.toml").read_text()
    assert benchmark(tmp_path, "control", "mosa").returncode == 0
    assert "points" in json.loads((tmp_path / "control_mosa_2s_1" / "result.json").read_text())


def test_benchmark_explains_bad_input(tmp_path):
    (tmp_path / "lost").mkdir()
    (tmp_path / "lost" / "problem.toml").write_text(
        'network = "gone.inp"\ncatalogue = "pipes.csv"\n[limits]\nmin_pressure_m = 20'
    )
    for failed, cause in (
        (benchmark(tmp_path / "out", "lost", "ils", tmp_path), "gone.inp"),
        (benchmark(tmp_path / "out", "two-loop", "tsool"), "tsool"),
    ):
        assert failed.returncode == 1 and cause in failed.stderr and "Traceback" not in failed.stderr


def test_fronts_are_compared_with_the_published_one(folder, tmp_path):
    (folder / "published-front.csv").write_text("cost,resilience\n10,0.1\n20,0.5\n40,0.6\n")
    ours = {"instance": folder.name, "method": "hybrid", "seed": 1, "limit_s": 0.2, "median_gap": 0.1}
    (tmp_path / f"{folder.name}_hybrid_0.2s_1.json").write_text(json.dumps(ours | {"points": [[10, 0.3], [30, 0.7]]}))
    words = [SCRIPT.with_name("fronts.py"), tmp_path, "--seconds", "0.2", "--out", tmp_path]
    table = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True).stdout
    # Ours covers 30 x 0.2 + 10 x 0.4, and theirs 20 x 0.4.
    assert "| 2 | published | 1.2500 | 66.7% | 10.0% |" in table and "| nsga2 |" in table


def checked(problem, diameters):
    skip_without_owa_epanet()
    words = [sys.executable, SCRIPT.with_name("check_design.py"), problem, diameters]
    return subprocess.run(words, capture_output=True, text=True, check=False)


def test_the_checker_prices_and_passes_a_good_design():
    done = checked(TWO_LOOP / "problem.toml", DESIGNS / "two-loop.csv")
    assert done.returncode == 0
    assert "cost 419,000.00" in done.stdout


@pytest.mark.parametrize(
    ("diameter_mm", "fault"), [("406.4", "has a pressure of"), ("500", "matches 0 rows"), ("0", "matches 0 rows")]
)
def test_the_checker_fails_a_pipe_that_is_too_small_or_not_on_offer(tmp_path, diameter_mm, fault):
    (tmp_path / "design.csv").write_text((DESIGNS / "two-loop.csv").read_text().replace("457.2", diameter_mm))
    done = checked(TWO_LOOP / "problem.toml", tmp_path / "design.csv")
    assert done.returncode == 1
    assert fault in done.stdout


@pytest.mark.parametrize(
    ("rule", "status", "message"),
    [
        ("max_velocity_m_s = 1.5", 1, "pipe 1 runs at"),
        ("max_pressure_m = 50", 1, "junction 2 has a pressure of"),
        ("max_head_loss_m_km = 10", 2, "not covered: max_head_loss_m_km"),
        ('[[fire_flow]]\nhydrants = "junctions"', 2, "not covered: fire_flow"),
    ],
)
def test_the_checker_enforces_or_refuses_a_further_rule(folder, rule, status, message):
    problem = folder / "problem.toml"
    problem.write_text(f"{problem.read_text()}{rule}\n")
    done = checked(problem, DESIGNS / "two-loop.csv")
    assert done.returncode == status
    assert message in done.stdout + done.stderr


def test_the_checker_fails_a_result_that_misstates_its_cost(tmp_path):
    folder = shutil.copytree(STORED / "sizing", tmp_path / "result")
    assert checked(TWO_LOOP / "problem.toml", folder).returncode == 0
    result = json.loads((folder / "result.json").read_text())
    (folder / "result.json").write_text(json.dumps(result | {"cost": 400_000}))
    done = checked(TWO_LOOP / "problem.toml", folder)
    assert done.returncode == 1
    assert "the result gives a cost of 400,000.00" in done.stdout


@pytest.mark.parametrize("design", sorted(DESIGNS.glob("*.csv")), ids=lambda path: path.stem)
def test_the_best_designs_pass_at_the_costs_that_the_manual_gives(shared, design):
    manual = (SCRIPT.parent.parent / "docs" / "benchmarks.md").read_text("utf-8")
    (cost,) = re.findall(rf"^\| {design.stem} \| ([\d,.]+) \|$", manual, re.MULTILINE)
    done = checked(shared / "instances" / design.stem / "problem.toml", design)
    assert done.returncode == 0
    assert f"cost {cost}," in done.stdout
