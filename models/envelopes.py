"""Polygons that enclose a head-loss curve over an interval of flows. All relaxations share them.

The interval is cut into a few cells, within each of which the law keeps one formula. There the curve is convex or
concave, so it lies in the triangle of its chord and its two end tangents. The triangles' corners become the columns
of the vertex LP. The kernels append corners to arrays that the caller has made, and return the next free place.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.head_loss import LAMINAR_LIMIT, TURBULENT_LIMIT, head_loss
from wdnopt.hydraulics.laws import DARCY, KIND, OFFSET, POINTS, PUMP_TABLE, SHAPE
from wdnopt.jit import inner_kernel, kernel

_NARROW = 1e-7  # an interval narrower than this share of its flow gets one cell
_LAST_CELL = 1.5  # the last cell may be this many steps wide, so that rounding leaves no sliver after it
_PARALLEL = 1e-9  # tangents whose slopes differ by a smaller share than this have no useful crossing


class Corners(NamedTuple):
    """Corners of polygons. Each array is by corner, and flows and losses are magnitudes.

    Every point of the curve is a convex combination of the corners whose cells include its flow,
    and the same combination of `power` is at most flow times loss there.
    """

    piece: Ints  # the piece that the corner belongs to; the caller fills it in
    flow: Floats  # m3/s
    loss: Floats  # m
    power: Floats  # m4/s
    cell_low: Floats  # m3/s: the least flow in the cells that have this corner
    cell_high: Floats  # m3/s: the greatest


def empty_corners(pieces: int, cells: int, laws: Floats) -> Corners:
    """Space for `pieces` intervals under any of these laws."""
    # Each cell adds two corners, and each point of a pump's table can add a cell. The other 11 are for the first
    # corner, Darcy-Weisbach's changes of regime and boxes, and a throttling valve's greatest loss.
    size = pieces * (2 * (cells + (laws.shape[-1] - POINTS) // 2) + 11)
    return Corners(np.empty(size, dtype=np.int64), *np.empty((5, size)))


@kernel
def next_break(law: Floats, flow: float, speed: float) -> float:
    """The next flow at which the law changes its formula."""
    if law[KIND] == DARCY:
        for limit in (LAMINAR_LIMIT, TURBULENT_LIMIT):
            if flow < limit * law[OFFSET]:
                return float(limit * law[OFFSET])
    elif law[KIND] == PUMP_TABLE:
        for point in range(1, int(law[SHAPE]) - 1):
            if flow < speed * law[POINTS + 2 * point]:
                return float(speed * law[POINTS + 2 * point])
    return math.inf


@inner_kernel
def _put(
    out: Corners, at: int, flow: float, loss: float, anchor: tuple[float, float], cell: tuple[float, float]
) -> int:
    """Write one corner. `anchor` is the flow and loss of a point on the curve, and `cell` the flows of the cell."""
    out.flow[at], out.loss[at] = flow, loss
    # The curve rises, so (q - q0)(h - h0) >= 0 for any point (q0, h0) on it: a plane under q h.
    out.power[at] = anchor[1] * flow + anchor[0] * (loss - anchor[1])
    out.cell_low[at], out.cell_high[at] = cell
    return at + 1


@kernel
def enclose(law: Floats, speed: float, low: float, high: float, cells: int, out: Corners, at: int) -> int:
    """Append the corners for flows from `low` to `high`, in about `cells` cells. Return the next free place."""
    straight = law[KIND] == PUMP_TABLE
    step = (high - low) / (1 if high - low <= _NARROW * high else cells)
    left = low
    first = True
    left_loss, left_slope = head_loss(law, left, speed)
    while first or left < high:
        right = min(high if left + _LAST_CELL * step >= high else left + step, next_break(law, left, speed))
        right_loss, right_slope = head_loss(law, right, speed)
        middle = (left + right) / 2
        anchor = (middle, head_loss(law, middle, speed)[0])
        cell = (left, right)
        _put(out, at, left, left_loss, anchor, cell)
        if first:
            at += 1
        else:  # neighbouring cells share a corner
            out.power[at - 1] = min(out.power[at - 1], out.power[at])
            out.cell_high[at - 1] = right
        if law[KIND] == DARCY and LAMINAR_LIMIT < middle / law[OFFSET] < TURBULENT_LIMIT:
            # The transitional regime bends both ways; a rising curve stays inside its box.
            at = _put(out, at, left, right_loss, anchor, cell)
            at = _put(out, at, right, left_loss, anchor, cell)
        elif not straight and abs(right_slope - left_slope) > _PARALLEL * abs(right_slope):
            # A convex or concave curve lies between its chord and its two end tangents.
            run = (right_slope * (right - left) - (right_loss - left_loss)) / (right_slope - left_slope)
            run = min(max(run, 0.0), right - left)
            at = _put(out, at, left + run, left_loss + left_slope * run, anchor, cell)
        if right > left:
            at = _put(out, at, right, right_loss, anchor, cell)
        left, left_loss, left_slope = right, right_loss, right_slope
        first = False
    return at


@inner_kernel
def add_constant_loss(low: float, high: float, loss: float, out: Corners, at: int) -> int:
    """Append a corner at each of the two flows, both with this loss.

    They are one side of a shut link's box, or the most that a link with a throttling valve can lose.
    """
    at = _put(out, at, low, loss, (low, loss), (low, high))
    return _put(out, at, high, loss, (high, loss), (low, high)) if high > low else at
