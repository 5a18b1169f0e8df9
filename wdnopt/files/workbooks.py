"""Reads the sheets of an .xlsx workbook as text, and notes the formulas that no spreadsheet has computed."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from wdnopt.errors import InputError

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
# A script that writes formulas cannot compute them. Some store 0 as each value, and ask for a computation on opening.
_AWAITS_COMPUTING = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Sheet(NamedTuple):
    title: str
    is_hidden: bool
    rows: list[tuple[int, list[str]]]  # each with its number; those without any value are left out
    uncomputed: dict[tuple[int, int], str]  # by row number and place in the row, the name of a cell, such as B3


def sheets_of(path: Path, data: bytes, most_rows: int) -> list[Sheet]:
    """The visible sheets come first. Reading a sheet stops once it has more than `most_rows` rows."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return sorted(_sheets(data, most_rows), key=lambda sheet: sheet.is_hidden)
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path}: not a readable workbook ({error}). Save it again as .xlsx or CSV.") from None


def _sheets(data: bytes, most_rows: int) -> Iterator[Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts if "sheet" in name)
        awaits_computing = any(_AWAITS_COMPUTING.search(archive.read(name)) for name in parts if "workbook" in name)
    # openpyxl gives a cell's formula or its stored value, but not both.
    values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    for own in values.worksheets:
        sheet = Sheet(own.title, own.sheet_state != "visible", [], {})
        written_rows = () if formulas is None else _rows(formulas[own.title])
        for number, (row, written) in enumerate(zip_longest(_rows(own), written_rows, fillvalue=()), 1):
            texts = [_shown(cell) for cell in row]
            for place, cell in enumerate(written):
                if cell.data_type == "f" and _has_no_value(row[place], awaits_computing):
                    sheet.uncomputed[number, place] = cell.coordinate
                    texts[place] = "="  # so that its row does not pass for an empty one
            if any(text.strip() for text in texts):
                sheet.rows.append((number, texts))
            if len(sheet.rows) > most_rows:
                break
        yield sheet


def _rows(sheet: Any) -> Iterator[Any]:
    """A sheet states its own extent, but some programs state it wrongly, and openpyxl would then stop short."""
    sheet.reset_dimensions()
    yield from sheet.iter_rows()


def _has_no_value(cell: Any, awaits_computing: bool) -> bool:
    """A formula whose value is an empty text has been computed, and its cell then has the type of text."""
    return (cell.value is None and cell.data_type != "str") or (awaits_computing and cell.value == 0)


def _shown(cell: Any) -> str:
    """A workbook cell as text. One that shows 2% holds 0.02, which a % in the header must not divide again."""
    value = cell.value
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.12g}%"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)
