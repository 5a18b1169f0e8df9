"""Run `size`, `front` and `verify` as a user would, with this Python's wdnopt, and check what they return."""

import itertools
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

EXAMPLE = Path(__file__).parents[1] / "examples" / "two-loop"
OPTIMUM = 419_000


def expect(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"FAILED: expected {what}.")


def wdnopt(folder: Path, command: str, exit_code: int = 0) -> str:
    """Run a command in the folder, with temporary files of its own, and return what it printed."""
    print(f"\n$ wdnopt {command}", flush=True)
    environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder / "temp"))
    words = [sys.executable, "-m", "wdnopt", *command.split()]
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    print(done.stdout + done.stderr, end="", flush=True)
    expect(done.returncode == exit_code, f"exit code {exit_code}, not {done.returncode}")
    expect("Traceback" not in done.stderr, "no traceback")
    expect("worker failed" not in done.stdout, "no failed worker")
    return done.stdout


def read_result(folder: Path) -> dict[str, Any]:
    expect((folder / "report.html").exists(), "a report")
    result = json.loads((folder / "result.json").read_bytes())
    expect(result["verification"]["passed"], "a design that EPANET accepts")
    return result


def check_size(folder: Path) -> None:
    wdnopt(folder, "size problem.toml --out sized --time-limit 300 --quiet")
    result = read_result(folder / "sized")
    expect(result["cost"] == OPTIMUM, f"the known optimum, {OPTIMUM}")
    expect(result["status"] == "optimal", "a proof of the optimum")
    expect(result["lower_bound"] <= OPTIMUM, "a valid bound")


def check_front(folder: Path) -> None:
    wdnopt(folder, "front problem.toml --out front --time-limit 60 --quiet")
    result = read_result(folder / "front")
    points = result["points"]
    expect(len(points) >= 10, "at least ten designs")
    expect(OPTIMUM <= points[0]["cost"] <= 1.1 * OPTIMUM, "a cheapest design within 10% of the optimum")
    for cheaper, dearer in itertools.pairwise(points):
        expect(cheaper["cost"] < dearer["cost"], "rising costs")
        expect(cheaper["resilience"] < dearer["resilience"], "rising resilience")
    expect(result["bounds"], "lower bounds")
    for bound, point in itertools.product(result["bounds"], points):
        if point["resilience"] >= bound["min_resilience"]:
            expect(bound["cost_lower_bound"] <= point["cost"], "no design below a bound")


def check_verify(folder: Path) -> None:
    wdnopt(folder, "verify problem.toml sized")
    wdnopt(folder, "verify problem.toml front")
    stricter = (folder / "problem.toml").read_text().replace("min_pressure_m = 30", "min_pressure_m = 35")
    (folder / "stricter.toml").write_text(stricter)
    wdnopt(folder, "verify stricter.toml sized/design.inp", exit_code=1)


def main() -> None:
    print(f"Python {platform.python_version()} on {platform.platform()}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as parent:
        folder = Path(shutil.copytree(EXAMPLE, Path(parent, "two loop é")))
        (folder / "temp").mkdir()
        check_size(folder)
        check_front(folder)
        check_verify(folder)
        left = [path.name for path in (folder / "temp").iterdir()]
        expect(not left, f"no temporary files to be left, but found {left}")
    print("\n`size`, `front` and `verify` passed.")


if __name__ == "__main__":
    main()
