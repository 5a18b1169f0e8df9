"""Writes or draws a result, as the report of its kind says. Slow libraries are imported only where they are needed."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wdnopt.errors import InputError
from wdnopt.files.text import write_atomically
from wdnopt.kinds import report_of
from wdnopt.reports import geojson
from wdnopt.results.comparison import Comparison
from wdnopt.results.result import Result
from wdnopt.results.storage.folder import claimed, refuse_overwrite, write_result

_log = logging.getLogger("wdnopt")


def save(result: Result, out: Path) -> None:
    with claimed(out, result.FILES, [Path(result.network)]) as folder:
        write_folder(result, folder)


def write_folder(result: Result, folder: Path) -> None:
    """Write into a folder that has been claimed. A checkpoint has no page."""
    page = None if result.stop_reason == "running" else lambda: html_page(result)
    write_result(result, folder, report_of(result).files, page)


def html_page(result: Result) -> str:
    from wdnopt.reports import html

    return html.page(report_of(result))


def write_comparison(comparison: Comparison, path: Path) -> None:
    from wdnopt.reports import comparison as pages

    _export(path, pages.page(comparison).encode(errors="backslashreplace"), pages.is_comparison)


def card(result: Result) -> str:
    from wdnopt.reports import html

    return html.card(report_of(result))


def plot(result: Result) -> Any:
    from wdnopt.reports.plots import overview

    return overview(result, report_of(result).draw_chart)


def to_graphml(result: Result, path: Path) -> None:
    from wdnopt.reports.graphml import graphml

    refuse_overwrite([path], [Path(result.network)])
    write_atomically(path, graphml(result))


def to_geojson(result: Result, path: Path, crs: str | int | None) -> None:
    report = report_of(result)
    _export(path, geojson.geojson(report, crs), geojson.is_untouched_export)
    for warning in geojson.geojson_warnings(report, crs):
        _log.warning("Warning: %s", warning)


def to_excel(result: Result, path: Path) -> None:
    from wdnopt.reports import workbook

    _export(path, workbook.workbook(report_of(result)), workbook.is_untouched_export)


def _export(path: Path, data: bytes, is_ours: Callable[[Path], bool]) -> None:
    """A file of the user's is never replaced."""
    if os.path.lexists(path) and not is_ours(path):
        raise InputError(
            f"{path}: exists, is not an export as wdnopt left it, and would be overwritten. Choose another --out."
        )
    write_atomically(path, data)
