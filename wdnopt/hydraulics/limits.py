"""The table of limits. Every check of a solved state reads it, and so do the equations.

A limit on pipes reaches searches and bounds as each option's greatest flow, so they need not know its kind.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.problems.limits import Limits
from wdnopt.problems.tanks import TankLimits


class Pipes(NamedTuple):
    """Tables by link and option, from which a limit works out the greatest flow."""

    area_m2: Floats  # infinite where the link is not an open pipe
    length_m: Floats
    laws: Floats


@dataclass(frozen=True, eq=False)
class LimitKind:
    key: str  # in results
    setting: str  # the field of Limits, and the key of a problem file
    words: str
    unit: str


@dataclass(frozen=True, eq=False)
class PressureLimit(LimitKind):
    sign: int  # 1 for a maximum, -1 for a minimum


@dataclass(frozen=True, eq=False)
class PipeLimit(LimitKind):
    """A maximum in every pipe."""

    quantity: int  # what EPANET reports of a link
    length_power: int  # of the file's unit of length in that quantity
    greatest_flow_m3_s: Callable[[float, Pipes], Floats]


@dataclass(frozen=True, eq=False)
class TankLimit(LimitKind):
    """A least level. Its setting is a field of TankLimits."""

    at_end_only: bool


MIN_PRESSURE = PressureLimit("min_pressure", "min_pressure_m", "minimum pressure", "m", -1)
MAX_PRESSURE = PressureLimit("max_pressure", "max_pressure_m", "maximum pressure", "m", 1)
MAX_VELOCITY = PipeLimit(
    "max_velocity",
    "max_velocity_m_s",
    "maximum velocity",
    "m/s",
    en.VELOCITY,
    1,
    lambda most, pipes: most * pipes.area_m2,
)
PIPE_LIMITS = (MAX_VELOCITY,)
TANK_LIMITS = (
    TankLimit("end_level", "end_level_m", "end level", "m", True),
    TankLimit("min_level", "min_level_m", "minimum level", "m", False),
)
LIMITS: dict[str, LimitKind] = {kind.key: kind for kind in (MIN_PRESSURE, MAX_PRESSURE, *PIPE_LIMITS, *TANK_LIMITS)}


def least_levels_m(tanks: TankLimits | None, is_last: bool) -> dict[TankLimit, Floats]:
    """By node, each limit on tanks that is set and holds in an ordinary period: the last, or any other."""
    if tanks is None:
        return {}
    holding = {kind: getattr(tanks, kind.setting) for kind in TANK_LIMITS if is_last or not kind.at_end_only}
    return {kind: levels for kind, levels in holding.items() if np.isfinite(levels).any()}


def pipe_settings(limits: Limits) -> tuple[float, ...]:
    """The value of each limit on pipes. It is infinite where none is set."""
    return tuple(getattr(limits, kind.setting) for kind in PIPE_LIMITS)


def greatest_flow_m3_s(settings: tuple[float, ...], pipes: Pipes, room: float = 0.0) -> Floats:
    """By link and option, the most that these limits let it carry, with each of them raised by `room`."""
    flows = (
        kind.greatest_flow_m3_s(most + room, pipes)
        for kind, most in zip(PIPE_LIMITS, settings, strict=True)
        if most < np.inf
    )
    return np.where(np.isfinite(pipes.area_m2), np.min([np.full(pipes.area_m2.shape, np.inf), *flows], axis=0), np.inf)
