"""The task that hands a Pyomo formulation of sizing to a solver."""

import math

import numpy as np

from wdnopt.errors import InputError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.models.network.minlp import set_start
from wdnopt.models.sizing.formulations import formulate
from wdnopt.models.solvers import solve
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Candidate, Note, Statistics
from wdnopt.runtime.run import Run


def solve_minlp(
    run: Run, problem: SizingProblem, start: Design | None, model_name: str, solver: str, seconds: float | None = None
) -> None:
    """The solver gets `seconds`, or by default most of the time left, so that its design can still be verified."""
    try:
        formulation = formulate(problem, model_name)
    except InputError as error:  # the search's design and our own bound still stand
        run.send(Note(f"No model was solved. {error}"))
        return
    model, system = formulation.model, formulation.system
    run.send(Note(f"Model {model.doc}."))
    if start is not None and hasattr(model, "law_flow"):
        head = np.empty_like(system.min_head_m)
        for state in EpanetEvaluator(problem, Run()).states(start):
            head[system.period_of[state.key]] = state.pressure_m + problem.network.elevation_m
        set_start(model, formulation.equations, formulation.pieces, start, head)
    elif start is not None:
        for (decision, option), variable in model.chosen.items():
            variable.value = int(start[decision] == option)
    found, claimed = solve(model, solver, seconds or 0.9 * run.seconds_left, start is not None)
    if math.isfinite(claimed):
        run.send(Statistics({"uncertified_solver_bound": claimed}))
    if found:
        design = np.zeros(len(problem.option_count), dtype=np.int64)
        for (decision, option), variable in model.chosen.items():
            design[decision] += option * (variable.value > 0.5)
        run.send(Candidate(design))
