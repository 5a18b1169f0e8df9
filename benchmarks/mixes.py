"""Seeded mixes of rules on real networks, each solved by wdnopt and by the greedy rule.

    python benchmarks/mixes.py --out out/mixes [--seconds 60] [--only NAME ...]

The networks are those that come with EPyT. Each problem's limits are set so that one generous design meets them, which
makes sure that it has an answer. With `--seconds 0` the problems are only written.
"""

import argparse
import re
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from greedy import greedy

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.state import State
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.problems.sizing import SizingProblem
from wdnopt.runtime.run import Run

NETWORKS = files("epyt") / "networks" / "asce-tf-wdst"
SIZES_MM = (100, 150, 200, 250, 300, 400, 500, 600, 750, 900)
SLACK_M = 2.0  # that the generous design has


class Mix(NamedTuple):
    network: str
    hours: int  # 0 makes tanks fixed heads
    existing: float  # the share of the pipes that are in the ground; the others are sized
    hydrants: int  # the most
    has_load_case: bool = False
    has_resilience: bool = False


MIXES = {
    "net3-renewal": Mix("Net3", 24, 1.0, 1000, has_load_case=True),
    "net3-new": Mix("Net3", 24, 0.0, 8),
    "net2-everything": Mix("Net2", 24, 0.7, 20, has_load_case=True, has_resilience=True),
    "bwsn-half": Mix("BWSN_Network_1", 24, 0.5, 1000),
    "ky4-renewal": Mix("ky4", 24, 1.0, 60, has_load_case=True),
    "kl-resilience": Mix("KL", 0, 1.0, 10, has_resilience=True),
    "kl-half": Mix("KL", 0, 0.5, 200, has_load_case=True),
    "ky7-steady": Mix("ky7", 0, 1.0, 1000, has_load_case=True),
    "ky6-resilience": Mix("ky6", 24, 1.0, 150, has_resilience=True),
    "ky3-new": Mix("ky3", 24, 0.0, 1000, has_load_case=True),
    **{f"plan-{name}": Mix(name, 24, 1.0, 2000) for name in ("ky1", "ky3", "ky5", "ky7", "ky13")},
}


def write_problem(folder: Path, mix: Mix, seed: int) -> SizingProblem:
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    _write_network(folder, mix)
    pipes = wdnopt.sizing_problem(folder / "network.inp", folder / "new.csv", min_pressure_m=0)
    names = [pipes.network.link_ids[pipe] for pipe in pipes.pipes]
    existing = [name for name in names if rng.random() < mix.existing]

    def problem_with(rules: str, limits: str = "") -> SizingProblem:
        text = 'network = "network.inp"\n' + 'catalogue = "new.csv"\n' * (len(existing) < len(names))
        text += f'[limits]\nmin_pressure_m = 25\npressure_at = "consumers"\n{limits}'
        if existing:
            text += f'[[existing]]\npipes = {_listed(existing)}\nreplace = "replace.csv"\nduplicate = "new.csv"\n'
        (folder / "problem.toml").write_text(text + rules)
        return wdnopt.load_problem(folder / "problem.toml")

    problem = problem_with("")
    network, consumers = problem.network, np.flatnonzero(np.isfinite(problem.limits.min_pressure_m))
    least_m = np.min([state.pressure_m for state in _generous_states(problem)], axis=0) - SLACK_M
    rows = [f"{network.node_ids[node]},{min(least_m[node], 25):.1f}" for node in consumers]
    (folder / "nodes.csv").write_text("\n".join(["node,min_pressure_m", *rows]))

    rules = ""
    if mix.has_load_case:
        case = '[[load_cases]]\nname = "peak hour"\ntime = "peak"\ndemand_factor = 1.6\n'
        left_m = _generous_states(problem_with(case))[-1].pressure_m[consumers].min() - SLACK_M
        rules += f"{case}limits = {{ min_pressure_m = {min(left_m, 20):.1f} }}\n"

    in_fire_m = min(least_m[consumers].min() - 2 * SLACK_M, 14)
    fire = f'[[fire_flow]]\nflow_l_s = 63\ntime = "peak"\nlimits = {{ min_pressure_m = {in_fire_m:.1f} }}\nhydrants = '
    problem = problem_with(fire + '"consumers"\n')
    states = {state.load_case: state for state in _generous_states(problem)}
    able = [own.hydrant.node for own in problem.fires if states[own.name].all_violations.max() < -SLACK_M]
    hydrants = sorted(rng.permutation(able)[: mix.hydrants])
    rules += fire + _listed([network.node_ids[node] for node in hydrants]) + "\n"

    if mix.has_resilience:
        rules += '[resilience]\nindex = "todini"\n'
        index = min(state.resilience for state in _generous_states(problem_with(rules, 'nodes = "nodes.csv"\n')))
        rules += f"at_least = {0.8 * index:.3f}\n"
    return problem_with(rules, 'nodes = "nodes.csv"\n')


def _write_network(folder: Path, mix: Mix) -> None:
    """The network has 30% more demand than its file. A pipe's price has a large part for the trench."""
    text = (NETWORKS / f"{mix.network}.inp").read_text("latin-1")
    text = re.sub(r"(?im)^\s*Duration\s.*$", f"Duration {mix.hours}:00", text)
    text = re.sub(r"(?im)^\s*Demand Multiplier\s.*$", "Demand Multiplier 1.3", text)
    (folder / "network.inp").write_text(text, "utf-8")
    for name, trench in (("new.csv", 200), ("replace.csv", 250)):
        rows = [f"{size},{trench + 0.25 * size**1.3:.0f},130" for size in SIZES_MM]
        (folder / name).write_text("\n".join(["diameter_mm,cost_per_m,roughness", *rows]))


def _generous_states(problem: SizingProblem) -> list[State]:
    """Each existing pipe is three options larger, and each new one two sizes larger than in the file."""
    is_sized = np.bincount(problem.decision_of, problem.options.is_sized) > 0
    own = own_pipes(problem)
    design = np.where(is_sized, (own.rounded_up if own else problem.largest) + 2, problem.smallest + 3)
    return list(EpanetEvaluator(problem, Run()).states(np.minimum(design, problem.largest)))


def _listed(names: list[str]) -> str:
    return "[" + ", ".join(f'"{name}"' for name in names) + "]"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--only", nargs="+", choices=MIXES, default=MIXES)
    arguments = parser.parse_args()
    print("| mix | pipes | hydrants | greedy rule | wdnopt | ratio |\n| --- |" + " ---: |" * 5)
    for name in arguments.only:
        problem = write_problem(arguments.out / name, MIXES[name], seed=list(MIXES).index(name))
        cells = [name, f"{len(problem.largest):,}", f"{len(problem.fires):,}"]
        if arguments.seconds:
            design, cost = greedy(problem), wdnopt.size(problem, time_limit=arguments.seconds, seed=1).cost
            cells += ["fails" if design is None else f"{problem.cost(design):,.0f}", f"{cost or np.nan:,.0f}"]
            cells += ["" if design is None or cost is None else f"{cost / problem.cost(design):.2f}"]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
