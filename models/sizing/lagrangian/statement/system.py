"""The equations on which every lower bound of a sizing problem rests. Nothing here compiles or needs a solver."""

from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.allowances import INVENTED_WATER_SHARE, TRICKLE_M3_S
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE, Fires, System, Volumes
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.tanks import start_levels_m


def bounding_system(problem: SizingProblem) -> System:
    system = build_system(problem).tolerant()
    return merge_parallel(replace(system, volumes=_volumes(problem, system), fires=_fires(problem, system)))


def _fires(problem: SizingProblem, system: System) -> Fires | None:
    held = [(system.period_of[case.key], *case.hydrant[:2]) for case in problem.scenarios if case.hydrant]
    if not held:
        return None
    periods, nodes, flows = zip(*held, strict=True)
    return Fires(np.array(periods), np.array(nodes), max(flows))


def _volumes(problem: SizingProblem, system: System) -> Volumes | None:
    """What each node must be sent over the run, where that is certain.

    It is certain where tanks have end levels, since only then may they not live on water that EPANET invents, and where
    every design's run changes its loads only at certain times and ends at the duration.
    """
    network = problem.network
    times = network.periods.time_s
    # Where emitters or pressure-driven demands add to the draw, the water that may be invented has no known limit.
    if not problem.tanks.has_end_levels or times[-1] != network.duration_s or system.may_draw_more.any():
        return None
    into_pattern_step = (times[:-1] + network.clock.pattern_start_s) % network.clock.pattern_step_s
    if (into_pattern_step + np.diff(times) > network.clock.pattern_step_s).any():  # the loads change within a step
        return None
    periods = [system.period_of[time, None] for time in times.tolist()]
    share = np.diff(times) / network.duration_s
    mean = share @ system.without_cut_off_zones().demand_m3_s[periods[:-1]]
    invented = INVENTED_WATER_SHARE * (share @ system.demand_m3_s[periods[:-1]].clip(0)).sum()
    links = np.bincount(np.append(network.start, network.end), minlength=len(mean))
    mean += _least_gain_m3(problem) / network.duration_s - network.is_tank * (invented + TRICKLE_M3_S * links)
    return Volumes(mean, network.is_tank, sorted(set(periods)))


def _least_gain_m3(problem: SizingProblem) -> Floats:
    """By node, the least by which a tank's volume grows over the run. It is negative where the tank may end lower."""
    network, limits = problem.network, problem.tanks
    gain = np.zeros(len(network.node_ids))
    start = start_levels_m(network)
    for tank, curve in network.tank_volumes.items():
        least = max(limits.end_level_m[tank], limits.min_level_m[tank], network.tank_level_range_m[tank, 0])
        gain[tank] = np.interp(least - LIMIT_ALLOWANCE, *curve) - np.interp(start[tank], *curve)
    return gain
