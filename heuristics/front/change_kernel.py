"""Draws a change of design.

Network resilience rewards pipes of one diameter at a junction, so a good design is made of stretches and districts of
one size, and a change of one pipe inside such a stretch loses at both its ends. Many changes therefore take several
adjacent pipes at once. A *graft* copies, from another point of the front, one connected patch of the pipes in which
the two differ. That carries an improvement of one district along the front.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Ints
from wdnopt.heuristics.draws_kernel import any_of, below, sizes_to_move
from wdnopt.heuristics.front.archive_kernel import Archive
from wdnopt.jit import inner_kernel

# One uniform draw picks the kind of change by these marks, and the rest are grafts. All by trial.
_SINGLE_BELOW, _PAIR_BELOW, _PATH_BELOW, _PATCH_BELOW = 0.45, 0.7, 0.86, 0.98
_FURTHER_ODDS = 0.2  # the odds of going one more size
_JUMP_ODDS = 0.04  # the odds of going to any size at all, as in choking a main
_NEAR_PARTNER = 0.6  # the odds that the second of a pair is adjacent to the first
_DRAWS = 20  # in search of a pipe in which a graft's donor differs


class Change(NamedTuple):
    """Space for a list of changed decisions. Functions take its length as `count`."""

    decisions: Ints  # [decision]
    options: Ints  # [decision] the option that each listed decision does not have at present
    is_listed: Bools  # [decision] false between calls


class Neighbourhood(NamedTuple):
    """What changes may be drawn from."""

    option_count: Ints  # [decision]
    adjacent_start: Ints  # [decision + 1] where each decision's neighbours begin
    adjacent: Ints  # [pair] decisions that share a node, grouped by the first
    region: Ints  # the decisions that changes start from


@inner_kernel
def _any_neighbour(around: Neighbourhood, decision: int) -> int:
    """The decision itself if it has none."""
    first, stop = around.adjacent_start[decision], around.adjacent_start[decision + 1]
    return any_of(around.adjacent[first:stop]) if stop > first else decision


@inner_kernel
def _listed(change: Change, count: int, decision: int) -> int:
    change.decisions[count] = decision
    change.is_listed[decision] = True
    return count + 1


@inner_kernel
def _path(around: Neighbourhood, design: Ints, change: Change, most: int, is_one_size: bool) -> int:
    """Extend the list from its first decision by a random walk."""
    count = 1
    for _ in range(3 * most):
        last = change.decisions[count - 1]
        other = _any_neighbour(around, last)
        if count < most and not change.is_listed[other] and not (is_one_size and design[other] != design[last]):
            count = _listed(change, count, other)
    return count


@inner_kernel
def _patch(around: Neighbourhood, design: Ints, change: Change, most: int, archive: Archive, donor: int) -> int:
    """Extend the list breadth first: over pipes that differ from the donor's slot or, at -1, of the first's size."""
    count = 1
    done = 0
    while done < count < most:
        decision = change.decisions[done]
        done += 1
        for other in around.adjacent[around.adjacent_start[decision] : around.adjacent_start[decision + 1]]:
            belongs = design[other] == design[decision] if donor < 0 else design[other] != archive.designs[donor, other]
            if belongs and not change.is_listed[other]:
                count = _listed(change, count, other)
    return count


@inner_kernel
def _graft(around: Neighbourhood, design: Ints, change: Change, archive: Archive, place: int) -> int:
    """The donor is any number of places away, with like odds for each order of magnitude."""
    place += int(archive.filled[0] ** np.random.random()) * (2 * below(2) - 1)
    if not 0 <= place < archive.filled[0]:
        return 0
    donor = archive.slot[place]
    for _ in range(_DRAWS):
        first = any_of(around.region)
        if design[first] != archive.designs[donor, first]:
            _listed(change, 0, first)
            count = _patch(around, design, change, len(design), archive, donor)
            for at in range(count):
                change.options[at] = archive.designs[donor, change.decisions[at]]
            return count
    return 0


@inner_kernel
def _resized(around: Neighbourhood, design: Ints, change: Change, archive: Archive, draw: float) -> int:
    """List one pipe, a pair, a path or a patch, as `draw` says, and give them other sizes."""
    first = any_of(around.region)
    direction = 2 * below(2) - 1
    count = _listed(change, 0, first)
    stride = direction * sizes_to_move(_FURTHER_ODDS)
    if np.random.random() < _JUMP_ODDS:
        stride = below(around.option_count[first]) - design[first]
    if _SINGLE_BELOW <= draw < _PAIR_BELOW:  # one up and the other down
        is_near = np.random.random() < _NEAR_PARTNER
        second = _any_neighbour(around, first) if is_near else any_of(around.region)
        if second != first:
            count = _listed(change, 1, second)
            change.options[1] = design[second] - direction * sizes_to_move(_FURTHER_ODDS)
        change.options[0] = design[first] + stride
        return count
    most = min(int(2 / (1 - np.random.random())), len(design))  # so a list is longer than n with odds of 2 in n
    if _PAIR_BELOW <= draw < _PATH_BELOW:
        count = _path(around, design, change, most, below(2) == 0)
    elif draw >= _PATH_BELOW:
        count = _patch(around, design, change, most, archive, -1)
    # All move by the same number of sizes, or all take the size of a pipe beside them.
    beside = design[_any_neighbour(around, change.decisions[below(count)])]
    is_levelled = below(3) == 0 and (count > 1 or beside != design[first])
    for at in range(count):
        change.options[at] = beside if is_levelled else design[change.decisions[at]] + stride
    return count


@inner_kernel
def draw_change(around: Neighbourhood, design: Ints, change: Change, archive: Archive, place: int) -> int:
    """Fill in the change, and return its length. `place` is where the design would stand, or -1 for no grafts."""
    draw = np.random.random()
    if draw < _PATCH_BELOW or place < 0:
        listed = _resized(around, design, change, archive, draw)
    else:
        listed = _graft(around, design, change, archive, place)
    count = 0
    for at in range(listed):
        decision = change.decisions[at]
        option = min(max(change.options[at], 0), around.option_count[decision] - 1)
        change.is_listed[decision] = False
        if option != design[decision]:
            change.decisions[count], change.options[count] = decision, option
            count += 1
    return count
