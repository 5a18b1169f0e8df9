"""Moves judged a second: the compiled evaluator against a toolkit loop that sets, solves and reads in bulk.

    python benchmarks/moves.py PROBLEM.toml [PROBLEM.toml ...]

Both judge the same moves from the same good design: one pipe a size down and, half the time, another a
size up. Both stop at the first period that breaks a limit. Every move is made from Python.
"""

import sys
import time
from pathlib import Path

import numpy as np

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.evaluator import Evaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.results.sizing import sizing_start
from wdnopt.runtime.run import Run

MOVES = 4000


def judged(evaluator: Evaluator, design: np.ndarray, trials: list[np.ndarray]) -> tuple[np.ndarray, float]:
    evaluator.is_feasible(design)
    verdicts, began = [], time.perf_counter()
    for trial in trials:
        verdicts.append(evaluator.is_feasible(trial))
        if verdicts[-1] and isinstance(evaluator, CompiledEvaluator):
            evaluator.is_feasible(design)  # it has taken the move, and must come back
    return np.array(verdicts), len(trials) / (time.perf_counter() - began)


def main() -> None:
    print("| instance | toolkit (moves/s) | compiled (moves/s) | ratio | feasible | same verdict |")
    print("| --- |" + " ---: |" * 5)
    for path in map(Path, sys.argv[1:]):
        problem, rng = wdnopt.load_problem(path), np.random.default_rng(0)
        design = sizing_start(problem, wdnopt.size(problem, method="search", time_limit=5))
        trials = [design.copy() for _ in range(MOVES)]
        for trial in trials:
            trial[rng.choice(np.flatnonzero(design > 0))] -= 1
            trial[rng.choice(np.flatnonzero(design < problem.largest))] += rng.integers(2)
        truth, slow = judged(EpanetEvaluator(problem, Run()), design, trials)
        verdicts, fast = judged(CompiledEvaluator(build_system(problem), Run()), design, trials)
        figures = (
            f"{slow:,.0f} | {fast:,.0f} | {fast / slow:.1f} | {truth.mean():.1%} | {(truth == verdicts).mean():.2%}"
        )
        print(f"| {path.parent.name} | {figures} |")


if __name__ == "__main__":
    main()
