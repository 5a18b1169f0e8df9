"""The columns that several kinds of table share, and how a table gives a pipe's bore.

The patterns are matched against `wdnopt.files.headers.words`.
"""

import re
from collections.abc import Sequence

from wdnopt.errors import InputError
from wdnopt.files.headers import TIMES_S, PricePerLength, Quantity, Ratio
from wdnopt.files.numbers import split_cell
from wdnopt.files.tables import Column, Row, Table
from wdnopt.files.units import FLOWS_L_S, FOOT_M, US_GALLON_L

LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "ft": FOOT_M, "yd": 3 * FOOT_M, "mi": 5280 * FOOT_M}
LENGTH = r"length|\blen\b|\blange\b|laenge|longueur|longitud|comprimento|lunghezza|lengte|длина|长度"
ROUGHNESS = r"roughness|rugos|rugueu|rauh?(ig|h)?[kh]eit|scabrezza|ruwheid|шероховат|粗糙|糙率"
PRESSURE = r"\bpress(ure|ion|ao)|presion|druck|\bdruk|давлен|压力"
FLOW = r"flow|\b(q|nff|ff)\b|durchfluss|loschwasser|\bdebit|caudal|vazao|portata|расход|流量"
TOTALS = ("total", "totals", "subtotal", "grand total", "sum", "summe", "totale")  # names of a row that sums the rest

PRICE = (
    r"cost|price|\brate\b|preis|kosten|\bprix\b|\bcout|precio|\bpreco\b|custo\b|"
    r"prezzo|prijs|\bpris\b|\bcena\b|цена|стоимость|价|単価"
)
NOT_PRICE = (
    r"\b(code|date|centre|center|no|ref|index|source|notes?|flow|leak\w*|fail\w*|breaks?|bursts?|carbon|co2e?)\b"
    r"|\b(discount|vat|tax|interest|exchange) rate\b"
)
PRICE_PER_LENGTH = PricePerLength(
    LENGTH_UNITS,
    rf"\w*({PRICE})\w*|¤|us|r|unit\w*|list|net|gross|install\w*|supply|lay\w*|laid|material|construction|capital|"
    r"total|estimated?|average|new|ex|excl\w*|incl\w*|vat|tax",
)

_DIAMETER = r"diam|\bdia\b|durchmesser|srednica|диаметр|直径|管径|口径"
_INNER = r"inner|internal|inside|\bint\b|interi|intern[oe]|\binnen|binnen|inwendig|внутр|hydraulic"
_OUTER = r"outer|external|outside|\b(ext|out|outs)\b|exteri|e[sx]tern[oe]|\baussen|buiten|uitwendig|наруж|внешн"
_NOMINAL = r"\bnom(inal\w*)?\b|\b(dn|nb|nd|nps|nw)\b|nenn(weite|d)|условн|公称|呼び径"
_WALL = r"\bwall\b|thickness|\bthk\b|wand(dicke|starke|dikte)|epaisseur|espesor|espessura|spessore|толщина|壁厚"
_SIZE = rf"({_DIAMETER}|\b(d|size|bore)\b)"
_SIZE_UNITS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "inch": 25.4, "ft": 1000 * FOOT_M}
_SIZE_WORDS = (
    rf"\w*({_DIAMETER}|{_INNER}|{_OUTER}|{_NOMINAL}|{_WALL})\w*|内径|外径|[dio]|id|od|di|da|size|bore|"
    "mean|average|actual|min|minimum|commercial|available|new|proposed"
)
_NOT_SIZE = r"\b(code|class|no|number|index|ratio|tolerance|trench|socket|bell|flange|coil|pack|lining|coating)\b"
SIZE_NAMES = ("inner_diameter_mm", "diameter_mm", "outer_diameter_mm", "nominal_diameter_mm")
TELLING_SIZE = rf"{_DIAMETER}|{_WALL}|\b(bore|lining)\b"


def in_l_s(harmless: str) -> Ratio:
    """A flow. `harmless` is as in `Quantity`."""
    litres = dict.fromkeys(("l", "lt", "litre", "litres", "liter", "liters", "л"), 1.0)
    others = dict.fromkeys(("gal", "gallons"), US_GALLON_L) | {"m3": 1000.0, "ft3": 1000 * FOOT_M**3}
    named = {unit: l_s for unit, l_s in FLOWS_L_S.items() if "_" not in unit}
    return Ratio({"L/s": 1.0, "L/min": 1 / 60, "m3/h": 1 / 3.6} | named, harmless, over=litres | others, under=TIMES_S)


def size_columns(doubtful_below_mm: float) -> tuple[Column, ...]:
    """A list without a unit whose diameters are all below `doubtful_below_mm` may well be in inches."""
    size = Quantity(_SIZE_UNITS, _SIZE_WORDS, doubtful_below_mm)
    inner = (
        rf"^(?=.*({_INNER})).*{_SIZE}|\bbore\b|^(\w+ )?(id|i d|di|d i) (\w+ )?(mm|cm|m|inch|ft)$|^(i d|di|dint)$|内径"
    )
    outer = rf"^(?=.*({_OUTER})).*{_SIZE}|\b(od|o d)\b|^(de|da|do|d o|dext|dout)( mm| inch)?$|外径"
    return (
        Column("wall_mm", "wall thickness", _WALL, Quantity(_SIZE_UNITS, _SIZE_WORDS), _NOT_SIZE),
        Column("sdr", "ratio of outer diameter to wall", r"^s?dr$|dimension ratio", Quantity({"": 1.0}, r"\w+")),
        Column("outer_diameter_mm", "outer diameter", outer, size, _NOT_SIZE),
        Column("inner_diameter_mm", "inner diameter", inner, size, rf"{_NOT_SIZE}|\bnom(inal)? bore"),
        Column(
            "nominal_diameter_mm",
            "nominal diameter",
            rf"^(pipe )?size\b|{_NOMINAL}",
            size,
            rf"{_NOT_SIZE}|press|{PRESSURE}|\bpn\b.*bar|length|weight|^nom$",
        ),
        Column("diameter_mm", "diameter", rf"{_DIAMETER}|^d\b", size, _NOT_SIZE),
    )


def bore_columns(table: Table) -> Sequence[str]:
    """Choose the columns that give the bore, and warn where they may not be the true one."""
    if "inner_diameter_mm" in table:
        return ["inner_diameter_mm"]
    wall = next((name for name in ("wall_mm", "sdr") if name in table), None)
    is_stated = "diameter_mm" in table and table.header("diameter_mm") == "diameter_mm"
    if wall and "outer_diameter_mm" in table and not is_stated:
        return ["outer_diameter_mm", wall]
    name = next((name for name in ("diameter_mm", "nominal_diameter_mm") if name in table), None)
    if name is None:
        if "outer_diameter_mm" in table:
            raise InputError(
                f'{table.place}: "{table.header("outer_diameter_mm")}" is an outer diameter, and water flows in the '
                'bore. Add a column "Inner diameter (mm)" or "Wall thickness (mm)".'
            )
        return []
    if outer := next((cell for cell in table.cells(name) if re.search(r"(?i)(?<![a-z])o\.?d(?![a-z])", cell)), None):
        raise InputError(f'{table.place}: "{outer}" is an outer diameter. Add a column "Inner diameter (mm)".')
    is_nominal = name == "nominal_diameter_mm" or any(re.match("(?i)dn|nps", cell) for cell in table.cells(name))
    repeats_outer = "outer_diameter_mm" in table and table.cells("outer_diameter_mm") == table.cells(name)
    if is_nominal or wall or repeats_outer:
        doubt = "is a nominal size" if is_nominal else "may be the outer diameter, to judge by the other columns"
        table.warn(
            f'"{table.header(name)}" {doubt}, but is taken as the bore. Where the bore is smaller, as in plastic '
            'pipes, pressures will be lower than computed. Add a column "Inner diameter (mm)".'
        )
    return [name]


def set_bore(row: Row) -> None:
    """Replace the numbers of the `bore_columns` by "diameter_mm"."""
    numbers = row.numbers
    wall, ratio = numbers.pop("wall_mm", None), numbers.pop("sdr", None)
    if (outer := numbers.pop("outer_diameter_mm", None)) is not None:
        wall = outer / ratio if ratio else wall
        if outer and not (wall and 0 < wall < outer / 2):
            raise InputError(f"{row.place}: the wall must be thicker than 0 and leave a bore. Check it and its unit.")
        numbers["diameter_mm"] = outer and outer - 2 * (wall or 0.0)
    for name in ("inner_diameter_mm", "nominal_diameter_mm"):
        if name in numbers:
            numbers["diameter_mm"] = numbers.pop(name)


def id_is_bore(table: Table) -> bool:
    """A bare "ID" is the inner diameter if it stays close to another diameter, and does not just count the rows."""
    other = next((name for name in SIZE_NAMES if name in table), None)
    if "id" not in table or other in (None, "inner_diameter_mm"):
        return False
    try:
        ids, sizes = ([float(split_cell(c)[0].replace(",", ".")) for c in table.cells(n)] for n in ("id", str(other)))
    except ValueError:
        return False
    is_close = all(0.6 * size <= bore <= 1.3 * size for bore, size in zip(ids, sizes, strict=True))
    return is_close and ids != sizes and not is_count(table.cells("id"))


def is_count(cells: Sequence[str]) -> bool:
    """Whether these cells just number their rows."""
    try:
        numbers = [float(split_cell(cell)[0].replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return len(numbers) > 1 and numbers == [numbers[0] + row for row in range(len(numbers))]
