"""What the reports of a front share: its table and its chart."""

from typing import Any

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.reports.report import BLUE, ORANGE, Report
from wdnopt.results.any_front import AnyFrontResult
from wdnopt.results.rows.tables import Table


class AnyFrontReport(Report):
    result: AnyFrontResult

    def _table(self) -> Table:
        """A row for each point."""
        raise NotImplementedError

    def files(self) -> dict[str, bytes]:
        if not self.result.points:
            return {}
        files = {"front.csv": self._csv(self._table())}
        if self.result.stop_reason != "running":
            from wdnopt.reports.plots import chart, png

            files["front.png"] = png(chart(self.draw_chart))
        return files

    def sheets(self) -> dict[str, Table]:
        return ({"Front": self._table()} if self.result.points else {}) | super().sheets()

    def _draw_bound(self, axes: Any, prices: Floats, end: float | None, bottom: float) -> None:
        """A staircase, from a little before the first point to the resilience `end` or else to its last step."""
        resilience = self.result._outline()[:, 0]
        levels = self.result._floor()[:, 0].clip(resilience[0] - 0.05 * np.ptp(resilience))
        levels = np.append(levels, levels[-1] if end is None else end)
        prices = np.append(prices, prices[-1])
        axes.step(levels, prices, where="post", color=ORANGE, label="proven: no design lies below")
        axes.fill_between(levels, prices, bottom, step="post", color=ORANGE, alpha=0.1, linewidth=0)

    def _draw_points(self, axes: Any, prices: Floats, size: int) -> None:
        resilience = self.result._outline()[:, 0]
        written = np.array([bool(point.file) for point in self.result.points], dtype=bool)
        axes.plot(resilience, prices, ".", markersize=size, color=BLUE, label="verified designs", rasterized=True)
        axes.plot(
            resilience[written], prices[written], "o", markerfacecolor="white", color=BLUE, label="written as files"
        )
