"""What to minimise for a level, and what a bound on that proves for this level and for others.

Powers are divided by a flow, and so are in metres. "Resilience >= r" is multiplied out to surplus >= r x available.
"""

import math

import numpy as np

from wdnopt.hydraulics.epanet.operation import AVAILABLE
from wdnopt.models.control.goal_lp import Goal
from wdnopt.problems.levels import Level
from wdnopt.results.archive import Front

# What EPANET's objective values may differ by from those of the exact solution.
_AZP_MARGIN_M, _RESILIENCE_MARGIN = 1e-3, 2e-5
_SLOPE_WINDOW = 0.05  # the front's slope is taken over this share of its extent, on either side of a level


def _least_resilience(level: Level) -> float:
    """In the exact solution. Zero stands for no constraint at all."""
    return max(level.resilience - _RESILIENCE_MARGIN, 0.0)


def goal_of(level: Level, front: Front, periods: int, power_unit: float) -> Goal:
    """With one period, the ε-constraint is a row of the LP.

    With several it would tie them together, so it moves into the objective, priced at the front's slope. That is a
    Lagrangian relaxation, which is valid at any price. A limit on AZP is then left out: the priced goals cover it.
    """
    resilience = _least_resilience(level)
    if level.order == "resilience":
        most_azp_m = level.azp_m + _AZP_MARGIN_M if periods == 1 else math.inf
        return Goal((0.0, -1.0, resilience), (1.0, 0.0, 0.0), most_azp_m)
    if not resilience:
        return Goal((1.0, 0.0, 0.0))
    if periods == 1:
        return Goal((1.0, 0.0, 0.0), (0.0, -1.0, resilience), 0.0)
    price = _slope(front, level.resilience, power_unit)
    return Goal((1.0, -price, price * resilience))


def _slope(front: Front, resilience: float, power_unit: float) -> float:
    """The AZP that a metre of surplus costs. Without a front to measure, it is that of raising all heads alike."""
    if len(front) < 2 or (point := front.best_at(resilience)) is None:
        return 1.0
    first, last = front.resilience[0], front.resilience[-1]
    window = np.clip(max(resilience, first) + _SLOPE_WINDOW * (last - first) * np.array([-1, 1]), first, last)
    surplus = np.ptp(window) * abs(point.readings[:, AVAILABLE].mean()) / power_unit
    return float(np.ptp(np.interp(window, front.resilience, front.azp_m)) / (surplus + 1e-12))


def least_azp(goal: Goal, bound: float, level: Level, available: tuple[float, float]) -> float:
    """The AZP that no design at this level can undercut, if none takes the goal below `bound`.

    That says AZP >= bound + price x surplus - charge x available. The level sets a least surplus, and the
    available power is then taken at the worse end of its range.
    """
    pressure, price, charge = goal.weights[0], -goal.weights[1], goal.weights[2]
    resilience = _least_resilience(level)
    if not pressure or (price and not resilience):
        return -math.inf
    rate = price * resilience - charge
    return bound + rate * available[0 if rate >= 0 else 1] - _AZP_MARGIN_M


def greatest_resilience(goal: Goal, bound: float, level: Level, available: tuple[float, float]) -> float:
    """The resilience that no design at this level can exceed, if none takes the goal below `bound`.

    That says price x surplus <= charge x available + AZP - bound, which is divided by price x available.
    """
    pressure, price, charge = goal.weights[0], -goal.weights[1], goal.weights[2]
    if not price or available[0] <= 0:
        return math.inf
    slack = (level.azp_m + _AZP_MARGIN_M if pressure else 0.0) - bound
    return max((charge + slack / available[0 if slack >= 0 else 1]) / price, 0.0) + _RESILIENCE_MARGIN
