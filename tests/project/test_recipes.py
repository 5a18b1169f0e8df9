"""The recipes of the manual, applied as they stand to a copy of the package and used as a user would."""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
BLOCK = re.compile(r"^```(py|diff)\n(.*?)^```", re.MULTILINE | re.DOTALL)

# Two pipes in a row, so that their flows are known and their losses can be worked out by hand.
FLOWS_M3_S, LENGTH_M, ROUGHNESS = (0.03, 0.01), 1000, 130
PRICES = {100: 10, 150: 17, 200: 25, 250: 34, 300: 44}  # by diameter in mm
NETWORK = f"""[JUNCTIONS]
A 0 20
B 0 10
[RESERVOIRS]
R 80
[PIPES]
1 R A {LENGTH_M} 150 {ROUGHNESS}
2 A B {LENGTH_M} 100 {ROUGHNESS}
[OPTIONS]
Units LPS
[END]
"""


def losses_m(sizes_mm):
    return [
        10.667 * LENGTH_M * (flow / ROUGHNESS) ** 1.852 / (size / 1000) ** 4.871
        for flow, size in zip(FLOWS_M3_S, sizes_mm, strict=True)
    ]


def least_cost(most_loss_m=60):
    """By enumeration. The pressure limit leaves 60 m to lose in all."""
    return min(
        LENGTH_M * sum(PRICES[size] for size in sizes)
        for sizes in itertools.product(PRICES, repeat=2)
        if sum(losses_m(sizes)) <= 60 and max(losses_m(sizes)) <= most_loss_m
    )


def copy_package(target):
    """The copy shares the package's caches, so that no kernel is compiled again."""
    if sys.platform == "win32":
        pytest.skip("needs symbolic links, which Windows grants only to some users")
    for package in ("wdnopt", "models", "heuristics"):
        shutil.copytree(ROOT / package, target / package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent.relative_to(target) for path in target.rglob("*.py")}:
        (ROOT / folder / "__pycache__").mkdir(exist_ok=True)
        (target / folder / "__pycache__").symlink_to(ROOT / folder / "__pycache__", target_is_directory=True)


def apply_diff(diff, root):
    for part in re.split(r"^\+\+\+ ", diff, flags=re.MULTILINE)[1:]:
        name, _, hunks = part.partition("\n")
        text = (root / name).read_text("utf-8")
        for hunk in hunks.split("@@\n"):
            old, new = ("".join(line[1:] for line in hunk.splitlines(True) if line[0] != sign) for sign in "+-")
            assert text.count(old) == 1, f"{name} no longer has this, once:\n{old}"
            text = text.replace(old, new)
        (root / name).write_text(text, "utf-8")


@pytest.fixture(scope="module")
def extended_package(tmp_path_factory):
    root = tmp_path_factory.mktemp("package")
    copy_package(root)
    for language, code in BLOCK.findall((ROOT / "docs" / "maintainers" / "recipes.md").read_text("utf-8")):
        if language == "diff":
            apply_diff(code, root)
        else:
            (root / code.partition("\n")[0].removeprefix("# ")).write_text(code, "utf-8")
    return root


@pytest.fixture
def python(extended_package, tmp_path):
    """Runs Python with the extended package, among a problem's files, and returns what it prints."""
    (tmp_path / "network.inp").write_text(NETWORK)
    (tmp_path / "pipes.csv").write_text("diameter_mm,cost_per_m\n" + "".join(f"{d},{c}\n" for d, c in PRICES.items()))
    problem = 'network = "network.inp"\ncatalogue = "pipes.csv"\n[limits]\nmin_pressure_m = 20\n'
    (tmp_path / "plain.toml").write_text(problem)
    (tmp_path / "limited.toml").write_text(problem + "max_pipe_loss_m = 3\n")
    environment = os.environ | {"PYTHONPATH": str(extended_package), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(*words):
        done = subprocess.run([sys.executable, *words], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_new_operator_is_used_and_counted(python):
    script = """import wdnopt
result = wdnopt.size("plain.toml", method="search", max_evaluations=20_000, workers=1)
print(result.cost, result.statistics["uses"]["drop"])"""
    cost, uses = map(float, python("-c", script).split())
    assert cost == least_cost() and uses > 0


def test_new_heuristic_runs_with_its_parameters_and_is_in_the_help(python, tmp_path):
    # The file's own pipes are always tried, so they must not be the answer.
    (tmp_path / "network.inp").write_text(NETWORK.replace(f"{LENGTH_M} 150", f"{LENGTH_M} 100"))
    script = """import wdnopt
print(wdnopt.size("plain.toml", method="shrink", parameters={"step": 4}, max_evaluations=30, workers=1).cost)"""
    # A step of four sizes leads from 300 mm straight to 100 mm, which only the second pipe can take.
    assert float(python("-c", script)) == LENGTH_M * (PRICES[300] + PRICES[100]) > least_cost()
    assert "shrink" in python("-m", "wdnopt", "size", "--help")


def test_new_limit_binds_in_search_bound_and_verify(python):
    script = """import json, wdnopt
searches = [
    wdnopt.size("limited.toml", method="ils", parameters={"evaluator": name}, max_evaluations=100, workers=1)
    for name in ("auto", "epanet")
]
verdicts = [wdnopt.verify(name, "network.inp") for name in ("plain.toml", "limited.toml")]
print(json.dumps({
    "searches": {result.evaluator: result.cost for result in searches},
    "bound": wdnopt.bound("limited.toml").lower_bound,
    "passed": [verdict.passed for verdict in verdicts],
    "margins": {margin.limit: margin.margin for margin in verdicts[1].margins},
}))"""
    found, optimum = json.loads(python("-c", script)), least_cost(most_loss_m=3)
    assert optimum > least_cost()
    assert found["searches"] == {"compiled": optimum, "EPANET": optimum}
    assert (1 - 1e-4) * optimum <= found["bound"] <= optimum
    assert found["passed"] == [True, False]
    assert found["margins"]["max_pipe_loss"] == pytest.approx(3 - max(losses_m((150, 100))), abs=0.01)


def test_new_formulation_is_exported_under_its_label_and_bounds_the_cost(python, tmp_path):
    printed = python("-m", "wdnopt", "export", "plain.toml", "--model", "capacity", "--out", "model.lp")
    assert "capacity: relaxation" in printed and "within_capacity" in (tmp_path / "model.lp").read_text()
    script = """import highspy
solver = highspy.Highs()
solver.silent()
solver.readModel("model.lp")
solver.run()
print(solver.getObjectiveValue())"""
    assert 0 < float(python("-c", script)) <= least_cost() + 1e-6


def test_new_kind_is_read_solved_reported_stored_and_verified(python, tmp_path):
    # Beside pipe 1 lies a shorter and wider one, and both together leave too much pressure at A.
    (tmp_path / "network.inp").write_text(NETWORK.replace("[OPTIONS]", "3 R A 700 300 130\n[OPTIONS]"))
    limits = "[limits]\nmin_pressure_m = 20\nmax_pressure_m = 70\n"
    (tmp_path / "closure.toml").write_text(f'network = "network.inp"\nclosing_cost_per_m = 2\n{limits}')
    script = """import wdnopt, wdnopt.solving
wdnopt.solving.solved("close", "closure.toml", None, "out", {})
print(wdnopt.load_result("out").cost)
print(*(wdnopt.verify("closure.toml", name).passed for name in ("out", "network.inp")))"""
    assert python("-c", script).split() == ["1400.0", "True", "False"]
    assert "Closing a pipe" in (tmp_path / "out" / "report.html").read_text("utf-8")
