"""Price lists."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wdnopt.arrays import Floats, freeze
from wdnopt.errors import InputError
from wdnopt.files.display_units import SI, US, DisplayUnits
from wdnopt.files.frames import Frame, TableSource
from wdnopt.files.headers import CURRENCY_CODES, TIMES_S, Quantity, Ratio, words
from wdnopt.files.network import HeadLoss, Network
from wdnopt.files.tables import Column, Layout, Reading, Row, Table
from wdnopt.files.units import FOOT_M, PRESSURES_M
from wdnopt.problems.options import ROW_LIMITS, Option
from wdnopt.problems.reading import columns
from wdnopt.problems.reading.spec import Id, Number, Positive, Spec, validated
from wdnopt.problems.study import PriceRow

MAX_SIZES = 200
_MOST_ROWS = 100 * MAX_SIZES  # rows may repeat a size, but a table beyond this is refused before it is read
# What headers call the roughness of each head-loss law, as patterns on `wdnopt.files.headers.words`.
_ROUGHNESS_NAMES = {
    HeadLoss.HAZEN_WILLIAMS: r"hazen|\b(h ?w ?c?|c ?hw)\b|\bc (factor|value|coef\w*)|(^|coef\w* |factor |roughness )c$",
    HeadLoss.DARCY_WEISBACH: r"darcy|colebrook|\b(d ?w|ks|k s|kb|epsilon|eps|ε)\b|^k( value)?( mm| mft| um)?$",
    HeadLoss.CHEZY_MANNING: r"manning|^n( value)?$",
}
_ROUGHNESS_HEIGHT = Quantity(
    {"mm": 1.0, "mft": FOOT_M, "um": 1e-3, "m": 1000.0, "inch": 25.4, "ft": 1000 * FOOT_M},
    rf"\w*({columns.ROUGHNESS})\w*|darcy|weisbach|colebrook|white|[dwksε]|dw|ks|kb|eps\w*|absolute|equivalent|"
    r"sand|wall|height|coef\w*|design|new",
)
_PLAUSIBLE_ROUGHNESS = {
    HeadLoss.HAZEN_WILLIAMS: (10.0, 200.0, "a Hazen-Williams C"),
    HeadLoss.DARCY_WEISBACH: (1e-9, 50.0, "a Darcy-Weisbach roughness in mm"),
    HeadLoss.CHEZY_MANNING: (1e-4, 1.0, "a Manning's n"),
}
_MOST = r"\b[vj]?max(im\w+)?\b|\b(allow\w+|permi\w+|limit\w*|zulassig\w*|massim\w+)\b|макс|最大"
_AT_MOST = rf"^(?=.*({_MOST}))(?!.*\b(min(im\w+)?|fire|surge|flush\w*|wave)\b).*"  # in the ordinary periods
_VELOCITY = r"veloci|\b(speed|vel|v|vmax)\b|geschwindigkeit|vitesse|snelheid|скорост|流速"
_HEAD_LOSS = (
    r"head ?loss|(friction|pressure|unit) (loss|drop)|gradient|\b(hl|hf|jmax)\b|"
    r"verlust|perte de charge|perd\w+ d[ei] car"
)
_LIMIT_WORDS = rf"\w*({_MOST}|{_VELOCITY}|{_HEAD_LOSS})\w*|head|loss|unit|hydraulic|friction|flow|design|water"
_LIMIT_COLUMNS = (
    Column(
        "max_velocity_m_s",
        "maximum velocity",
        rf"{_AT_MOST}({_VELOCITY})",
        Ratio(
            {"m/s": 1.0, "ft/s": FOOT_M, "mps": 1.0, "fps": FOOT_M},
            _LIMIT_WORDS,
            over={"m": 1.0, "cm": 0.01, "ft": FOOT_M},
            under=TIMES_S,
        ),
        takes_dashes=True,
    ),
    Column(
        "max_head_loss_m_km",
        "maximum head loss",
        rf"{_AT_MOST}({_HEAD_LOSS})",
        Ratio(
            {"m/km": 1.0, "ft/1000 ft": 1.0, "m/100 m": 10.0, "%": 10.0, "per mille": 1.0},
            _LIMIT_WORDS,
            over=PRESSURES_M | {"mm": 1e-3, "cm": 0.01},
            under={unit: metres / 1000 for unit, metres in columns.LENGTH_UNITS.items()} | {"kft": FOOT_M},
        ),
        takes_dashes=True,
    ),
)
_NAME = (
    r"^((pipe|product|item) )?(name|materia(l|le|ls|u|al)|type|product)( (name|type))?$"
    r"|^((rohr)?werkstoff|bezeichnung|nombre|nome|материал|材料|材质|管材)$"
)

CatalogueSource = str | TableSource | Sequence[Sequence[float] | Mapping[str, Any]]


class _RowSpec(Spec):
    diameter_mm: Number
    cost_per_m: Number
    roughness: Number | None = None
    name: Id = ""
    max_velocity_m_s: Positive | None = None
    max_head_loss_m_km: Positive | None = None


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Rows by rising diameter, and those of one bore by rising capacity. A NaN roughness leaves each pipe its own."""

    diameter_m: Floats
    cost_per_m: Floats
    roughness: Floats
    names: tuple[str, ...]  # empty where a row has none
    max_velocity_m_s: Floats  # infinite where a row has no limit
    max_head_loss_m_km: Floats
    allows_unbuilt: bool  # the list had a row of diameter 0

    def __post_init__(self) -> None:
        freeze(self)

    def options(self, action: str, own_roughness: float) -> list[Option]:
        """An option for each row. A row without a roughness takes the pipe's own."""
        roughness = np.where(np.isnan(self.roughness), own_roughness, self.roughness)
        limits = self.max_velocity_m_s, self.max_head_loss_m_km
        rows = np.column_stack([self.cost_per_m, self.diameter_m, roughness, *limits]).tolist()
        return [Option(action, name, *row) for name, row in zip(self.names, rows, strict=True)]

    def price_rows(self, price_list: str, head_loss: HeadLoss) -> list[PriceRow]:
        """The rows as a result lists them, under this name."""
        roughness = self.roughness * head_loss.roughness_factor
        limits = self.max_velocity_m_s, self.max_head_loss_m_km
        table = np.column_stack([1000 * self.diameter_m, self.cost_per_m, roughness, *limits]).round(9).tolist()
        return [
            PriceRow(price_list, name or None, diameter_mm, cost, *(own if own < np.inf else None for own in others))
            for name, (diameter_mm, cost, *others) in zip(self.names, table, strict=True)
        ]


def read_catalogue(
    source: CatalogueSource, network: Network, reading: Reading | None = None, place: str = "catalogue"
) -> Catalogue:
    """Read a table, or the rows that are given at `place`.

    Such a row is (diameter_mm, cost_per_m) with an optional roughness, or a dictionary by the columns' names.
    """
    reading = reading or Reading()
    if isinstance(source, str | TableSource):
        place = str(source)
        rows = _table_rows(source if isinstance(source, Frame) else Path(source), network, reading)
    else:
        rows = [_given_row(f"{place}, row {i + 1}", row, reading.units) for i, row in enumerate(source)]
        if any("roughness" in row.numbers for row in rows):
            warn_of_roughness_unit(network, reading, place)
    for row in rows:
        _check_row(row, network.head_loss)
    sizes = sorted(_distinct([row for row in rows if _bore_mm(row)]), key=lambda row: _rank(row, network))
    if not 0 < len(sizes) <= MAX_SIZES:
        raise InputError(f"{place}: {len(sizes)} sizes. List between 1 and {MAX_SIZES} diameters above zero.")
    ordered = [row.numbers for row in sizes]
    roughness = np.array([numbers.get("roughness", np.nan) for numbers in ordered])
    return Catalogue(
        diameter_m=np.array([_bore_mm(row) for row in sizes]) / 1000,
        cost_per_m=np.array([numbers["cost_per_m"] for numbers in ordered]),
        roughness=roughness / network.head_loss.roughness_factor,
        names=tuple(map(_name, sizes)),
        max_velocity_m_s=np.array([numbers.get("max_velocity_m_s", np.inf) for numbers in ordered]),
        max_head_loss_m_km=np.array([numbers.get("max_head_loss_m_km", np.inf) for numbers in ordered]),
        allows_unbuilt=not all(map(_bore_mm, rows)),
    )


def warn_of_roughness_unit(network: Network, reading: Reading, place: str) -> None:
    """The key `roughness` names no unit, and EPANET's own in US units is the millifoot."""
    if network.head_loss == HeadLoss.DARCY_WEISBACH and reading.units is not SI:
        reading.warn(f"{place}: the roughness is taken to be in mm, and not in millifeet. A millifoot is 0.3048 mm.")


def _bore_mm(row: Row) -> float:
    return round(row.numbers["diameter_mm"], 6)


def _name(row: Row) -> str:
    return " ".join(row.texts.get("name", "").split())


def _distinct(rows: list[Row]) -> list[Row]:
    """Rows of one bore need names that tell them apart. A row that only repeats another's figures is dropped."""
    by_bore: dict[float, list[Row]] = {}
    for row in rows:
        earlier = by_bore.setdefault(_bore_mm(row), [])
        if any(other.numbers == row.numbers for other in earlier):
            continue
        for other in earlier:
            if not (_name(row) and _name(other)) or _name(row).casefold() == _name(other).casefold():
                raise InputError(
                    f"{row.place}: this diameter is already listed at {other.place}. Keep one of the two or, if they "
                    'are different materials, give each its own name in a column "name".'
                )
        earlier.append(row)
    return [row for same_bore in by_bore.values() for row in same_bore]


def _rank(row: Row, network: Network) -> tuple[float, ...]:
    """By bore, then from rough to smooth, then from strict limits to none, and last by price."""
    usual = network.usual_roughness * network.head_loss.roughness_factor
    roughness = row.numbers.get("roughness", usual)
    smoothness = roughness if network.head_loss == HeadLoss.HAZEN_WILLIAMS else -roughness
    return _bore_mm(row), smoothness, *(row.numbers.get(key, np.inf) for key in ROW_LIMITS), row.numbers["cost_per_m"]


def _layout(head_loss: HeadLoss) -> Layout:
    """A roughness for another law than the network's is skipped, with a warning."""
    own = _ROUGHNESS_NAMES[head_loss]
    others = "|".join(names for law, names in _ROUGHNESS_NAMES.items() if law != head_loss)
    unit = _ROUGHNESS_HEIGHT if head_loss == HeadLoss.DARCY_WEISBACH else Quantity({"": 1.0}, r"\w+")
    meaning = _PLAUSIBLE_ROUGHNESS[head_loss][2].removeprefix("a ").removesuffix(" in mm")
    return Layout(
        (
            *_LIMIT_COLUMNS,
            Column(
                "price_unit",
                "unit of the price",
                r"^((price|cost) )?(units?|uom|per|unit of measure\w*|einheit|unidad|unite)$",
            ),
            Column("currency", "currency", r"^(currency|wahrung|devise|moneda)$"),
            Column("cost_per_m", "price", rf"{columns.PRICE}|¤ per|^¤$", columns.PRICE_PER_LENGTH, columns.NOT_PRICE),
            Column("roughness", meaning, rf"{columns.ROUGHNESS}|{own}", unit, rf"{others}|relative|friction factor"),
            *columns.size_columns(doubtful_below_mm=75),
            Column("length", "length of a piece", columns.LENGTH),
            Column("id", "id", "^id$"),
            Column("name", "name", _NAME),
        ),
        {
            'the inner diameter (such as "diameter_mm" or "ID (in)")': columns.SIZE_NAMES,
            'the price (such as "cost_per_m" or "Price ($/ft)")': ["cost_per_m"],
        },
        telling=rf"{columns.ROUGHNESS}|{others}|{columns.TELLING_SIZE}|cost|price|¤|friction|coef|^(e|f|c)\b|"
        r"install|labou?r|excavat|laying|discount|availab|veloc|head ?loss|gradient",
        most_rows=_MOST_ROWS,
    )


def _table_rows(source: TableSource, network: Network, reading: Reading) -> list[Row]:
    table = Table(source, _layout(network.head_loss), reading)
    if columns.id_is_bore(table):
        table.reassign("id", "inner_diameter_mm")
    _check_prices(table)
    if "name" in table:
        table.join("name")
    required = [*columns.bore_columns(table), "cost_per_m"]
    rows = table.read(required, ["roughness", "name", *ROW_LIMITS], network.units.metric)
    for row in rows:
        columns.set_bore(row)
    return rows


def _check_prices(table: Table) -> None:
    """Make sure that all prices are in one currency, and that no other column changes what they are for."""
    header = table.header("cost_per_m")
    signs = {sign for cell in table.cells("cost_per_m") for sign in re.findall("[$€£¥₹]", cell)}
    codes = {code for cell in table.cells("cost_per_m") for code in re.findall(CURRENCY_CODES, cell.casefold())}
    listed = {cell.casefold() for cell in table.cells("currency") if cell} if "currency" in table else set()
    if max(len(signs), len(codes), len(listed)) > 1:
        raise InputError(f'{table.place}: "{header}" mixes currencies. Convert the prices to one.')
    if set(words(header).split()) & columns.LENGTH_UNITS.keys():
        return
    if "price_unit" in table:
        units = {words(cell).removeprefix("¤ ").removeprefix("per ") for cell in table.cells("price_unit") if cell}
        if len(units) > 1:
            raise InputError(f'{table.place}: "{table.header("price_unit")}" mixes units. Give all prices per m.')
        table.add_unit("cost_per_m", "".join(f"per {unit}" for unit in units))
    elif "length" in table:
        raise InputError(
            f'{table.place}: "{header}" could be for a metre or for a piece of "{table.header("length")}". '
            + columns.PRICE_PER_LENGTH.advice
        )


def _given_row(place: str, values: Sequence[float] | Mapping[str, Any], units: DisplayUnits) -> Row:
    if isinstance(values, Mapping):
        # A data frame marks an empty cell with NaN, and a program may well write infinity for no limit.
        filled = {key: value for key, value in values.items() if str(value) not in ("None", "nan", "inf")}
        given = validated(_RowSpec, filled, place).model_dump(exclude_none=True)
        return Row(place, {"name": given.pop("name").strip()}, given)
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


def _check_row(row: Row, head_loss: HeadLoss) -> None:
    diameter, cost = row.numbers["diameter_mm"], row.numbers["cost_per_m"]
    if not 0 <= diameter <= 20_000:
        raise InputError(
            f"{row.place}: a diameter of {diameter:g} mm ({US.diameter(diameter)}) is not possible. "
            "Check the value and its unit."
        )
    if cost < 0:
        raise InputError(f"{row.place}: the price {cost:g} is negative. Give a price of zero or more.")
    if diameter == 0 and cost > 0:
        raise InputError(f'{row.place}: diameter 0 means "do not build", which has no price. Set the price to 0.')
    for key in ROW_LIMITS:
        if diameter and row.numbers.get(key, np.inf) <= 0:
            raise InputError(f"{row.place}: {key} must be above zero. Leave the cell empty for no limit.")
    low, high, meaning = _PLAUSIBLE_ROUGHNESS[head_loss]
    if diameter and not low <= row.numbers.get("roughness", low) <= high:
        raise InputError(
            f"{row.place}: roughness {row.numbers['roughness']:g} is not {meaning}, which the network's "
            "head-loss option calls for. Correct it, or drop the column to keep each pipe's own."
        )
