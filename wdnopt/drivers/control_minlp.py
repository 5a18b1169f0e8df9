"""The task that hands each level's Pyomo model to a solver, and has EPANET judge what comes back."""

import math
from typing import Any

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.drivers.control_tasks import Outcome, SolverReport
from wdnopt.errors import InputError
from wdnopt.heuristics.control.parameters import MinlpParameters
from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.models.control.formulations import control_formulation, set_level
from wdnopt.models.control.level_goals import goal_of
from wdnopt.models.control.settings import optimised_settings, outlet_settings, verified_point
from wdnopt.models.network.formulations import Formulation
from wdnopt.models.network.minlp import set_start
from wdnopt.models.solvers import solve
from wdnopt.problems.control import Build, ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.results.front import Front
from wdnopt.runtime.messages import Candidate, Note
from wdnopt.runtime.run import Run

_SOLVING_SHARE = 0.8  # of a level's time; the rest is for handing the model over, and for EPANET
_LEAST_SECONDS = 1.0  # a solver does nothing in less, so with too little time some levels are left out


def solve_levels(
    run: Run, problem: ControlProblem, levels: list[Level], points: list[Point], parameters: MinlpParameters
) -> None:
    """Each level gets an equal share of the time left, and starts from the front's best point for it."""
    try:
        formulation = control_formulation(problem, parameters.model)
    except InputError as error:  # the annealed front and our own bounds still stand
        run.send(Note(f"No model was solved. {error}"))
        return
    model, front, simulator = formulation.model, Front(points), ControlSimulator(problem, run)
    run.send(Note(f"Model {model.doc}."))
    # In random order, so that the levels that there is time for are spread along the front and over both orders.
    for number, at in enumerate(run.rng.permutation(len(levels)).tolist()):
        if run.done:
            return
        level, start = levels[at], front.best_for(levels[at])
        set_level(model, level)
        if start is not None:
            _warm_start(formulation, simulator, start)
        share_s = max(run.seconds_left / (len(levels) - number), min(_LEAST_SECONDS, run.seconds_left))
        found, claimed = solve(model, parameters.solver, _SOLVING_SHARE * share_s, start is not None)
        point, outcome = _judged(formulation, simulator, level, front) if found else (None, "no solution")
        if point is not None:
            front.add(point)
            run.send(Candidate([point]))
        limit = level.resilience if level.order == "azp" else level.azp_m
        run.send(SolverReport(level.order, _finite(limit), outcome, _finite(claimed)))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _periods(formulation: Formulation, problem: ControlProblem) -> list[int]:
    """By period of the problem: the model's, in which equal periods appear once."""
    return [formulation.system.period_of[time, None] for time in problem.times_s.tolist()]


def _warm_start(formulation: Formulation, simulator: ControlSimulator, point: Point) -> None:
    problem, model = simulator.problem, formulation.model
    design = np.array([own.index(option) for own, option in zip(problem.options, point.build, strict=True)])
    if hasattr(model, "law_flow"):
        head_m = np.empty_like(formulation.system.min_head_m)
        head_m[_periods(formulation, problem)] = np.nan_to_num(simulator.heads_m(point))
        set_start(model, formulation.equations, formulation.pieces, design, head_m)
    else:
        for (decision, option), variable in model.chosen.items():
            variable.value = int(design[decision] == option)


def _solution(model: Any, problem: ControlProblem) -> tuple[Build, Floats]:
    """The design that the solver chose, and its heads by the model's period and node."""
    chosen = {decision: option for (decision, option), variable in model.chosen.items() if variable.value > 0.5}
    heads = [[model.head[period, node].value or 0.0 for node in model.nodes] for period in model.periods]
    return tuple(own[chosen[decision]] for decision, own in enumerate(problem.options)), np.array(heads)


def _judged(
    formulation: Formulation, simulator: ControlSimulator, level: Level, front: Front
) -> tuple[Point | None, Outcome]:
    """The solver's solution as a verified point.

    Its laws are not EPANET's, so it often misses a limit by a little. Its settings are then optimised under EPANET.
    """
    problem = simulator.problem
    build, head_m = _solution(formulation.model, problem)
    if not simulator.supplies_all(build):
        return None, "rejected"
    settings = outlet_settings(simulator, head_m[_periods(formulation, problem)])
    if (point := verified_point(simulator, build, settings)) is not None:
        return point, "accepted"
    unit = float(formulation.system.demand_m3_s.sum(axis=1).mean())
    goal = goal_of(level, front, len(settings), unit)
    settings = np.array([optimised_settings(simulator, build, at, row, goal, unit) for at, row in enumerate(settings)])
    point = verified_point(simulator, build, settings)
    return point, "rejected" if point is None else "repaired"
