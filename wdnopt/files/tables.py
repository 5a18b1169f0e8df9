"""Reads CSV and xlsx tables as people save them, converting the units named in their headers."""

import csv
import difflib
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from wdnopt.errors import InputError
from wdnopt.files.numbers import decimal_mark, parse_number
from wdnopt.files.text import decode, read_bytes

MAX_ROWS = 500_000
_HEADER_SEARCH_ROWS = 30
_UNIT_SPELLINGS = {
    "mm": "mm millimetre millimetres millimeter millimeters",
    "cm": "cm centimetre centimetres centimeter centimeters",
    "m": "m metre metres meter meters mh2o mca mwc",
    "km": "km kilometre kilometres kilometer kilometers",
    "in": "in inch inches",
    "ft": "ft foot feet lf",
    "mft": "mft millifeet",
    "yd": "yd yard yards",
    "mi": "mi mile miles",
    "psi": "psi psig",
    "kpa": "kpa",
    "mpa": "mpa",
    "bar": "bar bars",
    "atm": "atm",
    "%": "% percent",
}
_UNITS = {spelling: unit for unit, spellings in _UNIT_SPELLINGS.items() for spelling in spellings.split()}

Cells = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Column:
    """A column, known by a pattern that its header's words match. `units` maps a unit to its factor."""

    name: str
    pattern: str
    required: bool = True
    is_text: bool = False
    units: Mapping[str, float] = field(default_factory=dict)  # the first is the default for metric networks
    doubtful_below: float = -math.inf  # if no value reaches this, the default unit is not taken on trust


@dataclass(frozen=True)
class Row:
    """One row by column name. An empty cell of an optional column is absent."""

    place: str
    texts: dict[str, str]
    numbers: dict[str, float]


def read_table(path: Path, columns: Sequence[Column], metric: bool = True) -> list[Row]:
    """Read the rows under the header. Unless `metric`, a header that needs a unit must name it."""
    for delimiter, cells in _readings(path):
        for position, (line, header) in enumerate(cells[:_HEADER_SEARCH_ROWS]):
            matches = {column.name: _matching(column, header, columns) for column in columns}
            found = [column for column in columns if matches[column.name]]
            if len(found) >= 2 and all(matches[column.name] for column in columns if column.required):
                place = f"{path}, line {line}"
                _check_header(place, header, columns, matches)
                layout = [(c, i := matches[c.name][0], _factor(place, c, header[i], metric)) for c in found]
                rows = _rows(path, cells[position + 1 :], layout, len(header), delimiter)
                for column, index, _ in layout:
                    if max(row.numbers.get(column.name, 0.0) for row in rows) < column.doubtful_below:
                        _factor(place, column, header[index], metric=False)
                return rows
    names = ", ".join(column.name + ("" if column.required else " (optional)") for column in columns)
    raise InputError(f"{path}: no header row found. Start the table with the columns {names}.")


def _clean(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if cell is None else str(cell)
    return re.sub("[\u200b-\u200f\u2060\ufeff]", "", text).replace("\xa0", " ").replace("\u202f", " ").strip()


def _filled(path: Path, rows: Iterator[tuple[int, Sequence[object]]]) -> Cells:
    cells = []
    for line, row in rows:
        if line > MAX_ROWS:
            raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Is it the right file?")
        if any(cleaned := [_clean(cell) for cell in row]):
            cells.append((line, cleaned))
    return cells


def _readings(path: Path) -> Iterator[tuple[str, Cells]]:
    """Yield each way to read the file as rows: every sheet of a workbook, or every usual delimiter."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or protected Excel workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        yield from (("", cells) for cells in _sheets(path, data))
        return
    text = decode(data, str(path))[0]
    for delimiter in ";\t|,":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            yield delimiter, _filled(path, ((reader.line_num, row) for row in reader))
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: not CSV ({error}). Check its quotes.") from None


def _sheets(path: Path, data: bytes) -> list[Cells]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [_filled(path, enumerate(sheet.iter_rows(values_only=True), 1)) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path}: not a readable workbook ({error}). Save it again as .xlsx or CSV.") from None


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|M$)", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W_]+|%", spaced.replace('"', " inch ").casefold())


def _matching(column: Column, header: list[str], columns: Sequence[Column]) -> list[int]:
    """Return the header cells that are this column. A cell belongs to the first column that it matches."""
    owners = [next((c for c in columns if re.search(c.pattern, " ".join(_words(cell)))), None) for cell in header]
    return [index for index, owner in enumerate(owners) if owner is column]


def _check_header(place: str, header: list[str], columns: Sequence[Column], matches: dict[str, list[int]]) -> None:
    taken = {index for indices in matches.values() for index in indices}
    others = {"_".join(_words(cell)): cell for index, cell in enumerate(header) if index not in taken}
    for column in columns:
        if len(matches[column.name]) > 1:
            first, second = (header[index] for index in matches[column.name][:2])
            raise InputError(f'{place}: both "{first}" and "{second}" could be {column.name}. Keep one of them.')
        if not matches[column.name] and (near := difflib.get_close_matches(column.name, others, 1, 0.8)):
            raise InputError(f'{place}: unknown column "{others[near[0]]}". Did you mean "{column.name}"?')


def _factor(place: str, column: Column, header: str, metric: bool) -> float:
    if not column.units:
        return 1.0
    named = [_UNITS[word] for word in _words(header) if word in _UNITS]
    unit = named[-1] if named else next(iter(column.units))  # the last, for "diameter in mm"
    scaled = re.search(r"\b(10+|000|k|thousands?|millions?)\b", " ".join(_words(header)))
    if unit not in column.units or scaled or not (named or metric or "" in column.units):
        known = ", ".join(filter(None, column.units))
        raise InputError(f'{place}: the unit of "{header}" is not clear. Name one of {known} in the header.')
    return column.units[unit]


def _rows(path: Path, cells: Cells, layout: list[tuple[Column, int, float]], width: int, delimiter: str) -> list[Row]:
    cells = [(line, row + [""] * (width - len(row))) for line, row in cells]
    mark = decimal_mark((row[i] for _, row in cells for column, i, _ in layout if not column.is_text), delimiter)
    rows = []
    for line, values in cells:
        row = Row(f"{path}, line {line}", {}, {})
        if any(values[width:]):
            raise InputError(f"{row.place}: more cells than the header has. Look for a decimal comma or a stray cell.")
        for column, index, factor in layout:
            if not values[index]:
                if column.required:
                    raise InputError(f"{row.place}: {column.name} is empty. Fill it in or delete the row.")
            elif column.is_text:
                row.texts[column.name] = values[index]
            else:
                try:
                    row.numbers[column.name] = parse_number(values[index], mark) * factor
                except ValueError as error:
                    raise InputError(f"{row.place}, {column.name}: {error}") from None
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: no rows under the header. Add at least one.")
    return rows
