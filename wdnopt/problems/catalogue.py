"""Price lists."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wdnopt.arrays import Floats, freeze
from wdnopt.errors import InputError
from wdnopt.files.headers import CURRENCY_CODES, Quantity, words
from wdnopt.files.network import HeadLoss, Network
from wdnopt.files.tables import Column, Layout, Reading, Row, Table
from wdnopt.files.units import FOOT_M
from wdnopt.problems import columns

MAX_SIZES = 200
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

CatalogueSource = str | Path | Sequence[Sequence[float]]


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Sizes by rising diameter. A NaN roughness leaves each pipe its own."""

    diameter_m: Floats
    cost_per_m: Floats
    roughness: Floats
    names: tuple[str, ...]  # empty where a row has none
    max_velocity_m_s: Floats  # infinite where a row has no limit
    max_head_loss_m_km: Floats
    allows_unbuilt: bool  # the list had a row of diameter 0

    def __post_init__(self) -> None:
        freeze(self)


def read_catalogue(source: CatalogueSource, network: Network, reading: Reading | None = None) -> Catalogue:
    """Read a table, or rows of (diameter_mm, cost_per_m) or (diameter_mm, cost_per_m, roughness)."""
    if isinstance(source, str | Path):
        name, rows = str(source), _table_rows(Path(source), network, reading or Reading())
    else:
        name, rows = "catalogue", [_given_row(f"catalogue, row {i + 1}", row) for i, row in enumerate(source)]
    sizes: dict[float, Row] = {}
    for row in rows:
        _check_row(row, network.head_loss)
        first = sizes.setdefault(round(row.numbers["diameter_mm"], 6), row)
        if first.numbers != row.numbers:
            raise InputError(f"{row.place}: this diameter is already listed at {first.place}. Keep one of the two.")
    allows_unbuilt = sizes.pop(0.0, None) is not None
    if not 0 < len(sizes) <= MAX_SIZES:
        raise InputError(f"{name}: {len(sizes)} sizes. List between 1 and {MAX_SIZES} diameters above zero.")
    ordered = [sizes[diameter].numbers for diameter in sorted(sizes)]
    roughness = np.array([numbers.get("roughness", np.nan) for numbers in ordered])
    return Catalogue(
        diameter_m=np.array(sorted(sizes)) / 1000,
        cost_per_m=np.array([numbers["cost_per_m"] for numbers in ordered]),
        roughness=roughness / 1000 if network.head_loss == HeadLoss.DARCY_WEISBACH else roughness,
        names=("",) * len(ordered),
        max_velocity_m_s=np.array([numbers.get("max_velocity_m_s", np.inf) for numbers in ordered]),
        max_head_loss_m_km=np.array([numbers.get("max_head_loss_m_km", np.inf) for numbers in ordered]),
        allows_unbuilt=allows_unbuilt,
    )


def _layout(head_loss: HeadLoss) -> Layout:
    """A roughness for another law than the network's is skipped, with a warning."""
    own = _ROUGHNESS_NAMES[head_loss]
    others = "|".join(names for law, names in _ROUGHNESS_NAMES.items() if law != head_loss)
    unit = _ROUGHNESS_HEIGHT if head_loss == HeadLoss.DARCY_WEISBACH else Quantity({"": 1.0}, r"\w+")
    meaning = _PLAUSIBLE_ROUGHNESS[head_loss][2].removeprefix("a ").removesuffix(" in mm")
    return Layout(
        (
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
        ),
        {
            'the inner diameter (such as "diameter_mm" or "ID (in)")': columns.SIZE_NAMES,
            'the price (such as "cost_per_m" or "Price ($/ft)")': ["cost_per_m"],
        },
        telling=rf"{columns.ROUGHNESS}|{others}|{columns.TELLING_SIZE}|cost|price|¤|friction|coef|^(e|f|c)\b|"
        r"install|labou?r|excavat|laying|discount|availab|veloc",
    )


def _table_rows(path: Path, network: Network, reading: Reading) -> list[Row]:
    table = Table(path, _layout(network.head_loss), reading)
    if columns.id_is_bore(table):
        table.reassign("id", "inner_diameter_mm")
    _settle_price(table)
    rows = table.read([*columns.bore_columns(table), "cost_per_m"], ["roughness"], network.units.metric)
    for row in rows:
        columns.set_bore(row)
    return rows


def _settle_price(table: Table) -> None:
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


def _given_row(place: str, values: Sequence[float]) -> Row:
    try:
        numbers = [float(value) for value in values]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (2, 3) or not np.isfinite(numbers).all():
        raise InputError(f"{place}: got {values!r}. Give (diameter_mm, cost_per_m), and optionally the roughness.")
    return Row(place, {}, dict(zip(("diameter_mm", "cost_per_m", "roughness"), numbers, strict=False)))


def _check_row(row: Row, head_loss: HeadLoss) -> None:
    diameter, cost = row.numbers["diameter_mm"], row.numbers["cost_per_m"]
    if not 0 <= diameter <= 20_000:
        raise InputError(f"{row.place}: a diameter of {diameter:g} mm is not possible. Check the value and its unit.")
    if cost < 0:
        raise InputError(f"{row.place}: the price {cost:g} is negative. Give a price of zero or more.")
    if diameter == 0 and cost > 0:
        raise InputError(f'{row.place}: diameter 0 means "do not build", which has no price. Set the price to 0.')
    low, high, meaning = _PLAUSIBLE_ROUGHNESS[head_loss]
    if diameter and not low <= row.numbers.get("roughness", low) <= high:
        raise InputError(
            f"{row.place}: roughness {row.numbers['roughness']:g} is not {meaning}, which the network's "
            "head-loss option calls for. Correct it, or drop the column to keep each pipe's own."
        )
