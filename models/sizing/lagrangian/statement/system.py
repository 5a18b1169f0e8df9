"""The equations on which every lower bound of a sizing problem rests. Nothing here compiles or needs a solver."""

from dataclasses import replace

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.timers import Timetable
from wdnopt.hydraulics.allowances import INVENTED_WATER_SHARE, TRICKLE_M3_S
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE, Fires, System, Volumes
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.ruled_system import RuledSystem
from wdnopt.models.sizing.energy import with_energy
from wdnopt.models.sizing.ratings import with_rules
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.tanks import start_levels_m


def bounding_system(problem: SizingProblem) -> RuledSystem:
    system = with_rules(problem, merge_parallel(build_system(problem).tolerant()))
    system = with_energy(problem, system)
    system = replace(system, is_timed_shut=_is_timed_shut(problem, system))
    return replace(system, volumes=_volumes(problem, system), fires=_fires(problem, system))


def _fires(problem: SizingProblem, system: System) -> Fires | None:
    fires = [case for case in problem.scenarios if case.hydrant]
    if not fires:
        return None
    nodes, flows_m3_s, _ = zip(*(fire.hydrant for fire in fires), strict=True)
    bases = {fire.base for fire in fires}
    periods = [system.period_of[fire.key] for fire in fires]
    return Fires(np.array(periods), np.array(nodes), np.array(flows_m3_s, dtype=float), len(bases) == 1)


def _timetables(problem: SizingProblem, system: System) -> dict[int, Timetable]:
    """By link of the system. One that stands for several may be open whatever the timers."""
    link_of = system.link_of()
    is_alone = np.bincount(link_of)[link_of] == 1
    return {int(link_of[link]): table for link, table in problem.network.timetables.items() if is_alone[link]}


def _is_timed_shut(problem: SizingProblem, system: System) -> Bools:
    """A period lasts up to the next certain time, so that it also stands for the steps that events put in between."""
    network = problem.network
    times_s = np.append(network.periods.time_s, network.duration_s + network.clock.hydraulic_step_s)
    is_shut = np.zeros(system.speed.shape, dtype=bool)
    for link, table in _timetables(problem, system).items():
        is_shut[:, link] = True
        for (time_s, _), period in system.period_of.items():
            next_s = times_s[np.searchsorted(times_s[:-1], time_s, side="right")]
            last_s = next_s - 1 if time_s in times_s else next_s  # a load case takes the first step from its time on
            is_shut[period, link] &= table.is_shut_throughout(time_s, last_s)
    return is_shut


def _volumes(problem: SizingProblem, system: RuledSystem) -> Volumes | None:
    """What each node must be sent over the run, where that is certain.

    It is certain only with end levels, which bring the allowance on water that EPANET invents, and where
    every design's run changes its loads only at certain times and ends at the duration. Without tanks it is certain
    too, but of use only for the price of energy.
    """
    network = problem.network
    times = network.periods.time_s
    pays_for_means = system.power_price is not None and system.only_period is None
    # Where emitters or pressure-driven demands add to the draw, the water that may be invented has no known limit.
    if not (problem.tanks.has_end_levels or pays_for_means) or system.may_draw_more.any():
        return None
    if times[-1] != network.duration_s:
        return None
    into_pattern_step = (times[:-1] + network.clock.pattern_start_s) % network.clock.pattern_step_s
    if (into_pattern_step + np.diff(times) > network.clock.pattern_step_s).any():  # the loads change within a step
        return None
    periods = [system.period_of[time, None] for time in times.tolist()]
    share = np.diff(times) / network.duration_s
    demands = system.demand_m3_s[periods[:-1]]
    consumed = float((share @ demands.clip(0)).sum())

    links = np.bincount(np.append(network.start, network.end), minlength=len(network.node_ids))
    doubt = np.where(network.is_tank, INVENTED_WATER_SHARE * consumed + TRICKLE_M3_S * links, 0.0)
    stored = _gains_m3(problem) / network.duration_s + np.column_stack([-doubt, doubt])
    draw = (share @ demands)[:, None] + stored
    draw[system.is_source & ~network.is_tank] = -np.inf, np.inf

    open_share = share @ (system.speed[periods[:-1]] > 0)
    for link, table in _timetables(problem, system).items():
        open_share[link] = min(open_share[link], table.open_share(network.duration_s))
    least = share @ system.without_cut_off_zones().demand_m3_s[periods[:-1]] + stored[:, 0]
    start_m = network.periods.source_head_m[0]
    return Volumes(least, network.is_tank, sorted(set(periods)), draw, consumed, start_m, open_share)


def _gains_m3(problem: SizingProblem) -> Floats:
    """By node, the least and the most that a tank takes in over the run. The least is negative if it may end lower."""
    network, limits = problem.network, problem.tanks
    gain = np.zeros((len(network.node_ids), 2))
    start = start_levels_m(network)
    for tank, curve in network.tank_volumes.items():
        lowest, highest = network.tank_level_range_m[tank]
        least = max(limits.end_level_m[tank], limits.min_level_m[tank], lowest)
        ends = [least - LIMIT_ALLOWANCE, highest + LIMIT_ALLOWANCE]
        gain[tank] = np.interp(ends, *curve) - np.interp(start[tank], *curve)
    gain[network.may_overflow, 1] = np.inf
    return gain
