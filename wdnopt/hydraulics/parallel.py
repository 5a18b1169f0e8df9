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
_BY_LINK = ("start", "end", "decision", "option_count", "one_way", "throttled", "is_switched", "may_lose_more")


def merge_parallel(system: System) -> System:
    """Merge identical pumps, twins into their pipes, and kept pipes into one beside them. Links are numbered anew."""
    laws = system.laws.copy()
    cost = system.cost.copy()
    backflow = system.backflow_m3_s.copy()
    capacity = np.concatenate([system.area_m2[None], system.max_flow_m3_s, system.tolerated_flow_m3_s])
    links = np.arange(len(laws))
    into = links.copy()  # by link, the one that takes its flow
    pumps, pipes = _parallel_groups(system)
    is_closed = laws[..., KIND] == CLOSED

    for group in pipes:
        # Only a twin can be unbuilt while another pipe of its decision is built. It is then absent from the file.
        # Pipes in parallel may share a decision too, and then each takes one twin.
        for pipe, twin in permutations(group, 2):
            is_single = into[twin] == twin and np.count_nonzero(into[group] == pipe) == 1
            is_twin = is_single and is_closed[twin].any() and not is_closed[pipe].any()
            if is_twin and system.decision[pipe] == system.decision[twin] >= 0 and not is_closed[twin].all():
                _add_pipe(laws[pipe], capacity[:, pipe], laws[twin], capacity[:, twin])
                cost[pipe] += cost[twin]
                into[twin] = pipe

    if not system.unmodelled:
        for first, *others in pumps:
            _multiply_pump(laws[first], 1 + len(others))
            backflow[first] *= 1 + len(others)
            into[others] = first
        head_range = max(np.ptp(system.min_head_m[np.isfinite(system.min_head_m)]), 1.0)
        for group in pipes:
            unmerged = [link for link in group if into[link] == link]
            first, *others = sorted(unmerged, key=lambda link: -system.decision[link])
            for other in (link for link in others if system.decision[link] < 0):
                # Merging drops the trickle through an unbuilt pipe, so it must be too small to move any head.
                law = laws[other, 0]
                shift = 2 * head_range**2 / CLOSED_RESISTANCE / (head_range / law[SCALE]) ** (1 / law[SHAPE])
                if not is_closed[first].any() or (shift < _NEGLIGIBLE_M and not pumps):
                    _add_pipe(laws[first], capacity[:, first], laws[other], capacity[:, other])
                    into[other] = first

    kept = into == links
    sets = len(system.max_flow_m3_s)
    if isinstance(system, FrozenSystem):
        system = replace(system, valves=system.valves[:, kept], direction=system.direction[:, kept])
    return replace(
        system,
        **{name: getattr(system, name)[kept] for name in _BY_LINK},
        laws=laws[kept],
        area_m2=capacity[0, kept],
        max_flow_m3_s=np.ascontiguousarray(capacity[1 : 1 + sets, kept]),
        tolerated_flow_m3_s=np.ascontiguousarray(capacity[1 + sets :, kept]),
        cost=cost[kept],
        backflow_m3_s=backflow[kept],
        regulation=Regulation._make(values[kept] for values in system.regulation),
        speed=np.ascontiguousarray(system.speed[:, kept]),
        merged_into=(np.cumsum(kept) - 1)[into[system.link_of()]],
    )


def _parallel_groups(system: System) -> tuple[list[list[int]], list[list[int]]]:
    """Identical pumps, and pipes under a plain power law, that join the same nodes and are in service together."""
    pumps, pipes = defaultdict(list), defaultdict(list)
    laws = system.laws
    has_power_law = (laws[..., KIND] == POWER_LAW).any(axis=1) & ~laws[..., MINOR].any(axis=1)
    for link, (start, end) in enumerate(zip(system.start.tolist(), system.end.tolist(), strict=True)):
        if system.one_way[link] and laws[link, 0, KIND] >= PUMP_CURVE:
            pumps[start, end, system.decision[link], laws[link].tobytes(), system.speed[:, link].tobytes()].append(link)
        elif not system.one_way[link] and has_power_law[link]:
            pipes[min(start, end), max(start, end), system.speed[:, link].tobytes()].append(link)
    return list(pumps.values()), list(pipes.values())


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
