"""The figures of a starter problem: round ones that are usual in each system of units."""

from typing import NamedTuple

from wdnopt.files.display_units import SI, US, DisplayUnits


class Usual(NamedTuple):
    """All are in `units`. An exception to a limit is today's figure with such a margin."""

    units: DisplayUnits
    currency: str
    sizes: tuple[int, ...]
    size_step: int  # beyond the last of those
    min_pressure: int
    max_pressure: int
    max_velocity: int
    self_cleansing: float
    fire_flow: int
    fire_pressure: int
    fire_velocity: int
    margin_below: float  # in pressure, as is the next
    margin_above: float
    margin_in_velocity: float
    margin_in_tanks: float


USUAL = {
    "SI": Usual(
        SI,
        currency="EUR",
        sizes=(50, 80, 100, 150, 200, 250, 300, 400, 500, 600, 800, 1000),
        size_step=200,
        min_pressure=20,
        max_pressure=80,
        max_velocity=2,
        self_cleansing=0.4,
        fire_flow=16,
        fire_pressure=14,
        fire_velocity=3,
        margin_below=0.5,
        margin_above=2.0,
        margin_in_velocity=0.05,
        margin_in_tanks=0.05,
    ),
    "US": Usual(
        US,
        currency="USD",
        sizes=(2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 30, 36),
        size_step=12,
        min_pressure=35,
        max_pressure=120,
        max_velocity=7,
        self_cleansing=1.3,
        fire_flow=1000,
        fire_pressure=20,
        fire_velocity=10,
        margin_below=0.7,
        margin_above=3.0,
        margin_in_velocity=0.15,
        margin_in_tanks=0.15,
    ),
}
