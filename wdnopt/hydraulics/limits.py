"""The table of limits. Every check of a solved state reads it, and so do the equations.

A limit on pipes reaches searches and bounds as each option's greatest flow, so they need not know its kind.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.files.display_units import DisplayUnits, Unit
from wdnopt.hydraulics.pipe_flow import pipe_flow_m3_s
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.tanks import TankLimits


class Pipes(NamedTuple):
    """Tables by link and option, from which a limit works out the greatest flow."""

    area_m2: Floats  # infinite where the link is not an open pipe
    length_m: Floats  # infinite where it is no pipe at all
    laws: Floats
    own_limits: Mapping[str, Floats] = {}  # by setting: those of the catalogue's rows


@dataclass(frozen=True, eq=False)
class LimitKind:
    key: str  # in results
    setting: str  # the field of Limits, and the key of a problem file
    words: str
    unit: str
    element: ClassVar[str] = "node"  # what a violation belongs to
    is_by_link: ClassVar[bool] = False  # whether its violations are by link, and not by node

    def unit_in(self, units: DisplayUnits) -> Unit:
        """How its figures are shown."""
        known = {"m": units.level, "m/s": units.velocity, "m/km": units.gradient}
        return known.get(self.unit) or Unit(self.unit, "", 1.0, ".3f")

    def amount(self, value: float, units: DisplayUnits) -> str:
        """A margin or a violation in words, as finely as the tolerance."""
        return self.unit_in(units)(value, ".3f")

    def __reduce__(self) -> tuple[Callable[[str], "LimitKind"], tuple[str]]:
        """A row that comes from a worker must be this process's own row, and not a copy of it."""
        return _limit_named, (self.key,)


@dataclass(frozen=True, eq=False)
class PressureLimit(LimitKind):
    sign: int  # 1 for a maximum, -1 for a minimum

    def unit_in(self, units: DisplayUnits) -> Unit:
        return units.pressure


@dataclass(frozen=True, eq=False)
class RatingLimit(PressureLimit):
    """A maximum at both ends of a pipe."""

    element = "pipe"
    is_by_link = True


@dataclass(frozen=True, eq=False)
class PipeLimit(LimitKind):
    """A maximum in every pipe."""

    element = "pipe"
    is_by_link = True
    quantity: int  # what EPANET reports of a link
    length_power: int  # of the file's unit of length in that quantity
    greatest_flow_m3_s: Callable[[Floats, Pipes], Floats]  # given the limit, by link and option
    per_km: bool = False  # the quantity is divided by the pipe's length


@dataclass(frozen=True, eq=False)
class TankLimit(LimitKind):
    """A least level. Its setting is a field of TankLimits."""

    element = "tank"
    at_end_only: bool


@dataclass(frozen=True, eq=False)
class PumpLimit(LimitKind):
    """A greatest count for every pump."""

    element = "pump"
    is_by_link = True

    def unit_in(self, units: DisplayUnits) -> Unit:
        return Unit(self.unit, "", 1.0, ".0f")

    def amount(self, value: float, units: DisplayUnits) -> str:
        return self.unit_in(units)(value)


MIN_PRESSURE = PressureLimit("min_pressure", "min_pressure_m", "minimum pressure", "m", -1)
MAX_PRESSURE = PressureLimit("max_pressure", "max_pressure_m", "maximum pressure", "m", 1)
RATING = RatingLimit("rating", "rating_m", "pressure rating", "m", 1)
MAX_VELOCITY = PipeLimit(
    "max_velocity",
    "max_velocity_m_s",
    "maximum velocity",
    "m/s",
    en.VELOCITY,
    1,
    lambda most, pipes: most * pipes.area_m2,
)
MAX_HEAD_LOSS = PipeLimit(
    "max_head_loss",
    "max_head_loss_m_km",
    "maximum head loss",
    "m/km",
    en.HEADLOSS,
    1,
    lambda most, pipes: pipe_flow_m3_s(pipes.laws, most * pipes.length_m / 1000),
    per_km=True,
)
PIPE_LIMITS = (MAX_VELOCITY, MAX_HEAD_LOSS)
TANK_LIMITS = (
    TankLimit("end_level", "end_level_m", "end level", "m", True),
    TankLimit("min_level", "min_level_m", "minimum level", "m", False),
)
MIN_RESILIENCE = LimitKind("min_resilience", "resilience", "minimum resilience", "percentage points")
MAX_PUMP_STARTS = PumpLimit("max_pump_starts", "max_pump_starts_per_day", "limit on starts", "a day")
LIMITS: dict[str, LimitKind] = {
    kind.key: kind
    for kind in (MIN_PRESSURE, MAX_PRESSURE, RATING, *PIPE_LIMITS, *TANK_LIMITS, MIN_RESILIENCE, MAX_PUMP_STARTS)
}


def _limit_named(key: str) -> LimitKind:
    return LIMITS[key]


def least_levels_m(tanks: TankLimits | None, is_last: bool) -> dict[TankLimit, Floats]:
    """By node, each limit on tanks that is set and holds in an ordinary period: the last, or any other."""
    if tanks is None:
        return {}
    holding = {kind: getattr(tanks, kind.setting) for kind in TANK_LIMITS if is_last or not kind.at_end_only}
    return {kind: levels for kind, levels in holding.items() if np.isfinite(levels).any()}


class LimitSet(NamedTuple):
    """The limits on pipes in one scenario."""

    settings: tuple[float, ...]  # of each of PIPE_LIMITS; infinite where none is set
    has_own_limits: bool  # the catalogue's rows add theirs, as they do in the ordinary periods

    @classmethod
    def of(cls, scenario: Scenario) -> "LimitSet":
        return cls(tuple(getattr(scenario.limits, kind.setting) for kind in PIPE_LIMITS), scenario.name is None)


def greatest_flow_m3_s(limits: LimitSet, pipes: Pipes, allowance: float = 0.0) -> Floats:
    """By link and option, the most that these limits let it carry, with each of them raised by `allowance`."""
    flow = np.full(pipes.area_m2.shape, np.inf)
    for kind, setting in zip(PIPE_LIMITS, limits.settings, strict=True):
        own = pipes.own_limits.get(kind.setting, np.inf) if limits.has_own_limits else np.inf
        if np.isfinite(most := np.broadcast_to(np.minimum(setting, own), flow.shape)).any():
            flow = np.minimum(flow, kind.greatest_flow_m3_s(most + allowance, pipes))
    return np.where(np.isfinite(pipes.area_m2), flow, np.inf)
