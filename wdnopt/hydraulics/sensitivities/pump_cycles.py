"""The stretches of a recorded run in which pumps start most often, and how their lengths depend on the tanks.

A pump that may start n times a day needs 24 hours from any start to the n-th after it. Where a tank's level switches
it, the time in which it runs is inversely as the tank's rate of rise, and the time in which it rests as its rate of
fall. So the count, which has no derivative, becomes a length of time, which has one.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.pump_starts import start_counts
from wdnopt.problems.limits import DAY_S

_LEAST_SWING_M = 0.01  # a level that moves less, over all of a pump's running or resting, does not set their length


class Cycles(NamedTuple):
    """By tank, the shortest such stretch of any pump that it switches."""

    shortfall: Floats  # [tank] the logarithm of a day over the stretch; minus infinity where there is none
    weight: Floats  # [period, tank] what a metre more of rise in that period adds to the shortfall


def no_cycles(periods: int, tanks: int) -> Cycles:
    return Cycles(np.full(tanks, -np.inf), np.zeros((periods, tanks)))


def shortest_cycles(time_s: Ints, flow_m3_s: Floats, rise_m_s: Floats, trigger: Ints, most_starts: int) -> Cycles:
    """The flows are by period and pump. `rise_m_s` and `trigger` are as in `tangent_kernel.Course`."""
    cycles = no_cycles(*rise_m_s.shape)
    step_s = np.diff(time_s, append=time_s[-1])
    for counts, is_running in zip(start_counts(time_s, flow_m3_s).T, flow_m3_s.T > TRICKLE_M3_S, strict=True):
        starts = np.flatnonzero(counts)
        if len(starts) <= most_starts:
            continue
        lengths_s = time_s[starts[most_starts:]] - time_s[starts[:-most_starts]]
        shortest = lengths_s.argmin()
        periods = np.arange(starts[shortest], starts[shortest + most_starts])
        triggers = trigger[periods[is_running[periods] != is_running[periods + 1]]]
        if triggers.max() < 0:
            continue  # timers or pressures switch it
        tank = np.bincount(triggers[triggers >= 0]).argmax()
        shortfall = np.log(DAY_S / lengths_s[shortest])
        if shortfall <= cycles.shortfall[tank]:
            continue
        cycles.shortfall[tank] = shortfall
        cycles.weight[:, tank] = 0.0
        for phase in (periods[is_running[periods]], periods[~is_running[periods]]):
            swing_m = step_s[phase] @ rise_m_s[phase, tank]
            if abs(swing_m) > _LEAST_SWING_M:
                cycles.weight[phase, tank] = step_s[phase].sum() / lengths_s[shortest] / swing_m
    return cycles
