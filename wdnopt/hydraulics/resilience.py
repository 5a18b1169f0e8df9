"""The one definition of the two indices of resilience: Todini's (2000), and Prasad and Park's (2004).

    index = sum of U demand (head - least head) / (power from sources and pumps - sum of demand x least head)

U is a junction's uniformity under network resilience, and 1 under Todini's index. A power is a flow times a head.

The sums are over the *served* junctions: those that draw water and have a minimum pressure. Every other node is taken
as a source, which gives its outflow times its head. So a tank that fills, or a junction that draws without a minimum
pressure, takes power away. The denominator then equals Todini's numerator plus what pipes and valves lose.
A static state serves no one, and has no index.
"""

import math

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.errors import InputError
from wdnopt.files.network import Network
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.problems.sizing import SizingProblem

# A violation is in hundredths of the index. The tolerance of all limits is then 0.00001 of it, and a search can weigh
# a violation against metres of head.
POINTS = 100.0
NO_DENOMINATOR = "the sources and pumps give no more power than the demands need at their minimum pressures"


def uniformity(node_count: int, start: Ints, end: Ints, diameter: Floats) -> Floats:
    """By node, the mean diameter of its pipes over their largest, or 1 without any. Other links have diameter 0."""
    nodes = np.append(start, end)
    diameter = np.tile(diameter, 2)
    largest = np.zeros(node_count)
    count = np.bincount(nodes, diameter > 0, node_count)
    np.maximum.at(largest, nodes, diameter)
    return np.divide(np.bincount(nodes, diameter, node_count), count * largest, np.ones(node_count), where=count > 0)


def served(is_junction: Bools, demand_m3_s: Floats, least_head_m: Floats) -> Bools:
    """Nodes are the last axis."""
    return is_junction & (demand_m3_s > 0) & np.isfinite(least_head_m)


def powers(
    network: Network, least_head_m: Floats, head_m: Floats, demand_m3_s: Floats, flow_m3_s: Floats, uniform: Floats
) -> tuple[float, float] | None:
    """The index's numerator and denominator in one solved state, or None if served junctions draw only a trickle.

    A source's demand is its inflow. Water balances, so the datum is free, and the mean least head loses fewest digits.
    """
    at = served(network.is_junction, demand_m3_s, least_head_m)
    demand, least = demand_m3_s[at], least_head_m[at]
    if demand.sum() <= TRICKLE_M3_S:
        return None
    pumps = list(network.pumps)
    datum = demand @ least / demand.sum()
    lifted = flow_m3_s[pumps] @ (head_m[network.end[pumps]] - head_m[network.start[pumps]])
    supplied = -demand_m3_s[~at] @ (head_m[~at] - datum)
    return float(uniform[at] * demand @ (head_m[at] - least)), float(supplied + lifted)


def index_of(surplus: float, available: float) -> float:
    """NaN where the denominator is not positive."""
    return surplus / available if available > 0 else math.nan


def shortfall(at_least: float, index: float) -> float:
    """In points. An index that is negative or has no value counts as zero: the pressures then say the rest."""
    return POINTS * (at_least - (index if index > 0 else 0.0))


def check_index(problem: SizingProblem) -> None:
    """Raise InputError where no design can have an index: nothing is served, or a denominator is never positive."""
    network = problem.network
    level = problem.study.units.level
    is_served = False
    loads = network.loads_at([scenario.time_s for scenario in problem.scenarios])
    for scenario, usual, source_m in zip(problem.scenarios, loads.demand_m3_s, loads.source_head_m, strict=True):
        demand = scenario.demand_factor * usual
        least_m = network.elevation_m + scenario.limits_in_force.min_pressure_m
        demand[list(scenario.draws_m3_s)] += list(scenario.draws_m3_s.values())
        at = served(network.is_junction, demand, least_m)
        if demand[at].sum() <= TRICKLE_M3_S or scenario.is_static:
            continue
        is_served = True
        needed_m = demand[at] @ least_m[at] / demand[at].sum()
        full_m = network.elevation_m + network.tank_level_range_m[:, 1]
        top_m = np.where(network.is_tank, full_m, source_m)[~network.is_junction].max()
        if top_m <= needed_m and not network.pumps and (demand >= 0).all():
            case = f' in load case "{scenario.name}"' if scenario.name else ""
            raise InputError(
                f"{network.name}: resilience has no value at {clock_time(scenario.time_s)}{case}, since its "
                f"denominator is not positive. The demands need a mean head of {level(needed_m)}, and no source gives "
                f"more than {level(top_m)}. Lower the minimum pressure, or check the elevations."
            )
    if not is_served:
        raise InputError(
            f"{network.name}: resilience has no value, since no junction with a minimum pressure draws water. "
            "Give the junctions their demands."
        )
