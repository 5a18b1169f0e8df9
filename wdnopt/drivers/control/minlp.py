"""The task that hands each level's Pyomo model to a solver, and has EPANET judge what comes back."""

import math
from typing import Any, NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.drivers.control.levels import Outcome, SolverReport
from wdnopt.errors import InputError
from wdnopt.heuristics.control.parameters import MinlpParameters
from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.models.control.formulations import control_formulation, set_level
from wdnopt.models.control.level_goals import goal_of
from wdnopt.models.control.model_heads import model_heads
from wdnopt.models.control.settings import optimised_settings, outlet_settings, verified_point
from wdnopt.models.network.formulations import Formulation
from wdnopt.models.network.minlp import set_start
from wdnopt.models.solvers import solve
from wdnopt.problems.control import Build, ControlProblem
from wdnopt.problems.levels import Level
from wdnopt.results.archive import Front
from wdnopt.runtime.messages import Candidate, Note
from wdnopt.runtime.run import Run

_SOLVING_SHARE = 0.8  # of a level's time; the rest is for handing the model over, and for EPANET
_START_SHARE = 0.6  # of the solver's time, at most, with the start's binaries fixed
_LEAST_SECONDS = 5.0  # on a real network a solver finds nothing in less, so a short run leaves some levels out


class _Solution(NamedTuple):
    build: Build
    head_m: Floats  # by the model's period and node
    value: float  # the model's objective, as one to minimise


def solve_levels(
    run: Run, problem: ControlProblem, levels: list[Level], points: list[Point], parameters: MinlpParameters
) -> None:
    """Each level gets an equal share of the time left, and starts from the front's best point for it."""
    try:
        formulation = control_formulation(problem, parameters.model)
    except InputError as error:  # the annealed front and our own bounds still stand
        run.send(Note(f"No model was solved. {error}"))
        return
    model = formulation.model
    front = Front(points)
    simulator = ControlSimulator(problem, run)
    run.send(Note(f"Model {model.doc}."))
    # In random order, so that the levels that there is time for are spread along the front and over both orders.
    for number, at in enumerate(run.rng.permutation(len(levels)).tolist()):
        if run.done:
            return
        level = levels[at]
        start = front.best_for(level)
        set_level(model, level)
        seconds = _SOLVING_SHARE * max(run.seconds_left / (len(levels) - number), min(_LEAST_SECONDS, run.seconds_left))
        if start is not None:
            _set_start(formulation, simulator, start)
        solution, claimed = _solved(run, model, problem, parameters.solver, seconds, start is not None)
        passed, outcome = _judged(formulation, simulator, level, front, solution) if solution else ([], "no solution")
        run.send(Candidate(passed))
        for point in passed:
            front.add(point)
        limit = level.resilience if level.order == "azp" else level.azp_m
        run.send(SolverReport(level.order, _finite(limit), outcome, _finite(claimed)))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _periods(formulation: Formulation, problem: ControlProblem) -> list[int]:
    """By period of the problem: the model's, in which equal periods appear once."""
    return [formulation.system.period_of[time, None] for time in problem.times_s.tolist()]


def _set_start(formulation: Formulation, simulator: ControlSimulator, point: Point) -> None:
    problem, model = simulator.problem, formulation.model
    design = np.array([own.index(option) for own, option in zip(problem.options, point.build, strict=True)])
    if hasattr(model, "law_flow"):
        head_m = np.empty_like(formulation.system.min_head_m)
        setting_m = np.zeros(head_m.shape[1])
        outlets = [valve.outlet for valve in problem.valves]
        states = zip(_periods(formulation, problem), simulator.heads_m(point), point.settings_m, strict=True)
        for period, heads, settings in states:
            setting_m[outlets] = settings + problem.network.elevation_m[outlets]
            head_m[period] = model_heads(formulation.equations, period, design, np.nan_to_num(heads), setting_m)
        set_start(model, formulation.equations, formulation.pieces, design, head_m)
    else:
        for (decision, option), variable in model.chosen.items():
            variable.value = int(design[decision] == option)


def _solved(
    run: Run, model: Any, problem: ControlProblem, solver: str, seconds: float, has_start: bool
) -> tuple[_Solution | None, float]:
    """The best solution that the solver finds, and its own bound.

    First the start's binaries are fixed. That leaves an NLP, whose solution is a start that meets every row.
    """
    until = run.elapsed + seconds
    solutions = []
    claimed = math.nan
    if has_start:
        fixed = [*model.chosen.values(), *(model.in_use.values() if hasattr(model, "law_flow") else ())]
        for variable in fixed:
            variable.fix()
        if solve(model, solver, _START_SHARE * seconds, False)[0]:
            solutions.append(_solution(model, problem))
        for variable in fixed:
            variable.unfix()
    if (left := until - run.elapsed) > 0:
        found, claimed = solve(model, solver, left, bool(solutions))
        if found:
            solutions.append(_solution(model, problem))
    return min(solutions, key=lambda solution: solution.value, default=None), claimed


def _solution(model: Any, problem: ControlProblem) -> _Solution:
    chosen = {decision: option for (decision, option), variable in model.chosen.items() if variable.value > 0.5}
    heads = [[model.head[period, node].value or 0.0 for node in model.nodes] for period in model.periods]
    build = tuple(own[chosen[decision]] for decision, own in enumerate(problem.options))
    return _Solution(build, np.array(heads), model.azp_m() if model.least_azp.active else -model.resilience.value)


def _judged(
    formulation: Formulation, simulator: ControlSimulator, level: Level, front: Front, solution: _Solution
) -> tuple[list[Point], Outcome]:
    """The verified points that the solver's solution gives: as it is, and with its settings optimised under EPANET.

    The model's laws need not be EPANET's, so its own settings often miss a limit, or their level, by a little.
    """
    problem = simulator.problem
    build, head_m, _ = solution
    if not simulator.supplies_all(build):
        return [], "rejected"
    settings = outlet_settings(simulator, head_m[_periods(formulation, problem)])
    unit = float(formulation.system.demand_m3_s.sum(axis=1).mean())
    if len(settings) > 1 and level.azp_m < math.inf:  # periods are tuned apart, so a limit on AZP must be priced too
        level = Level("azp", level.resilience)
    goal = goal_of(level, front, len(settings), unit)
    tuned = np.array([optimised_settings(simulator, build, at, row, goal, unit) for at, row in enumerate(settings)])
    own, repaired = verified_point(simulator, build, settings), verified_point(simulator, build, tuned)
    passed = [point for point in (own, repaired) if point]
    if not passed:
        return [], "rejected"
    return passed, "accepted" if own else "repaired"
