"""The rows of a price list that is given as a table, under the headers that suppliers use."""

import re
from collections.abc import Sequence

from wdnopt.errors import InputError
from wdnopt.files.frames import TableSource
from wdnopt.files.headers import CURRENCY_CODES, TIMES_S, Quantity, Ratio, words
from wdnopt.files.network import HeadLoss, Network
from wdnopt.files.tables import Column, Layout, Reading, Row, Table, is_blank
from wdnopt.files.units import FOOT_M, PRESSURES_M
from wdnopt.problems.options import ROW_LIMITS
from wdnopt.problems.reading import columns, ratings
from wdnopt.problems.reading.class_columns import PricedClass, priced_classes

_MOST_ROWS = 20_000  # rows may repeat a size, but a table beyond this is refused before it is read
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
PLAUSIBLE_ROUGHNESS = {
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
_DESCRIPTION = r"descri|designation|beschreibung|omschrijving|описание|наименование|描述"
# The columns that give the size by which a pipe is ordered, each with the least and greatest ratio to the bore.
_SIZES = {"outer_diameter_mm": (1.0, 2.5), "nominal_diameter_mm": (0.5, 2.0)}


def table_rows(source: TableSource, network: Network, reading: Reading) -> list[Row]:
    table = Table(source, _layout(network.head_loss), reading)
    metric = network.units.metric
    if classes := priced_classes(table):
        check_currency([own.table for own in classes])
        rows = [row for own in classes for row in _rows_of_class(own, metric)]
    else:
        check_currency([table])
        rows = _rows(table, metric)
        ratings.read_ratings(table, rows)
    table.give_account()
    return rows


def _layout(head_loss: HeadLoss) -> Layout:
    """A roughness for another law than the network's is skipped, with a warning."""
    own = _ROUGHNESS_NAMES[head_loss]
    others = "|".join(names for law, names in _ROUGHNESS_NAMES.items() if law != head_loss)
    unit = _ROUGHNESS_HEIGHT if head_loss == HeadLoss.DARCY_WEISBACH else Quantity({"": 1.0}, r"\w+")
    meaning = PLAUSIBLE_ROUGHNESS[head_loss][2].removeprefix("a ").removesuffix(" in mm")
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
            ratings.COLUMN,
            Column("description", "description", _DESCRIPTION),
        ),
        {
            'the inner diameter (such as "diameter_mm" or "ID (in)")': columns.SIZE_NAMES,
            'the price (such as "cost_per_m" or "Price ($/ft)")': ["cost_per_m"],
        },
        telling=rf"{columns.ROUGHNESS}|{others}|{columns.TELLING_SIZE}|cost|price|¤|friction|coef|^(e|f|c)\b|"
        r"install|labou?r|excavat|laying|discount|availab|veloc|head ?loss|gradient|pressure",
        most_rows=_MOST_ROWS,
    )


def _rows_of_class(priced: PricedClass, metric: bool) -> list[Row]:
    table = priced.table
    has_bore = any(name in table for name in (*columns.SIZE_NAMES, "wall_mm", "sdr", "id") if "outer" not in name)
    if not (has_bore or priced.sdr):
        name = priced.rating.pressure_class
        raise InputError(
            f"{table.place}: nothing gives the bore of {name}, in which the water flows. "
            f'Add a column "{name} wall (mm)" or "{name} bore (mm)", or name its SDR in the header of its price.'
        )
    rows = _rows(table, metric, priced.sdr)
    for row in rows:
        if row.numbers["diameter_mm"] and not row.numbers["cost_per_m"]:
            raise InputError(
                f"{row.place}, {table.header('cost_per_m')}: a price of 0 may mean that this pipe is not made. "
                "Leave the cell empty, or give its price."
            )
        ratings.set_rating(row, priced.rating)
    return rows


def _rows(table: Table, metric: bool, sdr: float | None = None) -> list[Row]:
    """`sdr` is that of all the rows. It gives the bore where no column does."""
    if columns.id_is_bore(table):
        table.reassign("id", "inner_diameter_mm")
    _check_price_unit(table)
    if "name" in table:
        table.join("name")
    goes_by_sdr = sdr and "outer_diameter_mm" in table and not table.names & {"inner_diameter_mm", "wall_mm", "sdr"}
    bore = ["outer_diameter_mm"] if goes_by_sdr else columns.bore_columns(table)
    rows = table.rows([*bore, "cost_per_m"], ["roughness", "name", *ROW_LIMITS], metric)
    for row in rows:
        if size_mm := row.numbers.get("outer_diameter_mm"):
            row.numbers["size_mm"] = size_mm
        if sdr and goes_by_sdr:
            row.numbers["sdr"] = sdr
        columns.set_bore(row)
    for name in _SIZES:
        for column in table.each(name):
            _read_sizes(column, name, rows)
    if "description" in table:
        table.join("description")
        table.count_as_read("description")
        for row, cell in zip(rows, table.cells("description"), strict=True):
            row.texts["description"] = cell
    return rows


def _read_sizes(column: Table, name: str, rows: Sequence[Row]) -> None:
    """Give a size to the rows that lack one. The bores show its unit where none is named, and whether it is a size."""
    cells = zip(rows, column.cells(name), strict=True)
    lacking = [(row, cell) for row, cell in cells if "size_mm" not in row.numbers and row.numbers["diameter_mm"]]
    least, greatest = _SIZES[name]
    found: list[tuple[Row, float]] = []
    units: dict[str, float] = {}
    for row, cell in lacking:
        if is_blank(cell):
            continue
        try:
            figure, unit = column.value(name, cell, column.unit(name))
        except ValueError:
            possible = {}
        else:
            factors = {unit.name: unit.factor} if unit else {"mm": 1.0, "inch": 25.4}
            possible = {own: figure * factor for own, factor in factors.items()}
        bore_mm = row.numbers["diameter_mm"]
        fitting = {own: size for own, size in possible.items() if least <= round(size / bore_mm, 6) <= greatest}
        if not fitting:
            line = row.place.rpartition(", ")[2]
            column.warn(
                f'the column "{column.header(name)}" was skipped, since "{cell}" ({line}) is no size that fits '
                "the bore. Correct it, to have sizes in the bill of materials."
            )
            return
        units |= fitting
        found.append((row, next(iter(fitting.values()))))
    for row, size_mm in found:
        row.numbers["size_mm"] = size_mm
    if found:
        column.count_as_read(name, ", ".join(units))


def check_currency(tables: Sequence[Table], price: str = "cost_per_m") -> None:
    """Make sure that all prices are in one currency. There is a table for each column of prices."""
    cells = [cell for table in tables for cell in table.cells(price)]
    headers = [table.header(price) for table in tables]
    listed = {cell.casefold() for table in tables if "currency" in table for cell in table.cells("currency") if cell}
    if len(listed) > 1 or _mixes_currencies(cells) or (len(tables) > 1 and _mixes_currencies(headers, r"\b")):
        named = '" with "'.join(headers)
        raise InputError(f'{tables[0].place}: "{named}" mixes currencies. Convert the prices to one.')


def _mixes_currencies(texts: Sequence[str], edge: str = "") -> bool:
    """`edge` is a pattern that must stand on both sides of a code."""
    signs = {sign for text in texts for sign in re.findall("[$€£¥₹]", text)}
    codes = {code for text in texts for code in re.findall(f"{edge}(?:{CURRENCY_CODES}){edge}", text.casefold())}
    return max(len(signs), len(codes)) > 1


def _check_price_unit(table: Table) -> None:
    """Make sure that no other column changes what the prices are for."""
    header = table.header("cost_per_m")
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
