"""Local optimisation of valve settings under EPANET, which gives the ε-problems their upper bounds."""

import warnings
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from wdnopt.arrays import Floats
from wdnopt.hydraulics.epanet.operation import AVAILABLE, OUTLETS, PRESSURE, SURPLUS, VIOLATION, ControlSimulator
from wdnopt.models.control.goal_lp import Goal
from wdnopt.problems.control import Build

_MARGIN = 2e-4


def goal_terms(reading: Floats, power_unit: float) -> Floats:
    return np.array([reading[PRESSURE], reading[SURPLUS] / power_unit, reading[AVAILABLE] / power_unit])


def optimised_settings(
    simulator: ControlSimulator, build: Build, period: int, start: Floats, goal: Goal, power_unit: float
) -> Floats:
    """The best feasible settings met on the way from `start`, or `start` itself."""
    valves = np.flatnonzero(simulator.problem.parts(build)[1])
    best, least = start, np.inf

    @lru_cache(64)
    def measured(values: tuple[float, ...]) -> tuple[float, Floats]:
        nonlocal best, least
        settings = start.copy()
        settings[valves] = values
        reading = simulator.period(build, period, settings)
        terms, room = goal_terms(reading, power_unit), np.append(simulator.open_design.room, 1.0)[limited]
        value, spare = float(terms @ goal.weights), min(goal.most - float(terms @ goal.held), 1.0)
        if reading[VIOLATION] == 0 and spare >= 0 and value < least:
            best, least = settings, value
        return value, np.append(room, spare) - _MARGIN

    first = simulator.period(build, period, start)
    if not len(valves) or first[VIOLATION] > 100:
        return start
    limited = np.append(simulator.open_design.room < 50, True)
    low, high = simulator.least_setting_m[valves], simulator.open_setting_m[valves]
    guess = np.minimum(start[valves], first[OUTLETS:][valves] - 0.02).clip(low, high)  # an open valve has no gradient
    with warnings.catch_warnings(action="ignore"):
        measured(tuple(start[valves]))
        minimize(
            lambda x: measured(tuple(x))[0],
            guess,
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints={"type": "ineq", "fun": lambda x: measured(tuple(x))[1]},
            options={"eps": 2e-3, "maxiter": 20, "ftol": 1e-5},
        )
    return best
