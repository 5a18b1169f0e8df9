"""Simple laws that lie under the true ones, for the pooled periods, whose links have their minima in closed form."""

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.laws import DARCY, KIND, OFFSET, POWER_LAW, PUMP_CURVE, PUMP_TABLE, SCALE, SHAPE
from wdnopt.hydraulics.plain_losses import Losses
from wdnopt.models.sizing.lagrangian.statement.core import LARGE_FLOW_M3_S, Core

_LEAST_FRICTION = 0.027  # below a Reynolds number of 4,000: Dunlop's cubic dips from 0.032 by at most 4/27 of that
_CURVE_POINTS = 400  # a line that is fitted over a pump's curve lies above it by about one part in so many


def quadratic_resistances(core: Core, greatest_flow: Floats, losses: Losses) -> Floats:
    """By link and option, an r such that a pipe loses at least r q^2 up to its greatest flow. Other links have 0.

    A pipe's loss over the square of its flow falls as the flow rises, except in Darcy-Weisbach's transition.
    """
    is_known = _is_pipe(core) & (greatest_flow > 0)
    laws = core.laws[is_known]
    flow = greatest_flow[is_known]
    in_transition = np.where(laws[:, KIND] == DARCY, _LEAST_FRICTION * laws[:, SCALE], np.inf)
    resistance = np.zeros(core.cost.shape)
    resistance[is_known] = np.minimum(losses(laws, flow, np.ones(len(laws))) / flow**2, in_transition)
    return resistance


def own_power_laws(core: Core) -> tuple[Floats, Floats, Bools]:
    """By link and option, r and n of the laws that are r q^n but for a pump's shut-off head or a minor loss.

    The third array says which those are. All others have r = 0 and n = 2.
    """
    is_curve = (core.laws[..., KIND] == PUMP_CURVE) & (~core.may_lose_more & (core.speed > 0))[:, None]
    is_power = is_curve | (_is_pipe(core) & (core.laws[..., KIND] == POWER_LAW))
    exponent = np.where(is_power, core.laws[..., SHAPE], 2.0)
    speed = np.where(is_curve, core.speed[:, None], 1.0)
    return np.where(is_power, core.laws[..., SCALE] * speed ** (2 - exponent), 0.0), exponent, is_power


def power_laws_under(core: Core, greatest_flow: Floats, losses: Losses) -> tuple[Floats, Floats, Floats]:
    """Up to its greatest flow, a link loses at least r q^n - g. Return r and n by link and option, and g by link.

    A pump has the greatest g of any option. All this leaves out what valves and constant-power pumps gain.
    """
    greatest_flow = greatest_flow.clip(None, LARGE_FLOW_M3_S)
    resistance, exponent, is_power = own_power_laws(core)
    resistance = np.where(is_power, resistance, quadratic_resistances(core, greatest_flow, losses))
    gain = np.zeros(len(core.ends))
    for pump in np.flatnonzero(np.isin(core.laws[:, 0, KIND], (PUMP_CURVE, PUMP_TABLE)) & (core.speed > 0)).tolist():
        gains = core.laws[pump, :, OFFSET] * core.speed[pump] ** 2
        for option in np.flatnonzero(~is_power[pump] & np.isfinite(core.cost[pump])).tolist():
            most = max(greatest_flow[pump, option], 1e-9)
            gains[option], resistance[pump, option] = _line_over_curve(core, pump, option, most, losses)
            exponent[pump, option] = 1.0
        gain[pump] = gains.max(where=np.isfinite(core.cost[pump]), initial=0.0)
    return resistance, exponent, gain


def _is_pipe(core: Core) -> Bools:
    return np.isin(core.laws[..., KIND], (POWER_LAW, DARCY)) & ~core.may_lose_more[:, None]


def _line_over_curve(core: Core, pump: int, option: int, greatest_flow: float, losses: Losses) -> tuple[float, float]:
    """The g and r of a line g - r q that lies over a pump's gain: of several such lines, that of the least power.

    The gain falls with the flow, so between two points it is no more than at the first.
    """
    flows = np.linspace(0, greatest_flow, _CURVE_POINTS + 1)
    laws = np.tile(core.laws[pump, option], (_CURVE_POINTS, 1))
    gains = -losses(laws, flows[:-1], np.full(_CURVE_POINTS, core.speed[pump]))
    if core.may_lose_more[pump]:
        gains = gains.clip(0)
    slopes = max(gains[0], 1e-9) / greatest_flow * np.geomspace(0.02, 50, 60)
    heights = (gains + slopes[:, None] * flows[1:]).max(axis=1)
    best = np.argmin((flows * (heights[:, None] - slopes[:, None] * flows)).max(axis=1))
    return float(heights[best]), float(slopes[best])
