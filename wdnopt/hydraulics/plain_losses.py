"""The head-loss laws in plain numpy. The checker of certificates uses these, which share no code with the kernels."""

from collections.abc import Callable

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics import laws as law
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE

Losses = Callable[[Floats, Floats, Floats], Floats]  # of rows of laws, each at its flow and pump speed

_LAMINAR, _TURBULENT = 2000.0, 4000.0  # Reynolds numbers
_LEAST_PUMP_FLOW = 1e-12  # m3/s: below it, a pump of constant power gains no more


def losses(laws: Floats, flows: Floats, speeds: Floats) -> Floats:
    """The head loss of each row of laws, at its flow and pump speed."""
    kinds = np.where(speeds == 0, law.CLOSED, laws[:, law.KIND])
    out = np.empty(len(laws))
    for kind in np.unique(kinds):
        own = kinds == kind
        out[own] = _loss(kind, laws[own], flows[own], speeds[own])
    return out


def greatest_gains(laws: Floats, flows: Floats, speeds: Floats, losses_of: Losses = losses) -> Floats:
    """By link, the most head that any of its options gains at this flow, or 0. `laws` is by link and option."""
    links, options, fields = laws.shape
    lifts = np.flatnonzero(laws[:, 0, law.KIND] >= law.PUMP_CURVE)
    own = losses_of(laws[lifts].reshape(-1, fields), flows[lifts].repeat(options), speeds[lifts].repeat(options))
    gains = np.zeros(links)
    gains[lifts] = (-own).reshape(-1, options).max(axis=1, initial=0.0)
    return gains


def _loss(kind: float, laws: Floats, flow: Floats, speed: Floats) -> Floats:
    scale, shape, offset, minor = (laws[:, field] for field in (law.SCALE, law.SHAPE, law.OFFSET, law.MINOR))
    match kind:
        case law.CLOSED:
            return CLOSED_RESISTANCE * flow
        case law.FREE:
            return -offset
        case law.POWER_LAW:
            return scale * flow**shape + minor * flow**2
        case law.DARCY:
            return (_friction(_reynolds(laws, flow).clip(1e-100), shape) * scale + minor) * flow**2
        case law.PUMP_CURVE:
            return speed**2 * (scale * (flow / speed) ** shape - offset)
        case law.PUMP_POWER:
            return -(speed**2) * scale / (flow / speed).clip(_LEAST_PUMP_FLOW)
    rows = np.arange(len(laws))
    at = law.POINTS + 2 * _segment(laws, flow / speed)
    left_flow, left_gain, right_flow, right_gain = (laws[rows, at + field] for field in range(4))
    return -(speed**2) * (left_gain + (right_gain - left_gain) * (flow / speed - left_flow) / (right_flow - left_flow))


def _reynolds(laws: Floats, flow: Floats) -> Floats:
    return 4 * flow / (np.pi * laws[:, law.OFFSET])


def _friction(reynolds: Floats, roughness: Floats) -> Floats:
    """Laminar, or by Swamee and Jain. Between the two lies the cubic that meets each in value and slope."""
    smooth = 5.74 / reynolds.clip(_TURBULENT) ** 0.9
    inner = roughness / 3.7 + smooth
    turbulent = 0.25 / np.log10(inner) ** 2
    x = (reynolds.clip(_LAMINAR, _TURBULENT) - _LAMINAR) / (_TURBULENT - _LAMINAR)
    start = 64 / _LAMINAR
    start_slope = -64 / _LAMINAR
    end_slope = 0.9 * turbulent * smooth / (inner * np.log(inner))
    from_start = (1 - x) ** 2 * (start * (1 + 2 * x) + start_slope * x)
    from_end = x**2 * (turbulent * (3 - 2 * x) - end_slope * (1 - x))
    return np.where(reynolds <= _LAMINAR, 64 / reynolds, from_start + from_end)


def _segment(laws: Floats, flow: Floats) -> np.ndarray:
    """Which segment of a pump's table holds the flow. The first and the last are extended."""
    inner = laws[:, law.POINTS + 2 :: 2]
    return ((inner < flow[:, None]) & (np.arange(inner.shape[1]) < laws[:, [law.SHAPE]] - 2)).sum(axis=1)


def breaks(laws: Floats, speeds: Floats) -> Floats:
    """By row, the flows at which a law changes its formula. A row with fewer than the others has zeros too."""
    of_tables = laws[:, law.POINTS :: 2] * (speeds * (laws[:, law.KIND] == law.PUMP_TABLE))[:, None]
    viscous = np.where(laws[:, law.KIND] == law.DARCY, np.pi / 4 * laws[:, law.OFFSET], 0.0)
    found = np.column_stack([of_tables, _LAMINAR * viscous, _TURBULENT * viscous])
    return found[:, found.any(axis=0)]


def bends_one_way(laws: Floats, low: Floats, high: Floats, speeds: Floats) -> Bools:
    """Whether each law is sure to be convex, or concave, from its low flow to its high one."""
    kind = np.where(speeds == 0, law.CLOSED, laws[:, law.KIND])
    sure = (kind != law.PUMP_POWER) | (low > _LEAST_PUMP_FLOW * speeds)
    at = kind == law.DARCY
    sure[at] = (_reynolds(laws[at], high[at]) <= _LAMINAR) | (_reynolds(laws[at], low[at]) >= _TURBULENT)
    at = kind == law.PUMP_TABLE
    sure[at] = _segment(laws[at], low[at] / speeds[at]) == _segment(laws[at], high[at] / speeds[at])
    return sure
