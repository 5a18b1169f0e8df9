"""How time and memory grow with the hydrants.

    python benchmarks/hydrants.py PROBLEM.toml [DESIGN.inp] [--most HYDRANTS]

The problem must have a fire rule. An even spread of its hydrants is checked under the design, by default the network's
own pipes rounded up to the catalogue. Each count runs in a fresh process. Times are CPU seconds, and memory is that
process's peak so far. It needs Linux or macOS.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import wdnopt
from wdnopt.hydraulics.newton.fire_evaluator import FireEvaluator
from wdnopt.kinds import opened
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.results.sizing import SizingResult, sizing_start
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design


def spent(since: float) -> str:
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{time.process_time() - since:.2f} s, {peak_mb:.0f} MB"


def row(path: str, design_path: str | None, count: int) -> str:
    began = time.process_time()
    problem = wdnopt.load_problem(path)
    cells = [f"{count:,}", spent(began)]
    design = (
        sizing_start(problem, opened(design_path, SizingResult, problem))
        if design_path
        else own_pipes(problem).rounded_up
    )
    FireEvaluator(problem.with_fires([0]), Run()).violation(design)  # loads the kernels
    problem = problem.with_fires(np.linspace(0, len(problem.fires) - 1, count).astype(int))

    began, evaluator = time.process_time(), FireEvaluator(problem, Run())
    doubtful, _ = evaluator.doubtful(design, finds_every_violation=False)
    evaluator.solver.evaluate(doubtful)
    cells += [spent(began), f"{len(doubtful):,}"]
    began = time.process_time()
    inspect_design(problem, design)
    return f"| {' | '.join([*cells, spent(began)])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem")
    parser.add_argument("design", nargs="?")
    parser.add_argument("--most", type=int, default=sys.maxsize)
    arguments = parser.parse_args()
    most = min(len(wdnopt.load_problem(arguments.problem).fires), arguments.most)
    print("| hydrants | reading the whole problem | compiled check | fires that it solves | EPANET's verification |")
    print("|" + " ---: |" * 5)
    for count in sorted({max(most // 4**step, 1) for step in range(4)}):
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            print(pool.submit(row, arguments.problem, arguments.design, count).result(), flush=True)


if __name__ == "__main__":
    main()
