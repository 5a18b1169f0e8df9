"""What a user would do without wdnopt, run under the same clock.

ga:   pymoo's genetic algorithm on the EPANET toolkit, on one core.
scip: SCIP on the exported MINLP, warm-started with --start. Its bound is its own, and not certified.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import wdnopt
from wdnopt.drivers.sizing.minlp import solve_minlp
from wdnopt.files.text import write_atomically
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.kinds import opened
from wdnopt.results.sizing import sizing_start
from wdnopt.runtime.messages import Candidate, Statistics
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design


def integer_operators() -> dict:
    """The sampling, crossover and mutation that pymoo's manual gives for whole numbers."""
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling.rnd import IntegerRandomSampling

    rounded = {"eta": 3, "vtype": float, "repair": RoundingRepair()}
    return {"sampling": IntegerRandomSampling(), "crossover": SBX(**rounded), "mutation": PM(**rounded)}


def genetic_algorithm(problem: wdnopt.SizingProblem, run: Run, seed: int) -> list[dict]:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import ElementwiseProblem

    evaluator, history = EpanetEvaluator(problem, run), []

    class Sizing(ElementwiseProblem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
            design = x.astype(np.int64)
            out["F"], out["G"] = problem.cost(design), evaluator.violation(design).amount
            if out["G"] == 0 and (not history or out["F"] < history[-1]["cost"]):
                history.append({"seconds": run.elapsed, "cost": out["F"], "lower_bound": None})

    algorithm = GA(100, **integer_operators())
    sizing = Sizing(n_var=len(problem.largest), n_obj=1, n_ieq_constr=1, xl=0, xu=problem.largest, vtype=int)
    algorithm.setup(sizing, termination=("n_gen", 10**9), seed=seed)
    while not run.done and algorithm.has_next():
        algorithm.next()
    return history


def scip(problem: wdnopt.SizingProblem, run: Run, start: Path | None) -> list[dict]:
    design = None if start is None else sizing_start(problem, opened(start, wdnopt.SizingResult, problem))
    solve_minlp(run, problem, design, "minlp", "scip", run.seconds_left)
    found = [message.solution for message in run.sent if isinstance(message, Candidate)] + [design] * (
        design is not None
    )
    costs = [problem.cost(one) for one in found if inspect_design(problem, one).verification.passed]
    bounds = [message.values["uncertified_solver_bound"] for message in run.sent if isinstance(message, Statistics)]
    return [{"seconds": run.elapsed, "cost": min(costs, default=None), "lower_bound": max(bounds, default=None)}]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--method", choices=["ga", "scip"], required=True)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--start", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    args = parser.parse_args()
    run, problem = Run(args.time_limit), wdnopt.load_problem(args.problem)
    history = genetic_algorithm(problem, run, args.seed) if args.method == "ga" else scip(problem, run, args.start)
    result = (history[-1] if history else {"cost": None, "lower_bound": None}) | {"seconds": run.elapsed}
    gap = 1 - result["lower_bound"] / result["cost"] if result["cost"] and result["lower_bound"] is not None else None
    write_atomically(args.out / "result.json", json.dumps(result | {"gap": gap, "history": history}).encode())


if __name__ == "__main__":
    main()
