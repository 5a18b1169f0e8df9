"""Runs wdnopt front beside pymoo's NSGA-II on EPANET, each for the same time, and compares their fronts.

    python benchmarks/fronts.py PROBLEMS --instances hanoi,modena --seconds 60 --out out/fronts

A problem's folder may hold published-front.csv, with the columns cost and resilience. That is then the reference, and
otherwise the best points of all the runs are. Hypervolumes reach to the reference's dearest cost and least resilience.
NSGA-II has one core, and is credited with every feasible design that it ever tried. Each finished run is kept under
--out, so the same command resumes where it stopped.
"""

import argparse
import csv
import itertools
import json
import math
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from peers import integer_operators

import wdnopt
from wdnopt.files.text import write_atomically
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.runtime.run import Run

Points = list[tuple[float, float]]  # cost and resilience
METHODS = ("hybrid", "search", "nsga2")
SAME = 2e-5  # as a share of a cost, and as an index: published fronts are rounded


def best_of(points: Points) -> Points:
    """Those that no other beats, by rising cost."""
    kept: Points = []
    for cost, index in sorted(points, key=lambda point: (point[0], -point[1])):
        if not kept or index > kept[-1][1]:
            kept.append((cost, index))
    return kept


def hypervolume(points: Points, dearest: float, least: float) -> float:
    inside = [(cost, index) for cost, index in best_of(points) if cost < dearest and index > least]
    below = [least, *(index for _, index in inside)]
    return sum((dearest - cost) * (index - lower) for (cost, index), lower in zip(inside, below, strict=False))


def matched(points: Points, reference: Points) -> float:
    """The share of the reference's points that one of these equals or beats."""
    cost, index = np.array([(-math.inf, -math.inf), *best_of(points)]).T
    their_cost, their_index = np.array(reference).T
    return float(np.mean(index[np.searchsorted(cost, their_cost * (1 + SAME), side="right") - 1] >= their_index - SAME))


def nsga2(problem: wdnopt.SizingProblem, run: Run, seed: int) -> Points:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem

    evaluator, found = EpanetEvaluator(problem.with_resilience(problem.resilience.at_least), run), []

    class Front(ElementwiseProblem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
            design, violation, indices = x.astype(np.int64), 0.0, []
            try:
                for state in evaluator.states(design):
                    violation += state.all_violations.clip(0).sum()
                    indices += [] if state.resilience is None else [state.resilience]
            except UnsolvableError:
                violation = UNSOLVED
            has_index = bool(indices) and not np.isnan(indices).any()
            out["F"], out["G"] = (
                [problem.cost(design), -min(indices) if has_index else 0.0],
                violation + (not has_index),
            )
            if out["G"] == 0:
                found.append((problem.cost(design), min(indices)))

    algorithm = NSGA2(100, **integer_operators())
    front = Front(n_var=len(problem.largest), n_obj=2, n_ieq_constr=1, xl=0, xu=problem.largest, vtype=int)
    algorithm.setup(front, termination=("n_gen", 10**9), seed=seed)
    while not run.done and algorithm.has_next():
        algorithm.next()
    return best_of(found)


def perform(path: Path, method: str, seed: int, seconds: float) -> dict:
    problem = wdnopt.load_problem(path)
    if not isinstance(problem, wdnopt.SizingProblem):
        raise wdnopt.InputError(f"{path}: is not a sizing problem. Leave it out of --instances.")
    if method == "nsga2":
        return {"points": nsga2(problem, Run(seconds), seed), "median_gap": None}
    result = wdnopt.front(problem, method=method, time_limit=seconds, seed=seed)
    return {"points": [(point.cost, point.resilience) for point in result.points], "median_gap": result.median_gap}


def published(folder: Path) -> Points:
    if not (path := folder / "published-front.csv").exists():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [(float(row["cost"]), float(row["resilience"])) for row in csv.DictReader(file)]


def table_row(run: dict, reference: Points, is_published: bool) -> str:
    cells = [run["instance"], run["method"], f"{run['limit_s']:g}", str(run["seed"]), f"{len(run['points']):,}"]
    corner = max((cost for cost, _ in reference), default=0), min((index for _, index in reference), default=0)
    whole = hypervolume(reference, *corner)
    cells.append("published" if is_published else "all runs")
    cells.append(f"{hypervolume(run['points'], *corner) / whole:.4f}" if whole else "-")
    cells.append(f"{matched(run['points'], reference):.1%}" if reference else "-")
    cells.append("-" if run["median_gap"] is None else f"{run['median_gap']:.1%}")
    return f"| {' | '.join(cells)} |"


def compare(runs: list[dict], problems: Path, out: Path) -> str:
    """Write the table and the plot, and return the table."""
    lines = ["| instance | method | limit (s) | seed | points | reference | hypervolume | matched | median gap |"]
    lines.append("| --- | --- | ---: | ---: | ---: | --- | ---: | ---: | ---: |")
    names = list(dict.fromkeys(run["instance"] for run in runs))
    columns, rows = min(len(names), 4), math.ceil(len(names) / 4)
    figure = Figure(figsize=(3.2 * columns, 2.6 * rows), layout="constrained")
    for place, name in enumerate(names, 1):
        own, theirs = [run for run in runs if run["instance"] == name], published(problems / name)
        reference = theirs or best_of([point for run in own for point in run["points"]])
        lines += [table_row(run, reference, bool(theirs)) for run in own]
        axes = figure.add_subplot(rows, columns, place)
        for label, points in {"published": theirs, **{run["method"]: run["points"] for run in own}}.items():
            axes.plot(*np.reshape(points, (-1, 2)).T, ".", markersize=1.5, label=label)
        axes.set(title=name, xlabel="cost", ylabel="resilience")
    figure.axes[0].legend(frameon=False, markerscale=5)
    figure.savefig(out / "fronts.png", dpi=90)
    (out / "table.md").write_text("\n".join(lines) + "\n")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", type=Path, help="a folder with a problem.toml in each subfolder")
    parser.add_argument("--instances", help="names of subfolders, with commas; default: those with a published front")
    parser.add_argument("--methods", default="hybrid,nsga2")
    parser.add_argument("--seeds", default="1")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--out", type=Path, default=Path("out/fronts"))
    args = parser.parse_args()
    with_fronts = sorted(path.parent.name for path in args.problems.glob("*/published-front.csv"))
    names, methods = args.instances.split(",") if args.instances else with_fronts, args.methods.split(",")
    if not names or not set(methods) <= set(METHODS):
        parser.error(f"name some --instances, and --methods among {', '.join(METHODS)}")
    runs = []
    for name, method, seed in itertools.product(names, methods, map(int, args.seeds.split(","))):
        if not (path := args.out / f"{name}_{method}_{args.seconds:g}s_{seed}.json").exists():
            run = {"instance": name, "method": method, "seed": seed, "limit_s": args.seconds}
            run |= perform(args.problems / name / "problem.toml", method, seed, args.seconds)
            write_atomically(path, json.dumps(run).encode())
        runs.append(json.loads(path.read_bytes()))
    print(compare(runs, args.problems, args.out))


if __name__ == "__main__":
    try:
        main()
    except wdnopt.InputError as error:
        sys.exit(str(error))
