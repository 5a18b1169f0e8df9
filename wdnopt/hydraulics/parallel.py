"""Merges parallel links into one, which removes a loop and leaves the solutions as they are."""

from collections import defaultdict
from dataclasses import replace
from itertools import permutations

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE, Regulation
from wdnopt.hydraulics.laws import CLOSED, KIND, MINOR, POINTS, POWER_LAW, PUMP_CURVE, PUMP_POWER, SCALE, SHAPE
from wdnopt.hydraulics.newton.valves import FrozenSystem
from wdnopt.hydraulics.system import System

_NEGLIGIBLE_M = 2e-5  # the most that merging may move a head: a tenth of what bounds allow for EPANET's accuracy


def merge_parallel(system: System) -> System:
    """Merge identical pumps, twins into their pipes, and kept pipes into one beside them. Links are numbered anew."""
    laws = system.laws.copy()
    backflow = system.backflow_m3_s.copy()
    sets = len(system.max_flow_m3_s)
    capacity = np.concatenate([system.area_m2[None], system.max_flow_m3_s, system.tolerated_flow_m3_s])
    cost = system.cost.copy()
    kept = np.ones(len(system.start), dtype=bool)
    into = np.arange(len(kept))  # by link, the one that takes its flow
    pumps, pipes = defaultdict(list), defaultdict(list)
    is_closed = laws[..., KIND] == CLOSED
    has_power_law = (laws[..., KIND] == POWER_LAW).any(axis=1) & ~laws[..., MINOR].any(axis=1)
    for link, (start, end) in enumerate(zip(system.start.tolist(), system.end.tolist(), strict=True)):
        if system.one_way[link] and laws[link, 0, KIND] >= PUMP_CURVE:
            pumps[start, end, laws[link, 0].tobytes(), system.speed[:, link].tobytes()].append(link)
        elif not system.one_way[link] and has_power_law[link]:
            pipes[min(start, end), max(start, end), system.speed[:, link].tobytes()].append(link)
    for group in pipes.values():
        # Only a twin can be unbuilt while another pipe of its decision is built. It is then absent from the file.
        for pipe, twin in permutations(group, 2):
            is_twin = is_closed[twin].any() and not is_closed[pipe].any()
            if is_twin and system.decision[pipe] == system.decision[twin] >= 0 and not is_closed[twin].all():
                _add_pipe(laws[pipe], capacity[:, pipe], laws[twin], capacity[:, twin])
                cost[pipe] += cost[twin]
                kept[twin] = False
                into[twin] = pipe
        group[:] = [link for link in group if kept[link]]
    for first, *others in pumps.values() if not system.unmodelled else ():
        _multiply_pump(laws[first], 1 + len(others))
        backflow[first] *= 1 + len(others)
        kept[others] = False
        into[others] = first
    head_range = max(np.ptp(system.min_head_m[np.isfinite(system.min_head_m)]), 1.0)
    for group in pipes.values() if not system.unmodelled else ():
        first, *others = sorted(group, key=lambda link: -system.decision[link])
        for other in (link for link in others if system.decision[link] < 0):
            # Merging drops the trickle through an unbuilt pipe, so it must be too small to move any head.
            law = laws[other, 0]
            shift = 2 * head_range**2 / CLOSED_RESISTANCE / (head_range / law[SCALE]) ** (1 / law[SHAPE])
            harmless = not is_closed[first].any() or (shift < _NEGLIGIBLE_M and not pumps)
            if harmless:
                _add_pipe(laws[first], capacity[:, first], laws[other], capacity[:, other])
                kept[other] = False
                into[other] = first
    if isinstance(system, FrozenSystem):
        system = replace(system, valves=system.valves[:, kept], direction=system.direction[:, kept])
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
        cost=cost[kept],
        one_way=system.one_way[kept],
        throttled=system.throttled[kept],
        is_switched=system.is_switched[kept],
        backflow_m3_s=backflow[kept],
        may_lose_more=system.may_lose_more[kept],
        regulation=Regulation._make(values[kept] for values in system.regulation),
        speed=np.ascontiguousarray(system.speed[:, kept]),
        merged_into=(np.cumsum(kept) - 1)[into[system.link_of()]],
    )


def _multiply_pump(laws: Floats, count: int) -> None:
    """Turn one pump's laws, in place, into those of `count` such pumps: that many times the flow at each gain."""
    if laws[0, KIND] == PUMP_CURVE:
        laws[:, SCALE] /= count ** laws[:, SHAPE]
    elif laws[0, KIND] == PUMP_POWER:
        laws[:, SCALE] *= count
    else:
        laws[:, POINTS::2] *= count


def _add_pipe(laws: Floats, capacity: Floats, other_laws: Floats, other_capacity: Floats) -> None:
    """Under one power law, parallel pipes share the flow in a fixed ratio, so the one that fills first sets the limit.

    All four are by option, and in each at least one pipe is built. A capacity is an area or a greatest flow.
    """
    exponent = other_laws[:, SHAPE].max()
    own, other = (
        np.power(law[:, SCALE], -1 / exponent, out=np.zeros(len(law)), where=law[:, KIND] != CLOSED)
        for law in (laws, other_laws)
    )
    laws[:, KIND] = POWER_LAW
    laws[:, SHAPE] = exponent
    laws[:, SCALE] = (own + other) ** -exponent
    # The capacity of a pipe that is not built is infinite already.
    fills = capacity / np.where(own > 0, own, 1.0), other_capacity / np.where(other > 0, other, 1.0)
    capacity[:] = np.minimum(*fills) * (own + other)
