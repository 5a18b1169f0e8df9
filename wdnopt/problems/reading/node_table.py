"""Reads a table of pressure limits by node."""

# ruff: noqa: RUF001 (the Cyrillic letters are meant)

from wdnopt.errors import InputError
from wdnopt.files.frames import TableSource
from wdnopt.files.headers import Quantity
from wdnopt.files.network import Network
from wdnopt.files.tables import Column, Layout, Reading, Table
from wdnopt.files.units import FOOT_M, PRESSURES_M

# These patterns are matched against `wdnopt.files.headers.words`.
_LOAD = r"(?! (day|daily|hour|hourly|demand|flow)\b)"  # "max day" names a load, and not a limit
_MIN = rf"(\b[ph]?min(im\w+|i)?\b{_LOAD}|\bmin(dest|imal|imum)?(druc?k|pres)|\blower\b|\bмин|最小|最低)"
_MAX = rf"(\b[ph]?max(im\w+|i)?\b{_LOAD}|\bmassim|\b(hochst|max(imal|imum)?)(druc?k|pres)|\bupper\b|\bмакс|最大|最高)"
_REQUIRED = r"\b(req|reqd|require\w*|requise|requerida|needed|erforderlich\w*)\b"
_LOW = rf"^(?!.*{_MAX})(?=.*({_MIN}|{_REQUIRED}))"
_HIGH = rf"^(?!.*{_MIN})(?=.*{_MAX})"
_PRESSURE = r"pres+(ure|ion|ao)|\bpress?\b|druc?k|\bp(min|max)?\b|давлен|压|residual head|\b(psi|kpa|mpa|bar)\b"
_GRADE = r"\bhgl\b|hydraulic (grade|head)|total head|pie[zs]ometri|\b(m?aod|m?asl|a?msl|datum)\b"
_HEAD = r"\bhead\b|\bh(min|max)?\b|напор|水头"
_BARE = rf"^(({_MIN}|{_MAX}|allowed|allowable|limit|in|m|ft|kg/cm2|atm) ?)+$"
_OTHER = (
    r"\b(drop|loss|headloss|differen\w+|variation|swing|surge|zone|class|rating|abs|absolute|psia|bara|"
    r"(bar|kpa|mpa|psi) a|"
    r"observed|measured|simulated|computed|calculated|actual|time)\b|"
    r"^(?!.*\b(at|for|under|during)\b).*\b(demand|flow)$"
)
_WORDS = rf"\w*({_MIN}|{_MAX}|{_REQUIRED}|{_PRESSURE}|{_GRADE})\w*|head|total|hydraulic|grade|line|" + (
    "allow\\w+|permi\\w+|limit|service|residual|static|working|operating|design|node|nodal|gauge|water"
)
_IN_PRESSURE, _IN_HEAD = Quantity(PRESSURES_M, _WORDS), Quantity({"m": 1.0, "ft": FOOT_M}, _WORDS)
_LIMITS = ("min_pressure_m", "max_pressure_m", "min_hgl_m", "max_hgl_m")
_LAYOUT = Layout(
    (
        Column("min_hgl_m", "minimum hydraulic grade", rf"{_LOW}.*({_GRADE})", _IN_HEAD, _OTHER),
        Column("max_hgl_m", "maximum hydraulic grade", rf"{_HIGH}.*({_GRADE})", _IN_HEAD, _OTHER),
        Column("min_pressure_m", "minimum pressure", rf"{_LOW}(.*({_PRESSURE})|{_BARE})", _IN_PRESSURE, _OTHER),
        Column("max_pressure_m", "maximum pressure", rf"{_HIGH}(.*({_PRESSURE})|{_BARE})", _IN_PRESSURE, _OTHER),
        Column("head", "head", rf"({_LOW}|{_HIGH}).*({_HEAD})", unless=_OTHER),
        Column(
            "node",
            "node id",
            r"^(node|junction|id|knoten|n(oe|œ)ud|nudo|nodo|knoop|узел|节点)",
            unless=rf"\b(elev\w*|demand|type|zone|x|y|description|head|level)\b|{_PRESSURE}",
        ),
    ),
    {
        'the node\'s id (such as "node")': ["node"],
        'a pressure limit (such as "min_pressure_m" or "Max pressure (psi)")': [*_LIMITS, "head"],
    },
    telling=rf"{_MIN}|{_MAX}|{_REQUIRED}|{_PRESSURE}|{_GRADE}|{_HEAD}|demand|flow|veloc",
)


def read_node_table(
    source: TableSource, network: Network, reading: Reading
) -> tuple[dict[int, float], dict[int, float]]:
    """Return the minimum and the maximum pressures in metres, each by node."""
    table = Table(source, _LAYOUT, reading)
    _check_meanings(table)
    low: dict[int, float] = {}
    high: dict[int, float] = {}
    seen: dict[int, dict[str, float]] = {}
    for row in table.read(["node"], _LIMITS, network.units.metric):
        node = network.junction(row.texts["node"], row.place)
        if seen.setdefault(node, row.numbers) != row.numbers:
            raise InputError(f'{row.place}: node "{row.texts["node"]}" is listed twice. Keep one of its rows.')
        for name, value in row.numbers.items():
            pressure = value - float(network.elevation_m[node]) if "hgl" in name else value
            limits, stricter = (low, max) if name.startswith("min") else (high, min)
            limits[node] = stricter(pressure, limits.get(node, pressure))
    return low, high


def _check_meanings(table: Table) -> None:
    if "head" in table:
        raise InputError(
            f'{table.place}: "{table.header("head")}" could be a pressure head or a level above datum. '
            'Write "pressure" or "HGL" in the header, as in "Min pressure (m)" or "Min HGL (m)".'
        )
    table.refuse_column_of_units()
