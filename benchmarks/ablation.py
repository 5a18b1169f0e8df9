"""What each operator of `search` is worth: the cost that a run reaches without it, against a run with all.

    python benchmarks/ablation.py PROBLEM.toml [PROBLEM.toml ...] --seconds 10 --seeds 3 --out out/ablation.csv

Each run is the search alone on one core, and `--workers` of them go at once. An operator is left out only where a run
with all of them has used it. The command resumes where it stopped, and adds to the table that it finds. Hints need a
bound beside the search, so the operator that follows them is not covered.
"""

import argparse
import csv
import itertools
import math
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean
from unittest.mock import patch

import wdnopt
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.drivers.sizing.search import search
from wdnopt.heuristics.sizing.search import loop
from wdnopt.heuristics.sizing.search.operators.table import operators
from wdnopt.runtime.executor import refunding_compiles
from wdnopt.runtime.messages import Candidate, Statistics
from wdnopt.runtime.run import Run

FIELDS = ("instance", "seconds", "without", "seed", "cost", "used", "won")


def one_run(path: Path, without: str, seed: int, seconds: float) -> dict[str, str]:
    problem = wdnopt.load_problem(path)
    start = SizingDriver(problem, Settings()).start  # the file's own pipes, where a whole run would begin with them
    run = Run(seconds, seed=seed)
    table = {name: operator for name, operator in operators().items() if name != without}
    with patch.object(loop, "operators", lambda: table), refunding_compiles(run):
        search(run, problem, "search", start, None, True)
    costs = [problem.cost(message.solution) for message in run.sent if isinstance(message, Candidate)]
    counts = [message.values for message in run.sent if isinstance(message, Statistics) and "wins" in message.values]
    wins = counts[-1]["wins"] if counts else {}
    used, won = ";".join(wins), ";".join(name for name, count in wins.items() if count)
    values = (path.parent.name, f"{seconds:g}", without, str(seed), f"{min(costs, default=math.inf):.0f}", used, won)
    return dict(zip(FIELDS, values, strict=True))


def _of_length(rows: list[dict[str, str]], seconds: float) -> list[dict[str, str]]:
    return [row for row in rows if float(row["seconds"]) == seconds]


def run_missing(arguments: argparse.Namespace, rows: list[dict[str, str]], wanted: list[tuple[Path, str]]) -> None:
    done = {(row["instance"], row["without"], int(row["seed"])) for row in _of_length(rows, arguments.seconds)}
    jobs = [(path, without, seed) for path, without in wanted for seed in range(1, arguments.seeds + 1)]
    jobs = [(path, without, seed) for path, without, seed in jobs if (path.parent.name, without, seed) not in done]
    with ProcessPoolExecutor(arguments.workers) as pool:
        for future in [pool.submit(one_run, *job, arguments.seconds) for job in jobs]:
            rows.append(future.result())
            with arguments.out.open("w", newline="") as file:
                writer = csv.DictWriter(file, FIELDS, lineterminator="\n")
                writer.writeheader()
                writer.writerows(rows)


def print_table(rows: list[dict[str, str]]) -> None:
    """Each cell is the change of the mean cost. A star marks an operator that gained in a run with all of them."""
    costs, winners = defaultdict(list), defaultdict(set)
    for row in rows:
        own = row["instance"], row["seconds"]
        costs[own, row["without"]].append(float(row["cost"]))
        if not row["without"]:
            winners[own].update(row["won"].split(";"))
    names = list(dict.fromkeys(row["without"] for row in rows if row["without"]))
    print("| instance | seconds | range of the seeds | " + " | ".join(names) + " |")
    print("| --- |" + " ---: |" * (len(names) + 2))
    for own in list(winners):
        usual = mean(costs[own, ""])
        cells = [*own, f"{(max(costs[own, '']) - min(costs[own, ''])) / usual:.2%}"]
        for name in names:
            change = f"{mean(costs[own, name]) / usual - 1:+.2%}" if (own, name) in costs else ""
            cells.append(change + " \\*" * (name in winners[own]))
        print("| " + " | ".join(cells) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", type=Path)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=operators(), default=operators(), help="those to leave out")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    rows = list(csv.DictReader(arguments.out.read_text().splitlines())) if arguments.out.exists() else []
    run_missing(arguments, rows, [(path, "") for path in arguments.problems])
    full_runs = [row for row in _of_length(rows, arguments.seconds) if not row["without"]]
    used = {(row["instance"], name) for row in full_runs for name in row["used"].split(";")}
    pairs = itertools.product(arguments.problems, arguments.only)
    wanted = [(path, name) for path, name in pairs if (path.parent.name, name) in used]
    run_missing(arguments, rows, wanted)
    print_table(rows)


if __name__ == "__main__":
    main()
