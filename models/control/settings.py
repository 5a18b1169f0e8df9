"""Local optimisation of valve settings under EPANET, which gives the ε-problems their upper bounds."""

import warnings
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from wdnopt.arrays import Floats
from wdnopt.hydraulics.epanet.operation import AVAILABLE, OUTLETS, PRESSURE, SURPLUS, VIOLATION, ControlSimulator, Point
from wdnopt.models.control.goal_lp import Goal
from wdnopt.problems.control import Build

_MARGIN = 2e-4  # SLSQP may end just outside its constraints, so it aims this far inside them
_HOPELESS_VIOLATION = 100  # no change of settings repairs a design that misses a limit by this much
_DISTANT_SLACK = 50  # limits with more slack than this are left out, to keep SLSQP's problem small
_THROTTLE_M = 0.02  # an open valve has no gradient, so each starts this far below its outlet's pressure
_SLSQP = {"eps": 2e-3, "maxiter": 20, "ftol": 1e-5}  # differences over 2 mm stand clear of EPANET's own noise


def goal_terms(reading: Floats, power_unit: float) -> Floats:
    """A reading's pressure, surplus power and available power, all in metres, as a goal weighs them."""
    return np.array([reading[PRESSURE], reading[SURPLUS] / power_unit, reading[AVAILABLE] / power_unit])


def outlet_settings(simulator: ControlSimulator, head_m: Floats) -> Floats:
    """The settings that hold the valves' outlets at a model's heads, whose last axis is by node."""
    problem = simulator.problem
    pressure = (head_m - problem.network.elevation_m)[..., [valve.outlet for valve in problem.valves]]
    return pressure.clip(simulator.least_setting_m, simulator.open_setting_m)


def verified_point(simulator: ControlSimulator, build: Build, settings_m: Floats) -> Point | None:
    """The point with these settings, to the digits that a file keeps, or None if EPANET finds a limit broken."""
    return simulator.verified(Point(build, settings_m.round(5), np.empty(0), np.nan, np.nan, np.nan))


def optimised_settings(
    simulator: ControlSimulator, build: Build, period: int, start: Floats, goal: Goal, power_unit: float
) -> Floats:
    """The best feasible settings met on the way from `start`, or `start` itself."""
    valves = np.flatnonzero(simulator.problem.parts(build)[1])
    best = start
    least = np.inf

    @lru_cache(64)
    def measured(values: tuple[float, ...]) -> tuple[float, Floats]:
        """The goal's value at these settings, and the slack in each constraint. It keeps the best that is feasible."""
        nonlocal best, least
        settings = start.copy()
        settings[valves] = values
        reading = simulator.period(build, period, settings)
        terms = goal_terms(reading, power_unit)
        slack = np.append(simulator.open_design.slack, 1.0)[limited]
        value = float(terms @ goal.weights)
        held_slack = min(goal.most - float(terms @ goal.held), 1.0)
        if reading[VIOLATION] == 0 and held_slack >= 0 and value < least:
            best, least = settings, value
        return value, np.append(slack, held_slack) - _MARGIN

    first = simulator.period(build, period, start)
    if not len(valves) or first[VIOLATION] > _HOPELESS_VIOLATION:
        return start
    limited = np.append(simulator.open_design.slack < _DISTANT_SLACK, True)
    low, high = simulator.least_setting_m[valves], simulator.open_setting_m[valves]
    guess = np.minimum(start[valves], first[OUTLETS:][valves] - _THROTTLE_M).clip(low, high)
    with warnings.catch_warnings(action="ignore"):
        measured(tuple(start[valves]))
        minimize(
            lambda x: measured(tuple(x))[0],
            guess,
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints={"type": "ineq", "fun": lambda x: measured(tuple(x))[1]},
            options=_SLSQP,
        )
    return best
