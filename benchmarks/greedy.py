"""The simplest rule that an engineer would use, as a yardstick.

    python benchmarks/greedy.py PROBLEM.toml [PROBLEM.toml ...]

It starts from the smallest options, so from the network as it stands. In the period, load case or fire that fails
worst, it gives the next option to the pipe that saves most power for its price. It repeats that until nothing fails.
"""

import sys
import time

import numpy as np

import wdnopt
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.state import State
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run


def greedy(problem: SizingProblem, seconds: float = 60) -> Design | None:
    """None if it runs out of options or of time, or meets a design that EPANET cannot solve."""
    run, design = Run(seconds), problem.smallest.copy()
    everything = EpanetEvaluator(problem, run, always_afresh=True)
    places = {fire.name: place for place, fire in enumerate(problem.fires)}
    try:
        while (state := _worst_failure(everything, design)) is not None:
            fires = [places[state.load_case]] if state.load_case in places else []
            only_this = EpanetEvaluator(problem.with_fires(fires), run, always_afresh=True)
            while state is not None:
                if run.done or (decision := _best_value(problem, design, state)) is None:
                    return None
                design[decision] += 1
                state = _worst_failure(only_this, design)
    except UnsolvableError:
        return None
    return design


def _worst_failure(evaluator: EpanetEvaluator, design: Design) -> State | None:
    worst = max(evaluator.states(design), key=lambda state: state.all_violations.max())
    return worst if worst.all_violations.max() > 0 else None


def _best_value(problem: SizingProblem, design: Design, state: State) -> int | None:
    """A pipe's loss at a given flow goes as the inverse square of its conveyance."""
    network, larger = problem.network, np.minimum(design + 1, problem.largest)
    head_m = state.pressure_m + network.elevation_m
    power = np.abs(state.flow_m3_s * (head_m[network.start] - head_m[network.end]))
    if state.pipe_violation.max() > 0:
        power *= state.pipe_violation > 0
    before, after = (_conveyance(problem, options) for options in (design, larger))
    saved = np.bincount(problem.decision_of, power[problem.pipes]) * (1 - (before / after) ** 2)
    decisions = np.arange(len(design))
    price = problem.option_cost[decisions, larger] - problem.option_cost[decisions, design]
    value = saved / price.clip(1e-6)
    return int(value.argmax()) if value.max() > 0 else None


def _conveyance(problem: SizingProblem, design: Design) -> np.ndarray:
    """By decision, with its twin."""
    is_hazen_williams = problem.network.file.options().get("HEADLOSS", "H-W").upper() == "H-W"
    smoothness = problem.chosen(problem.roughness, design) if is_hazen_williams else 1.0
    return np.bincount(problem.decision_of, smoothness * problem.chosen(problem.diameter_m, design) ** 2.63) + 1e-12


def main() -> None:
    print("| problem | cost | works | seconds |\n| --- | ---: | ---: | ---: |")
    for path in sys.argv[1:]:
        problem, began = wdnopt.load_problem(path), time.monotonic()
        design = greedy(problem)
        found = "fails | " if design is None else f"{problem.cost(design):,.0f} | {(design != problem.smallest).sum()}"
        print(f"| {path} | {found} | {time.monotonic() - began:.0f} |")


if __name__ == "__main__":
    main()
