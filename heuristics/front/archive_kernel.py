"""A Pareto archive: the designs that no other beats in both cost and resilience, in arrays that a kernel can add to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.newton.equations_kernel import copy_into
from wdnopt.jit import inner_kernel, kernel

# Smaller differences are rounding: of sums taken in different orders, and of the solver's tolerance.
SAME_COST, SAME_RESILIENCE = 1e-10, 1e-6


class Archive(NamedTuple):
    """The first `filled` places hold points, by rising cost and resilience. Each has a slot, so no design is moved."""

    filled: Ints  # [1] the number of points
    grain: Floats  # [1] the least area that a point must add, unless it displaces another; see `weightiest`
    least_resilience: float
    cost: Floats  # [place]
    resilience: Floats  # [place]
    slot: Ints  # [place] the places beyond `filled` hold the free slots
    designs: NDArray[np.int16]  # [slot, decision]
    visits: Ints  # [slot] how often its neighbours have been tried


@inner_kernel
def place_after(archive: Archive, cost: float) -> int:
    """The place of the first point that is dearer."""
    return int(np.searchsorted(archive.cost[: archive.filled[0]], cost * (1 + SAME_COST), side="right"))


@inner_kernel
def is_wanted(archive: Archive, cost: float, resilience: float) -> bool:
    if not resilience >= archive.least_resilience:
        return False
    after = place_after(archive, cost)
    if after == 0:
        return True
    gain = resilience - archive.resilience[after - 1]
    if gain <= SAME_RESILIENCE:
        return False
    if after == archive.filled[0] or resilience >= archive.resilience[after]:
        return True
    is_rival = archive.cost[after - 1] >= cost * (1 - SAME_COST)
    return bool(is_rival or gain * (archive.cost[after] - cost) >= archive.grain[0] * archive.cost[after])


@inner_kernel
def _swap(archive: Archive, one: int, other: int) -> None:
    archive.cost[one], archive.cost[other] = archive.cost[other], archive.cost[one]
    archive.resilience[one], archive.resilience[other] = archive.resilience[other], archive.resilience[one]
    archive.slot[one], archive.slot[other] = archive.slot[other], archive.slot[one]


@kernel
def offer(archive: Archive, design: Ints, cost: float, resilience: float) -> bool:
    """Add the design if it is wanted and fits, and drop those that it beats. Return whether it was added."""
    if not is_wanted(archive, cost, resilience):
        return False
    count = archive.filled[0]
    first = place_after(archive, cost)
    if first > 0 and archive.cost[first - 1] >= cost * (1 - SAME_COST):
        first -= 1
    stop = first
    while stop < count and archive.resilience[stop] <= resilience:
        stop += 1
    # It beats the points from `first` to `stop`. Shift the dearer ones, so that they leave it just one place.
    if stop == first:
        if count == len(archive.slot):
            return False
        for place in range(count, first, -1):
            _swap(archive, place, place - 1)
    elif stop > first + 1:
        for place in range(stop, count):
            _swap(archive, place, place - (stop - first - 1))
    archive.filled[0] = count + 1 - (stop - first)
    archive.cost[first], archive.resilience[first] = cost, resilience
    archive.visits[archive.slot[first]] = 0
    copy_into(archive.designs[archive.slot[first]], design)
    return True
