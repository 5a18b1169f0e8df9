"""The table and the convergence plots of a set of runs."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def _key(run: dict) -> tuple:
    return run["instance"], run["method"], run["limit_s"]


def _shown(runs: list[dict], key: str, choose: Callable, pattern: str) -> str:
    values = [run[key] for run in runs if run.get(key) is not None]
    return format(choose(values), pattern) if len(values) == len(runs) else "-"


def write_table(runs: list[dict], path: Path) -> str:
    """Over seeds: the best and worst cost, the least bound, and the greatest gap, time and memory."""
    runs = [{"gap": run.get("median_gap")} | run for run in runs]  # a front has one gap for each level
    lines = [
        "| instance | method | limit (s) | seeds | best cost | worst cost | bound | gap | time (s) | memory (MB) |"
    ]
    lines.append("| --- | --- |" + " ---: |" * 8)
    columns = [("cost", min, ",.1f"), ("cost", max, ",.1f"), ("lower_bound", min, ",.1f"), ("gap", max, ".2%")]
    columns += [("wall_s", max, ".1f"), ("peak_mb", max, ".0f")]
    for (name, method, limit), group in itertools.groupby(sorted(runs, key=_key), _key):
        seeds = list(group)
        cells = [name, method, f"{limit:g}", str(len(seeds)), *(_shown(seeds, *column) for column in columns)]
        lines.append(f"| {' | '.join(cells)} |")
    path.write_text("\n".join(lines) + "\n")
    return "\n".join(lines)


def write_plots(runs: list[dict], path: Path) -> None:
    """For each instance: costs as solid lines and bounds as dashed ones, against the best cost of any run."""
    runs = [run for run in runs if run.get("cost")]
    names, methods = (sorted({run[key] for run in runs}) for key in ("instance", "method"))
    if not names:
        return
    columns = min(len(names), 4)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(3 * columns, 2.1 * rows + 0.6), layout="constrained")
    lines = {}
    for place, name in enumerate(names, 1):
        axes, own = figure.add_subplot(rows, columns, place), [run for run in runs if run["instance"] == name]
        best = min(run["cost"] for run in own)
        for run, (key, style) in itertools.product(own, (("lower_bound", "--"), ("cost", "-"))):
            history = [*run["history"], run]
            values = 100 * (np.array([point[key] for point in history], dtype=float) / best - 1)
            colour, times = f"C{methods.index(run['method'])}", [point["seconds"] for point in history]
            (lines[run["method"]],) = axes.step(times, values, style, color=colour, where="post", linewidth=1)
        axes.set(title=name, xscale="log", xlim=(1, max(10, *(run["limit_s"] for run in own))), ylim=(-30, 20))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines))
    figure.supxlabel("seconds")
    figure.supylabel("% above the best cost (dashed: lower bound)")
    figure.savefig(path, dpi=80)
