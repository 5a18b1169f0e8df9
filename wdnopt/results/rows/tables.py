"""Tables whose columns are named for their units, and their conversion to a study's units."""

import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

from wdnopt.files.display_units import SI, DisplayUnits, Unit
from wdnopt.files.network import HeadLoss

_PRESSURE = re.compile(r"pressure|rating|margin|azp|setting")  # of the columns in metres, these are pressures
_DIGITS = 7  # of a converted figure, so that 914.4 mm is 36 in


class Table(NamedTuple):
    """A column is named as a key is, such as "diameter_mm". After a space, a name may go on to say of what."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    @classmethod
    def of(cls, rows: Sequence[Any], keeps_empty: bool = False) -> "Table":
        """Of dataclass rows, of which there is at least one. An optional column that no row fills is left out."""
        header = [
            field.name
            for field in fields(rows[0])
            if keeps_empty or field.default is not None or any(getattr(row, field.name) is not None for row in rows)
        ]
        return cls(header, [[getattr(row, name) for name in header] for row in rows])

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]

    def converted(self, units: DisplayUnits, head_loss: str | None) -> "Table":
        """From SI. `head_loss` names the network's law, which says what a roughness is."""
        if units is SI:
            return self
        header, by_column = zip(*(_column(name, units, head_loss) for name in self.header), strict=True)
        rows = [[_converted(*pair) for pair in zip(row, by_column, strict=True)] for row in self.rows]
        return Table(header, rows)


def roughness_unit(units: DisplayUnits, head_loss: str | None) -> Unit | None:
    """Only Darcy-Weisbach's roughness has one."""
    return units.roughness_height if head_loss == HeadLoss.DARCY_WEISBACH.words else None


def _column(name: str, units: DisplayUnits, head_loss: str | None) -> tuple[str, Unit | None]:
    key, space, of_what = name.partition(" ")
    if key == "roughness" and (unit := roughness_unit(units, head_loss)):
        return f"roughness_{unit.suffix}", unit
    if key in ("new_pipes", "pressure_valves"):  # of a point of design-for-control: diameters and settings by id
        unit = units.diameter if key == "new_pipes" else units.pressure
        return f"{key}_{unit.suffix}", unit
    for ending, unit in (
        ("_per_m", units.price),
        ("_m_km", units.gradient),
        ("_m_s", units.velocity),
        ("_l_s", units.flow),
        ("_mm", units.diameter),
        ("_m", units.pressure if _PRESSURE.search(key) else units.level),
    ):
        if key.endswith(ending):
            return f"{key.removesuffix(ending)}_{unit.suffix}{space}{of_what}", unit
    return name, None


def _converted(value: Any, unit: Unit | None) -> Any:
    if unit is None or value is None:
        return value
    if isinstance(value, dict):
        return {key: _converted(item, unit) for key, item in value.items()}
    if isinstance(value, list):
        return [_converted(item, unit) for item in value]
    return float(f"{unit.of(value):.{_DIGITS}g}")


def xml_text(text: str) -> str:
    """XML cannot hold most control characters. As in Excel, they become _x0001_, and such text is escaped."""
    return re.sub(
        r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)", lambda found: f"_x{ord(found[0]):04X}_", text
    )
