"""Splits CSV and xlsx files into rows of text cells."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wdnopt.errors import InputError
from wdnopt.files.text import decode, read_bytes

MAX_ROWS = 500_000

Lines = list[tuple[int, list[str]]]  # the number and the cells of each row that is not empty


@dataclass(frozen=True)
class Grid:
    """One way to read a file as rows: a sheet of a workbook, or a text split at one delimiter."""

    lines: Lines
    sheet: str = ""
    delimiter: str = ""
    encoding: str = ""


def grids(path: Path, encoding: str | None) -> Iterator[Grid]:
    """Yield every sheet of a workbook, or the text split at every usual delimiter."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or protected Excel workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        yield from _sheets(path, data)
        return
    text, encoding = decode(data, str(path), encoding)
    for delimiter in ";\t|,":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            yield Grid(filled_lines(path, ((reader.line_num, row) for row in reader)), "", delimiter, encoding)
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: not CSV ({error}). Check its quotes.") from None


def _clean(cell: str) -> str:
    return re.sub("[\u200b-\u200f\u2060\ufeff]", "", cell).replace("\xa0", " ").replace("\u202f", " ").strip()


def filled_lines(name: Path | str, rows: Iterable[tuple[int, Sequence[str]]]) -> Lines:
    lines = []
    for line, row in rows:
        if line > MAX_ROWS:
            raise InputError(f"{name}: more than the limit of {MAX_ROWS:,} rows. Is it the right file?")
        if any(cleaned := [_clean(cell) for cell in row]):
            lines.append((line, cleaned))
    return lines


def _shown(cell: Any) -> str:
    """A workbook cell as text. One that shows 2% holds 0.02, which a % in the header must not divide again."""
    value = cell.value
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.12g}%"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)


def _sheets(path: Path, data: bytes) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [
                Grid(
                    filled_lines(path, enumerate((list(map(_shown, row)) for row in sheet.iter_rows()), 1)), sheet.title
                )
                for sheet in book.worksheets
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path}: not a readable workbook ({error}). Save it again as .xlsx or CSV.") from None
