"""Reads the sheets of an .xlsx workbook as text, and notes the formulas that no spreadsheet has computed."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from wdnopt.errors import InputError
from wdnopt.files.cells import Grid, filled_lines

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
# A script that writes formulas cannot compute them. Some store 0 as each value, and ask for a computation on opening.
_AWAITS_COMPUTING = re.compile(rb'fullCalcOnLoad="(1|true)"')


def workbook_grids(path: Path, data: bytes, most_rows: int) -> Iterator[Grid]:
    """Yield each sheet, the visible ones first."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return iter(sorted(_sheets(data, most_rows), key=lambda sheet: sheet.is_hidden))
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path}: not a readable workbook ({error}). Save it again as .xlsx or CSV.") from None


def _sheets(data: bytes, most_rows: int) -> Iterator[Grid]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts if "sheet" in name)
        awaits_computing = any(_AWAITS_COMPUTING.search(archive.read(name)) for name in parts if "workbook" in name)
    # openpyxl gives a cell's formula or its stored value, but not both.
    values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    for sheet in values.worksheets:
        rows = []
        uncomputed = {}
        written_rows = () if formulas is None else _rows(formulas[sheet.title])
        for number, (row, written) in enumerate(zip_longest(_rows(sheet), written_rows, fillvalue=()), 1):
            texts = [_shown(cell) for cell in row]
            for place, cell in enumerate(written):
                if cell.data_type == "f" and _has_no_value(row[place], awaits_computing):
                    uncomputed[number, place] = cell.coordinate
                    texts[place] = "="  # so that its row does not pass for an empty one
            rows += filled_lines([(number, texts)], most_rows)
            if len(rows) > most_rows:
                break
        yield Grid(rows, sheet.title, is_hidden=sheet.sheet_state != "visible", uncomputed=uncomputed)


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
