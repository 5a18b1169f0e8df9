"""Writes a result for another tool, without ever replacing a file of the user's."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wdnopt.errors import InputError
from wdnopt.files.text import write_atomically
from wdnopt.reports import geojson
from wdnopt.results.rows.operation import Operation
from wdnopt.results.rows.tables import Table

_log = logging.getLogger("wdnopt")


def write_geojson(result: Any, path: Path, crs: str | int | None) -> None:
    _write(path, geojson.geojson(result, crs), geojson.is_untouched_export)
    for warning in geojson.geojson_warnings(result, crs):
        _log.warning("Warning: %s", warning)


def write_workbook(result: Any, path: Path) -> None:
    from wdnopt.reports.workbook import is_untouched_export, workbook  # openpyxl is slow to import

    sheets = {"Summary": _summary(result), **result._sheets()}
    for name, rows in (("Criteria", result.criteria), ("Inputs", result.inputs), ("Prices", result.prices)):
        sheets |= {name: Table.of(rows)} if rows else {}
    sheets |= operation_tables(result.operation)
    _write(path, workbook({name: result._shown(table) for name, table in sheets.items()}), is_untouched_export)


def operation_tables(operation: Operation | None) -> dict[str, Table]:
    """A row for each period."""
    if operation is None:
        return {}
    tanks = {f"level_m {tank.id}": tank.level_m for tank in operation.tanks}
    pumps = {f"{key} {pump.id}": getattr(pump, key) for pump in operation.pumps for key in ("flow_l_s", "head_m")}
    hours = [round(time_s / 3600, 6) for time_s in operation.times_s]
    return {
        name: Table(["hours", *columns], list(zip(hours, *columns.values(), strict=True)))
        for name, columns in (("Tanks", tanks), ("Pumps", pumps))
        if columns
    }


def _summary(result: Any) -> Table:
    keys = (
        "date",
        "network",
        "status",
        "cost",
        "lower_bound",
        "gap",
        "median_gap",
        "existing_cost",
        "currency",
        "units",
    )
    rows = [("title", result._title()), ("links and nodes", geojson.design_described(result))]
    rows += [*((key, getattr(result, key, None)) for key in keys)]
    rows += [("verification", line.strip()) for line in str(result.verification or "").splitlines()]
    rows += [*(("warning", text) for text in result.warnings), *(("note", text) for text in result.notes)]
    rows += [("table read", text) for text in result.tables_read]
    return Table(["item", "value"], [row for row in rows if row[1] is not None])


def _write(path: Path, data: bytes, is_ours: Callable[[Path], bool]) -> None:
    if os.path.lexists(path) and not is_ours(path):
        raise InputError(
            f"{path}: exists, is not an export as wdnopt left it, and would be overwritten. Choose another --out."
        )
    write_atomically(path, data)
