"""Polygons that enclose a head-loss curve over an interval of flows. All relaxations share them."""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.head_loss import LAMINAR_LIMIT, TURBULENT_LIMIT, head_loss
from wdnopt.hydraulics.laws import DARCY, KIND, OFFSET, POINTS, PUMP_TABLE, SHAPE
from wdnopt.jit import inner_kernel, kernel


class Corners(NamedTuple):
    """Corners of polygons, with flows and losses as magnitudes.

    Every point of the curve is a convex combination of the corners whose reach includes its flow,
    and the same combination of `power` is at most flow times loss there.
    """

    piece: Ints  # the caller's label
    flow: Floats
    loss: Floats
    power: Floats
    reach_low: Floats
    reach_high: Floats


def empty_corners(pieces: int, cells: int, laws: Floats) -> Corners:
    """Room for `pieces` intervals under any of these laws."""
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
    out: Corners, at: int, flow: float, loss: float, anchor: tuple[float, float], reach: tuple[float, float]
) -> int:
    out.flow[at], out.loss[at] = flow, loss
    # The curve rises, so (q - q0)(h - h0) >= 0 for any point (q0, h0) on it: a plane under q h.
    out.power[at] = anchor[1] * flow + anchor[0] * (loss - anchor[1])
    out.reach_low[at], out.reach_high[at] = reach
    return at + 1


@kernel
def enclose(law: Floats, speed: float, low: float, high: float, cells: int, out: Corners, at: int) -> int:
    """Append the corners for flows from `low` to `high`, in about `cells` cells. Return the next free place."""
    straight = law[KIND] == PUMP_TABLE
    step = (high - low) / (1 if high - low <= 1e-7 * high else cells)
    left, first = low, True
    left_loss, left_slope = head_loss(law, left, speed)
    while first or left < high:
        right = min(high if left + 1.5 * step >= high else left + step, next_break(law, left, speed))
        right_loss, right_slope = head_loss(law, right, speed)
        middle = (left + right) / 2
        anchor, reach = (middle, head_loss(law, middle, speed)[0]), (left, right)
        _put(out, at, left, left_loss, anchor, reach)
        if first:
            at += 1
        else:  # neighbouring cells share a corner
            out.power[at - 1], out.reach_high[at - 1] = min(out.power[at - 1], out.power[at]), right
        if law[KIND] == DARCY and LAMINAR_LIMIT < middle / law[OFFSET] < TURBULENT_LIMIT:
            # The transitional regime bends both ways; a rising curve stays inside its box.
            at = _put(out, at, left, right_loss, anchor, reach)
            at = _put(out, at, right, left_loss, anchor, reach)
        elif not straight and abs(right_slope - left_slope) > 1e-9 * abs(right_slope):
            # A convex or concave curve lies between its chord and its two end tangents.
            run = (right_slope * (right - left) - (right_loss - left_loss)) / (right_slope - left_slope)
            run = min(max(run, 0.0), right - left)
            at = _put(out, at, left + run, left_loss + left_slope * run, anchor, reach)
        if right > left:
            at = _put(out, at, right, right_loss, anchor, reach)
        left, left_loss, left_slope, first = right, right_loss, right_slope, False
    return at


@inner_kernel
def add_level(low: float, high: float, loss: float, out: Corners, at: int) -> int:
    """Append corners at this loss and the two flows: one side of a shut link's box, or a throttling valve's ceiling."""
    at = _put(out, at, low, loss, (low, loss), (low, high))
    return _put(out, at, high, loss, (high, loss), (low, high)) if high > low else at
