"""A row of pipes with made-up limits, on which a heuristic's every step can be foreseen."""

import numpy as np

import wdnopt
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.evaluator import Violation
from wdnopt.runtime.run import Run

PIPES, SIZES = 40, 12


def chain_problem(folder):
    """Pipe i feeds junction i from junction i - 1, and is shorter than every pipe before it."""
    lines = ["[RESERVOIRS]", "J0 100", "[JUNCTIONS]", *(f"J{i} 0 1" for i in range(1, PIPES + 1)), "[PIPES]"]
    lines += [f"P{i} J{i - 1} J{i} {1000 - 20 * i} 300 130" for i in range(1, PIPES + 1)]
    (folder / "chain.inp").write_text("\n".join([*lines, "[OPTIONS]", "Units LPS", "[END]"]))
    rows = [f"{100 + 20 * size},{10 + 5 * size},130" for size in range(SIZES)]
    (folder / "pipes.csv").write_text("\n".join(["diameter_mm,cost_per_m,roughness", *rows]))
    return wdnopt.sizing_problem(folder / "chain.inp", folder / "pipes.csv", min_pressure_m=10)


class LeastSizes:
    """An evaluator that accepts a design if no pipe is below `least`. It keeps every design that it is shown."""

    name = "least sizes"

    def __init__(self, least, run):
        self.least, self.run, self.trials = least, run, []

    def violation(self, design):
        self.run.evaluations += 1
        self.trials.append(design.copy())
        short = (self.least - design).clip(0)
        return Violation(np.count_nonzero(short), float(short.sum()))

    def is_feasible(self, design):
        return self.violation(design).broken == 0

    def diagnose(self, design):
        return None


def chain_search(problem, least, evaluations):
    run = Run(evaluations=evaluations)
    return Search(problem, LeastSizes(least, run), run)


def spy(monkeypatch, owner, name):
    """Let a function work as before, and return the list that its calls' arguments are added to."""
    calls, original = [], getattr(owner, name)

    def watched(*arguments, **keywords):
        calls.append(arguments)
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, watched)
    return calls
