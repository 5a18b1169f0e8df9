"""The report of sizing."""

from collections.abc import Sequence
from typing import Any

from wdnopt.reports import page_tables
from wdnopt.reports.csv_files import as_csv
from wdnopt.reports.kinds.least_cost import LeastCostReport
from wdnopt.results.result import MATERIALS_FILE
from wdnopt.results.rows.failures import failure_lines, failure_table
from wdnopt.results.rows.network_tables import pipe_rows
from wdnopt.results.rows.tables import Table
from wdnopt.results.rows.works import works
from wdnopt.results.sizing import FAILURES_FILE, SizingResult
from wdnopt.results.storage.folder import HYDRANT_FILES
from wdnopt.verification.explain.available_flow import HydrantRow

_MOST_HYDRANTS, _MOST_WORKS, _MOST_FAILURES = 20, 20, 500  # rows on the page; the CSV files have them all


class SizingReport(LeastCostReport):
    heading = "Pipe sizing"
    template = "sizing.html"
    result: SizingResult

    def files(self) -> dict[str, bytes]:
        result = self.result
        failures = {FAILURES_FILE: as_csv(*failure_table(result.failures, result._display))} if result.failures else {}
        if result.design is None:
            return failures
        tables: dict[str, Sequence[Any]] = {
            "schedule.csv": pipe_rows(self.result.links),
            "pressures.csv": self.result.nodes,
            MATERIALS_FILE: self.materials(),
            HYDRANT_FILES[0]: self.hydrants(),
        }
        return failures | {name: self._csv(Table.of(rows)) for name, rows in tables.items() if rows}

    def sheets(self) -> dict[str, Table]:
        return super().sheets() | ({"Hydrants": Table.of(self.hydrants())} if self.hydrants() else {})

    def hydrants(self) -> Sequence[HydrantRow]:
        return self.result.hydrants

    def context(self, chart: Any) -> dict[str, Any]:
        result = self.result
        to_do = [row for row in works(result.links) if row.cost or row.id in result.treatments]
        return {
            "saving": result._saving(),
            "own_pipes_are_free": result._own_pipes_are_free(),
            "against_existing": result._against_existing(result._round_money),
            "findings": result._findings(result._round_money),
            "works": sorted(to_do, key=lambda row: -row.cost)[:_MOST_WORKS],
            "failure_lines": failure_lines(result.failures, result._display),
            "failures": page_tables.failures(result, result.hydrants, _MOST_FAILURES),
            "works_count": len(to_do),
            "hydrants": sorted(result.hydrants, key=lambda row: row.available_flow_l_s / row.flow_l_s)[:_MOST_HYDRANTS],
        }
