"""The units in which a study is shown. All computing is in SI, and so are the figures of result.json."""

from dataclasses import dataclass
from typing import Any, Literal

from wdnopt.files.units import FLOWS_L_S, FOOT_M, PRESSURES_M, US_GALLON_L, Units

UnitsName = Literal["SI", "US"]


@dataclass(frozen=True)
class Unit:
    """Called with a figure in the SI unit that keys use (m, mm, m/s, L/s, m3 or m/km), it gives the text to show."""

    symbol: str
    suffix: str  # of a key or a column
    size: float  # in that SI unit
    pattern: str  # the usual format

    def of(self, value: Any) -> Any:
        """A number or an array, converted from SI."""
        return value / self.size

    def number(self, value: float, pattern: str | None = None) -> str:
        return format(self.of(value), pattern or self.pattern)

    def __call__(self, value: float, pattern: str | None = None) -> str:
        return f"{self.number(value, pattern)} {self.symbol}"


@dataclass(frozen=True)
class DisplayUnits:
    name: UnitsName
    pressure: Unit
    level: Unit  # and head, and elevation
    length: Unit
    diameter: Unit
    velocity: Unit
    flow: Unit
    volume: Unit
    gradient: Unit
    roughness_height: Unit
    price: Unit  # for a length of pipe


SI = DisplayUnits(
    "SI",
    pressure=Unit("m", "m", 1.0, ".2f"),
    level=Unit("m", "m", 1.0, ".2f"),
    length=Unit("m", "m", 1.0, ",.0f"),
    diameter=Unit("mm", "mm", 1.0, "g"),
    velocity=Unit("m/s", "m_s", 1.0, ".2f"),
    flow=Unit("L/s", "l_s", 1.0, ".1f"),
    volume=Unit("m3", "m3", 1.0, ",.1f"),
    gradient=Unit("m/km", "m_km", 1.0, ".2f"),
    roughness_height=Unit("mm", "mm", 1.0, "g"),
    price=Unit("per m", "per_m", 1.0, ",.2f"),
)
US = DisplayUnits(
    "US",
    pressure=Unit("psi", "psi", PRESSURES_M["psi"], ".2f"),
    level=Unit("ft", "ft", FOOT_M, ".2f"),
    length=Unit("ft", "ft", FOOT_M, ",.0f"),
    diameter=Unit("in", "in", 25.4, ".5g"),
    velocity=Unit("ft/s", "ft_s", FOOT_M, ".2f"),
    flow=Unit("gpm", "gpm", FLOWS_L_S["gpm"], ",.0f"),
    volume=Unit("gal", "gal", US_GALLON_L / 1000, ",.0f"),
    gradient=Unit("ft/1000 ft", "ft_kft", 1.0, ".2f"),
    roughness_height=Unit("millifeet", "mft", FOOT_M, "g"),
    price=Unit("per ft", "per_ft", 1 / FOOT_M, ",.2f"),
)
UNITS: dict[str, DisplayUnits] = {units.name: units for units in (SI, US)}


def like_file(units: Units) -> DisplayUnits:
    """The system that a network's file is written in, and in which EPANET shows its run."""
    return SI if units.metric else US
