"""A result as an Excel workbook, in which text is never taken for a number, a date or a formula."""

import copy
import hashlib
import io
import zipfile
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from wdnopt.errors import InputError
from wdnopt.reports.report import Report
from wdnopt.results.rows.operation import operation_tables
from wdnopt.results.rows.sites import site_findings
from wdnopt.results.rows.tables import Table, xml_text

_PROPERTIES = "docProps/core.xml"
_UNSIGNED = "checksum of the other parts"
_MOST_COLUMNS, _LONGEST_CELL = 16_384, 32_767  # Excel's own limits
_WIDEST, _ROWS_MEASURED = 90, 200  # characters, and the rows that set a column's width


def workbook(report: Report) -> bytes:
    result = report.result
    study = {"Criteria": result.criteria, "Inputs": result.inputs, "Prices": result.prices}
    sheets = {"Summary": _summary(report), **report.sheets()}
    sheets |= {name: Table.of(rows) for name, rows in study.items() if rows}
    sheets |= operation_tables(result.operation)
    book = Workbook(write_only=True)
    book.properties.creator = "wdnopt"
    book.properties.identifier = _UNSIGNED
    for name, table in sheets.items():
        if len(table.header) > _MOST_COLUMNS:
            raise InputError(f'the table "{name}" has more columns than a workbook can. Use its CSV file instead.')
    for name, table in sheets.items():
        _fill(book.create_sheet(name), result._shown(table))
    book.save(data := io.BytesIO())
    return _signed(data)


def _summary(report: Report) -> Table:
    """Of the figures, each kind of result has only some."""
    result = report.result
    figures = ("cost", "lower_bound", "gap", "median_gap", "existing_cost")
    rows: list[tuple[str, Any]] = [("title", report.title()), ("links and nodes", report.design_described())]
    rows += [(key, getattr(result, key, None)) for key in ("date", "network", "status", *figures, "currency", "units")]
    if len(parts := {part: cost for part, cost in getattr(result, "cost_parts", {}).items() if cost}) > 1:
        rows += [(f"cost_of_{part}", cost) for part, cost in parts.items()]
    rows += [(f"pump {pump}", name) for pump, name in getattr(result, "pump_choices", {}).items()]
    if result.energy_kwh_per_year:
        rows += [(key, getattr(result, key)) for key in ("energy_kwh_per_year", "energy_kwh_per_year_before")]
    rows += [(heading.casefold(), text) for heading, text in site_findings(result.links, result._display).items()]
    rows += [("verification", line.strip()) for line in str(result.verification or "").splitlines()]
    rows += [("warning", text) for text in result.warnings]
    rows += [("note", text) for text in result.notes]
    rows += [("table read", text) for text in result.tables_read]
    return Table(["item", "value"], [row for row in rows if row[1] is not None])


def is_untouched_export(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _checksum(archive) in archive.read(_PROPERTIES)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def _signed(saved: io.BytesIO) -> bytes:
    """Put a checksum among the workbook's properties, which shows whether anyone has edited it since."""
    data = io.BytesIO()
    with zipfile.ZipFile(saved) as archive, zipfile.ZipFile(data, "w") as signed:
        for part in archive.infolist():
            content = archive.read(part)
            if part.filename == _PROPERTIES:
                content = content.replace(_UNSIGNED.encode(), _checksum(archive))
            signed.writestr(copy.copy(part), content)
    return data.getvalue()


def _checksum(archive: zipfile.ZipFile) -> bytes:
    parts = sorted((part.filename, part.CRC) for part in archive.infolist() if part.filename != _PROPERTIES)
    return hashlib.sha256(repr(parts).encode()).hexdigest().encode()


def _fill(sheet: Any, table: Table) -> None:
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(table.header))}{len(table.rows) + 1}"
    for at, column in enumerate(zip(table.header, *table.rows[:_ROWS_MEASURED], strict=True), 1):
        width = max(len(cell) if isinstance(cell, str) else 10 for cell in column)
        sheet.column_dimensions[get_column_letter(at)].width = min(width + 4, _WIDEST)
    header = [_text_cell(sheet, name) for name in table.header]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    for row in table.rows:
        sheet.append([_text_cell(sheet, value) if isinstance(value, str) else value for value in row])


def _text_cell(sheet: Any, text: str) -> Any:
    """The text format keeps it text even after the user edits it. Excel shows a long cell of that format as ###."""
    cell = WriteOnlyCell(sheet, xml_text(text)[:_LONGEST_CELL])
    cell.data_type = "s"
    if len(text) <= _WIDEST:
        cell.number_format = "@"
    else:
        cell.quotePrefix = True
        cell.alignment = Alignment(wrap_text=True, vertical="top")
    return cell
