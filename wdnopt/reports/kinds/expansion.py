"""The report of expansion."""

from collections.abc import Collection
from typing import Any

from wdnopt.reports.kinds.least_cost import LeastCostReport
from wdnopt.results.expansion import ExpansionResult
from wdnopt.results.rows.network_tables import pipe_rows
from wdnopt.results.rows.tables import Table


class ExpansionReport(LeastCostReport):
    heading = "Reliability expansion"
    template = "expansion.html"
    result: ExpansionResult

    def files(self) -> dict[str, bytes]:
        if self.result.added is None:
            return {}
        schedule = Table.of(pipe_rows(self.result.links) or self.result.links)
        return {"risk.csv": self._csv(self._risks()), "schedule.csv": self._csv(schedule)}

    def sheets(self) -> dict[str, Table]:
        return {"Risks": self._risks()} | super().sheets()

    def context(self, chart: Any) -> dict[str, Any]:
        too_risky = [row for row in self.result.risks if row.before > row.limit]
        return {"too_risky": sorted(too_risky, key=lambda row: row.limit - row.before)}

    def critical_nodes(self) -> Collection[str]:
        return {row.node for row in self.result.risks}

    def _risks(self) -> Table:
        rows = [
            [row.node, row.limit, row.before, row.after, row.after_low, " ".join(row.contributors)]
            for row in self.result.risks
        ]
        return Table(["node", "limit", "before", "after", "after_low", "main_contributors"], rows)
