"""Limits on pressures, on pipes and on pumps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from wdnopt.arrays import Floats, freeze

# A limit counts as met within 1 mm of head, 1 mm/s or 1 mm/km. Lower bounds cover every design within this.
TOLERANCE = 1e-3
# Our own designs must do a little better, so that any other careful run of EPANET accepts them too.
ACCEPTED_SHORTFALL = 0.9 * TOLERANCE
DAY_S = 86_400


@dataclass(frozen=True)
class Resilience:
    """The index to measure, and the least that it may be in any period or load case. Zero is no limit."""

    index: str = "network"  # or "todini"
    at_least: float = 0.0

    @property
    def weighs_uniformity(self) -> bool:
        return self.index == "network"


@dataclass(frozen=True, eq=False)
class Limits:
    """Pressures are by node. Each further number is a limit on links, named as its key. Infinite is no limit.

    A limit on pipes is one number as the problem states it, and by link once a design adds its catalogue's limits.
    """

    min_pressure_m: Floats
    max_pressure_m: Floats
    max_velocity_m_s: Floats | float = math.inf
    max_head_loss_m_km: Floats | float = math.inf
    resilience: Resilience | None = None  # that of the ordinary periods holds in the load cases too
    rating_m: Floats | float = math.inf  # by link, those of a design's pipes. They too hold in the load cases
    max_pump_starts_per_day: float = math.inf  # of each pump, in the ordinary periods

    def __post_init__(self) -> None:
        freeze(self)

    @classmethod
    def none(cls, nodes: int) -> "Limits":
        return cls(np.full(nodes, -np.inf), np.full(nodes, np.inf))

    def with_pressures(self, least_m: Floats, greatest_m: Floats) -> "Limits":
        return replace(self, min_pressure_m=least_m, max_pressure_m=greatest_m)
