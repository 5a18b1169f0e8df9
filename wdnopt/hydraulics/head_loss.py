"""EPANET's head-loss laws, compiled: the loss at a flow, and the flow at a loss.

A `law` is one row of numbers, as `laws.py` lays it out. Flows are in m3/s and never negative, and losses in metres.
Every law rises with the flow; a pump's loss is minus its gain. Darcy-Weisbach has three regimes, as in EPANET:
laminar up to a Reynolds number of 2,000, Swamee and Jain's formula from 4,000, and Dunlop's cubic between them.
"""

import math

from wdnopt.arrays import Floats
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE
from wdnopt.hydraulics.laws import (
    CLOSED,
    DARCY,
    FREE,
    KIND,
    MINOR,
    OFFSET,
    POINTS,
    POWER_LAW,
    PUMP_CURVE,
    PUMP_POWER,
    SCALE,
    SHAPE,
)
from wdnopt.jit import inner_kernel, kernel

LAMINAR_LIMIT = 500 * math.pi  # flow over (viscosity x diameter) at Reynolds number 2,000
TURBULENT_LIMIT = 1000 * math.pi  # and at 4,000
LOG_FACTOR = -2 / math.log(10)  # turns a natural logarithm into the -2 log10 of Swamee and Jain's formula
SWAMEE_JAIN = 5.74 * (math.pi / 4) ** 0.9  # their 5.74 / Re^0.9 is this over the scaled flow^0.9
_AT_4000 = 5.74 / 4000**0.9  # that term where turbulent flow begins
_LEAST_PUMP_FLOW = 1e-12  # m3/s: some pumps' formulas have no value at zero flow


@kernel
def transition_cubic(roughness: float) -> tuple[float, float, float, float]:
    """Dunlop's friction factor, in powers of Re / 2000. It joins the laminar and turbulent laws in value and slope."""
    inner = roughness / 3.7 + _AT_4000
    root = LOG_FACTOR * math.log(inner)
    end = 1 / (root * root)
    bend = (2 + 1.8 * LOG_FACTOR * _AT_4000 / (inner * root)) * end
    return 7 * end - bend, 0.128 - 17 * end + 2.5 * bend, -0.128 + 13 * end - 2 * bend, 0.032 - 3 * end + 0.5 * bend


@inner_kernel
def _friction(scaled_flow: float, roughness: float) -> tuple[float, float]:
    """The friction factor beyond laminar flow, and flow times its derivative.

    `scaled_flow` is flow over (viscosity x diameter), and `roughness` is relative to the diameter.
    """
    if scaled_flow >= TURBULENT_LIMIT:
        smooth = SWAMEE_JAIN * scaled_flow**-0.9
        inner = roughness / 3.7 + smooth
        root = LOG_FACTOR * math.log(inner)
        factor = 1 / (root * root)
        return factor, 1.8 * factor * smooth * LOG_FACTOR / (inner * root)
    constant, linear, square, cube = transition_cubic(roughness)
    x = scaled_flow / LAMINAR_LIMIT
    return constant + x * (linear + x * (square + x * cube)), x * (linear + x * (2 * square + 3 * x * cube))


@inner_kernel
def _pump_loss(law: Floats, flow: float) -> tuple[float, float]:
    """Minus a pump's gain at full speed, and its slope. A table's first and last segments are extended."""
    if law[KIND] == PUMP_CURVE:
        rate = law[SCALE] * max(flow, _LEAST_PUMP_FLOW) ** (law[SHAPE] - 1)
        return rate * flow - law[OFFSET], law[SHAPE] * rate
    if law[KIND] == PUMP_POWER:
        flow = max(flow, _LEAST_PUMP_FLOW)
        return -law[SCALE] / flow, law[SCALE] / (flow * flow)
    at = POINTS
    while at < POINTS + 2 * (law[SHAPE] - 2) and law[at + 2] < flow:
        at += 2
    slope = (law[at + 1] - law[at + 3]) / (law[at + 2] - law[at])
    return slope * (flow - law[at]) - law[at + 1], slope


@kernel
def head_loss(law: Floats, flow: float, speed: float) -> tuple[float, float]:
    """The loss at a flow of zero or more, and its slope. `speed` is a pump's; 0 closes any link."""
    kind = law[KIND]
    if kind == CLOSED or speed == 0:
        return CLOSED_RESISTANCE * flow, CLOSED_RESISTANCE
    if kind == POWER_LAW:
        rate = law[SCALE] * flow ** (law[SHAPE] - 1)
        return (rate + law[MINOR] * flow) * flow, law[SHAPE] * rate + 2 * law[MINOR] * flow
    if kind == DARCY:
        if flow <= LAMINAR_LIMIT * law[OFFSET]:
            rate = 16 * math.pi * law[OFFSET] * law[SCALE]
            return (rate + law[MINOR] * flow) * flow, rate + 2 * law[MINOR] * flow
        factor, change = _friction(flow / law[OFFSET], law[SHAPE])
        rate = (factor * law[SCALE] + law[MINOR]) * flow
        return rate * flow, 2 * rate + change * law[SCALE] * flow
    if kind == FREE:
        return -law[OFFSET], 0.0
    loss, slope = _pump_loss(law, flow / speed)  # the affinity laws
    return speed * speed * loss, speed * slope


@kernel
def flow_at(law: Floats, loss: float, speed: float) -> float:
    """The greatest flow that loses no more than `loss`, to twelve digits. It is 0 where none does."""
    kind = law[KIND]
    if kind == CLOSED or speed == 0:
        return max(loss, 0.0) / CLOSED_RESISTANCE
    if kind == FREE:
        return math.inf if loss >= -law[OFFSET] else 0.0
    if kind == PUMP_POWER:
        return -law[SCALE] * speed**3 / loss if loss < 0 else math.inf
    if loss == math.inf:
        return math.inf
    if loss <= head_loss(law, 0.0, speed)[0]:
        return 0.0
    if kind == POWER_LAW and law[MINOR] == 0:
        return (loss / law[SCALE]) ** (1 / law[SHAPE])
    # The rest have no inverse in closed form. Start from a typical friction factor, or from a typical flow.
    low = 0.0
    high = math.inf
    flow = math.sqrt(loss / (0.02 * law[SCALE])) if kind == DARCY else 0.05
    for _ in range(200):  # Newton's method, kept inside a bracket
        value, slope = head_loss(law, flow, speed)
        step = (loss - value) / slope
        if abs(step) <= 1e-13 * flow:
            break
        low, high = (flow, high) if value < loss else (low, flow)
        flow = flow + step if low < flow + step < high else min((low + high) / 2, 4 * flow)
    return flow
