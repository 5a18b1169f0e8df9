"""Price lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wdnopt.arrays import Floats, freeze
from wdnopt.errors import InputError
from wdnopt.files.display_units import SI, US, DisplayUnits
from wdnopt.files.frames import Frame, TableSource
from wdnopt.files.network import HeadLoss, Network
from wdnopt.files.tables import Reading, Row
from wdnopt.problems.options import BUILD, ROW_LIMITS, Option
from wdnopt.problems.reading import ratings
from wdnopt.problems.reading.catalogue_table import PLAUSIBLE_ROUGHNESS, table_rows
from wdnopt.problems.reading.columns import TOTALS
from wdnopt.problems.reading.spec import Id, Number, Positive, Spec, validated
from wdnopt.problems.study import PriceRow

MAX_SIZES = 200
_RATING_UNITS = ("m", "bar", "psi", "kpa", "mpa")

CatalogueSource = str | TableSource | Sequence[Sequence[float] | Mapping[str, Any]]


class _RowSpec(Spec):
    diameter_mm: Number
    cost_per_m: Number
    roughness: Number | None = None
    name: Id = ""
    max_velocity_m_s: Positive | None = None
    max_head_loss_m_km: Positive | None = None
    outer_diameter_mm: Positive | None = None
    description: str = ""
    pressure_class: Id = ""
    # A rating keeps the unit that it is given in, since that names its class.
    rating_m: Positive | None = None
    rating_bar: Positive | None = None
    rating_psi: Positive | None = None
    rating_kpa: Positive | None = None
    rating_mpa: Positive | None = None


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Rows by rising diameter, and those of one bore by rising capacity. A NaN roughness leaves each pipe its own."""

    diameter_m: Floats
    cost_per_m: Floats
    roughness: Floats
    names: tuple[str, ...]  # empty where a row has none. They tell apart the rows of one bore
    max_velocity_m_s: Floats  # infinite where a row has no limit
    max_head_loss_m_km: Floats
    rating_m: Floats
    size_m: Floats  # the outer or else the nominal diameter; 0 where a row has neither
    descriptions: tuple[str, ...]
    classes: tuple[str, ...]
    allows_unbuilt: bool  # the list had a row of diameter 0

    def __post_init__(self) -> None:
        freeze(self)

    def options(self, action: str, own_roughness: float) -> list[Option]:
        """An option for each row. A row without a roughness takes the pipe's own."""
        roughness = np.where(np.isnan(self.roughness), own_roughness, self.roughness)
        limits = self.max_velocity_m_s, self.max_head_loss_m_km, self.rating_m
        rows = np.column_stack([self.cost_per_m, self.diameter_m, roughness, *limits, self.size_m]).tolist()
        return [
            Option(action, name, *row)._replace(description=description, pressure_class=pressure_class)
            for name, row, description, pressure_class in zip(
                self.names, rows, self.descriptions, self.classes, strict=True
            )
        ]

    def price_rows(self, price_list: str, head_loss: HeadLoss) -> list[PriceRow]:
        """The rows as a result lists them, under this name."""
        return [
            PriceRow(
                price_list=price_list,
                material=option.material or None,
                diameter_mm=round(1000 * option.diameter_m, 9),
                cost_per_m=round(option.cost_per_m, 9),
                roughness=_stated(option.roughness * head_loss.roughness_factor),
                max_velocity_m_s=_stated(option.max_velocity_m_s),
                max_head_loss_m_km=_stated(option.max_head_loss_m_km),
                description=option.description or None,
                size_mm=_stated(1000 * option.size_m) or None,
                pressure_class=option.pressure_class or None,
                rating_m=_stated(option.rating_m),
            )
            for option in self.options(BUILD, np.nan)
        ]


def _stated(value: float) -> float | None:
    return round(value, 9) if value < np.inf else None


def read_catalogue(
    source: CatalogueSource, network: Network, reading: Reading | None = None, place: str = "catalogue"
) -> Catalogue:
    """Read a table, or the rows that are given at `place`.

    Such a row is (diameter_mm, cost_per_m) with an optional roughness, or a dictionary by the columns' names.
    """
    reading = reading or Reading()
    if isinstance(source, str | TableSource):
        place = str(source)
        rows = table_rows(source if isinstance(source, Frame) else Path(source), network, reading)
    else:
        rows = [_given_row(f"{place}, row {i + 1}", row, reading.units) for i, row in enumerate(source)]
        if any("roughness" in row.numbers for row in rows):
            warn_of_roughness_unit(network, reading, place)
    for row in rows:
        _check_row(row, network.head_loss)
    built = [row for row in rows if _bore_mm(row)]
    ratings.name_classes(built)
    if doubt := ratings.doubt_about_ratings(built):
        reading.warn(f"{Path(place).name if isinstance(source, str | Path) else place}: {doubt}")
    sizes = sorted(_distinct(built), key=lambda row: _rank(row, network))
    if not 0 < len(sizes) <= MAX_SIZES:
        raise InputError(f"{place}: {len(sizes)} sizes. List between 1 and {MAX_SIZES} diameters above zero.")
    ordered = [row.numbers for row in sizes]
    roughness = np.array([numbers.get("roughness", np.nan) for numbers in ordered])
    return Catalogue(
        diameter_m=np.array([_bore_mm(row) for row in sizes]) / 1000,
        cost_per_m=np.array([numbers["cost_per_m"] for numbers in ordered]),
        roughness=roughness / network.head_loss.roughness_factor,
        names=tuple(_text(row, "name") for row in sizes),
        max_velocity_m_s=np.array([numbers.get("max_velocity_m_s", np.inf) for numbers in ordered]),
        max_head_loss_m_km=np.array([numbers.get("max_head_loss_m_km", np.inf) for numbers in ordered]),
        rating_m=np.array([numbers.get("rating_m", np.inf) for numbers in ordered]),
        size_m=np.array([round(numbers.get("size_mm", 0.0), 6) for numbers in ordered]) / 1000,
        descriptions=tuple(_text(row, "description") for row in sizes),
        classes=tuple(_text(row, "pressure_class") for row in sizes),
        allows_unbuilt=not all(map(_bore_mm, rows)),
    )


def warn_of_roughness_unit(network: Network, reading: Reading, place: str) -> None:
    """The key `roughness` names no unit, and EPANET's own in US units is the millifoot."""
    if network.head_loss == HeadLoss.DARCY_WEISBACH and reading.units is not SI:
        reading.warn(f"{place}: the roughness is taken to be in mm, and not in millifeet. A millifoot is 0.3048 mm.")


def _bore_mm(row: Row) -> float:
    return round(row.numbers["diameter_mm"], 6)


def _text(row: Row, key: str) -> str:
    return " ".join(row.texts.get(key, "").split())


def _distinct(rows: list[Row]) -> list[Row]:
    """A row that only repeats another's figures is dropped."""
    by_bore: dict[float, dict[frozenset, Row]] = {}
    for row in rows:
        figures = frozenset(item for item in row.numbers.items() if item[0] != "size_mm")
        by_bore.setdefault(_bore_mm(row), {}).setdefault(figures, row)
    return [row for same_bore in by_bore.values() for row in _named_apart(list(same_bore.values()))]


def _named_apart(rows: list[Row]) -> list[Row]:
    """A result knows a row by its bore and its name. Where names do not differ, the class or description joins them."""
    for keys in (["name"], ["name", "pressure_class"], ["name", "description"]):
        names = [" ".join(filter(None, (_text(row, key) for key in keys))) for row in rows]
        if not _clash(names):
            return [replace(row, texts=row.texts | {"name": name}) for row, name in zip(rows, names, strict=True)]
    names = [f"{_text(row, 'name')} {_text(row, 'pressure_class')}".strip() for row in rows]
    first, second = _clash(names) or (0, 1)
    raise InputError(
        f"{rows[second].place}: this diameter is already listed at {rows[first].place}. Keep one of the two or, if "
        'they are different materials, give each its own name in a column "name".'
    )


def _clash(names: list[str]) -> tuple[int, int] | None:
    """The places of the first two names that do not tell their rows apart."""
    seen: dict[str, int] = {}
    for place, name in enumerate(names):
        if name.casefold() in seen or (place and not (name and names[0])):
            return seen.get(name.casefold(), 0), place
        seen[name.casefold()] = place
    return None


def _rank(row: Row, network: Network) -> tuple[float, ...]:
    """By bore, then from rough to smooth, then from strict limits to none, then by rating, and last by price."""
    usual = network.usual_roughness * network.head_loss.roughness_factor
    roughness = row.numbers.get("roughness", usual)
    smoothness = roughness if network.head_loss == HeadLoss.HAZEN_WILLIAMS else -roughness
    limits = (row.numbers.get(key, np.inf) for key in (*ROW_LIMITS, "rating_m"))
    return _bore_mm(row), smoothness, *limits, row.numbers["cost_per_m"]


def _given_row(place: str, values: Sequence[float] | Mapping[str, Any], units: DisplayUnits) -> Row:
    if isinstance(values, Mapping):
        return _keyed_row(place, values)
    if units is not SI:
        raise InputError(
            f"{place}: {values!r} names no units, and the study is in {units.name} units. "
            "Give each row as a table of keys, such as diameter_in and cost_per_ft."
        )
    try:
        numbers = [float(value) for value in values]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (2, 3) or not np.isfinite(numbers).all():
        raise InputError(
            f"{place}: got {values!r}. Give (diameter_mm, cost_per_m), and optionally the roughness. "
            "A row with a name or a limit is a table of keys, such as diameter_mm, cost_per_m and name."
        )
    return Row(place, {}, dict(zip(("diameter_mm", "cost_per_m", "roughness"), numbers, strict=False)))


def _keyed_row(place: str, values: Mapping[str, Any]) -> Row:
    # A data frame marks an empty cell with NaN, and a program may well write infinity for no limit.
    filled = {key: value for key, value in values.items() if str(value) not in ("None", "nan", "inf")}
    given = validated(_RowSpec, filled, place).model_dump(exclude_none=True)
    row = Row(
        place, {key: text for key in ("name", "description", "pressure_class") if (text := given.pop(key))}, given
    )
    stated = {unit: given.pop(f"rating_{unit}") for unit in _RATING_UNITS if f"rating_{unit}" in given}
    if len(stated) > 1:
        keys = [key for key in filled if key.startswith("rating_")]
        raise InputError(f"{place}: {keys[0]} and {keys[1]} state the same quantity. Keep one of them.")
    for unit, figure in stated.items():
        rating = ratings.stated_rating(figure, unit)
        ratings.set_rating(row, rating._replace(pressure_class=_text(row, "pressure_class") or rating.pressure_class))
    if not stated and "pressure_class" in row.texts:
        raise InputError(f"{place}: pressure_class is only a name. Add its rating, as in rating_bar = 10.")
    if "outer_diameter_mm" in given:
        given["size_mm"] = given.pop("outer_diameter_mm")
        if given["size_mm"] < given["diameter_mm"]:
            raise InputError(f"{place}: the outer diameter is less than the bore. Check both, and their units.")
    return row


def _check_row(row: Row, head_loss: HeadLoss) -> None:
    diameter, cost = row.numbers["diameter_mm"], row.numbers["cost_per_m"]
    if any(_text(row, key).casefold().rstrip(":") in TOTALS for key in ("name", "description")):
        raise InputError(f"{row.place}: this row is a total, and not a pipe. Delete it.")
    if not 0 <= diameter <= 20_000:
        raise InputError(
            f"{row.place}: a diameter of {diameter:g} mm ({US.diameter(diameter)}) is not possible. "
            "Check the value and its unit."
        )
    if cost < 0:
        raise InputError(f"{row.place}: the price {cost:g} is negative. Give a price of zero or more.")
    if diameter == 0 and cost > 0:
        raise InputError(f'{row.place}: diameter 0 means "do not build", which has no price. Set the price to 0.')
    for key in (*ROW_LIMITS, "rating_m"):
        if diameter and row.numbers.get(key, np.inf) <= 0:
            raise InputError(f"{row.place}: {key} must be above zero. Leave the cell empty for no limit.")
    low, high, meaning = PLAUSIBLE_ROUGHNESS[head_loss]
    if diameter and not low <= row.numbers.get("roughness", low) <= high:
        raise InputError(
            f"{row.place}: roughness {row.numbers['roughness']:g} is not {meaning}, which the network's "
            "head-loss option calls for. Correct it, or drop the column to keep each pipe's own."
        )
