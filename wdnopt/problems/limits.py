"""Pressure and velocity limits."""

from dataclasses import dataclass

from wdnopt.arrays import Floats, freeze

# A limit counts as met within 1 mm of head or 1 mm/s. Lower bounds cover every design within this.
TOLERANCE = 1e-3
# Our own designs must do a little better, so that any other careful run of EPANET accepts them too.
ACCEPTED_SHORTFALL = 0.9 * TOLERANCE


@dataclass(frozen=True, eq=False)
class Limits:
    """Pressures are by node, and infinite where there is no limit."""

    min_pressure_m: Floats
    max_pressure_m: Floats
    max_velocity_m_s: float

    def __post_init__(self) -> None:
        freeze(self)
