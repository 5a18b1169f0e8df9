"""Merges parallel links into one, which removes a loop and leaves the solutions as they are."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE, Regulation
from wdnopt.hydraulics.laws import CLOSED, KIND, MINOR, POINTS, POWER_LAW, PUMP_CURVE, PUMP_POWER, SCALE, SHAPE
from wdnopt.hydraulics.system import System

_NEGLIGIBLE_M = 2e-5  # the most that merging may move a head: a tenth of what bounds allow for EPANET's accuracy


def merge_parallel(system: System) -> System:
    """Merge identical pumps, and kept pipes into one pipe beside them. Links are numbered anew."""
    laws, backflow, sets = system.laws.copy(), system.backflow_m3_s.copy(), len(system.max_flow_m3_s)
    capacity = np.concatenate([system.area_m2[None], system.max_flow_m3_s, system.tolerated_flow_m3_s])
    kept = np.ones(len(system.start), dtype=bool)
    pumps, pipes = defaultdict(list), defaultdict(list)
    for link, (start, end) in enumerate(zip(system.start.tolist(), system.end.tolist(), strict=True)):
        if system.one_way[link] and laws[link, 0, KIND] >= PUMP_CURVE:
            pumps[start, end, laws[link, 0].tobytes(), system.speed[:, link].tobytes()].append(link)
        elif not system.one_way[link] and laws[link, -1, KIND] == POWER_LAW and not laws[link, :, MINOR].any():
            pipes[min(start, end), max(start, end)].append(link)
    for first, *others in pumps.values() if not system.unmodelled else ():
        _multiply_pump(laws[first], 1 + len(others))
        backflow[first] *= 1 + len(others)
        kept[others] = False
    head_range = max(np.ptp(system.min_head_m[np.isfinite(system.min_head_m)]), 1.0)
    for group in pipes.values() if not system.unmodelled else ():
        first, *others = sorted(group, key=lambda link: -system.decision[link])
        for other in (link for link in others if system.decision[link] < 0):
            # Merging drops the trickle through an unbuilt pipe, so it must be too small to move any head.
            law = laws[other, 0]
            shift = 2 * head_range**2 / CLOSED_RESISTANCE / (head_range / law[SCALE]) ** (1 / law[SHAPE])
            harmless = laws[first, 0, KIND] != CLOSED or (shift < _NEGLIGIBLE_M and not pumps)
            if harmless:
                _add_pipe(laws[first], capacity[:, first], law, capacity[:, other, :1])
                kept[other] = False
    return replace(
        system,
        start=system.start[kept],
        end=system.end[kept],
        decision=system.decision[kept],
        option_count=system.option_count[kept],
        laws=laws[kept],
        area_m2=capacity[0, kept],
        max_flow_m3_s=np.ascontiguousarray(capacity[1 : 1 + sets, kept]),
        tolerated_flow_m3_s=np.ascontiguousarray(capacity[1 + sets :, kept]),
        cost=system.cost[kept],
        one_way=system.one_way[kept],
        throttled=system.throttled[kept],
        is_switched=system.is_switched[kept],
        backflow_m3_s=backflow[kept],
        may_lose_more=system.may_lose_more[kept],
        regulation=Regulation._make(values[kept] for values in system.regulation),
        speed=np.ascontiguousarray(system.speed[:, kept]),
    )


def _multiply_pump(laws: Floats, count: int) -> None:
    """Turn one pump's laws, in place, into those of `count` such pumps: that many times the flow at each gain."""
    if laws[0, KIND] == PUMP_CURVE:
        laws[:, SCALE] /= count ** laws[:, SHAPE]
    elif laws[0, KIND] == PUMP_POWER:
        laws[:, SCALE] *= count
    else:
        laws[:, POINTS::2] *= count


def _add_pipe(laws: Floats, capacity: Floats, other_law: Floats, other_capacity: Floats) -> None:
    """Under one power law, parallel pipes share the flow in a fixed ratio, so the one that fills first sets the limit.

    A capacity is an area or a greatest flow, by option.
    """
    power = -1 / other_law[SHAPE]
    built = laws[:, KIND] != CLOSED
    own, other = np.zeros(len(laws)), other_law[SCALE] ** power
    own[built] = laws[built, SCALE] ** power
    laws[:, KIND], laws[:, SHAPE], laws[:, SCALE] = POWER_LAW, other_law[SHAPE], (own + other) ** (1 / power)
    capacity[:] = np.minimum(capacity / np.where(built, own, 1.0), other_capacity / other) * (own + other)
