"""What the reports of one design of least cost share."""

from typing import Any

import numpy as np

from wdnopt.reports.report import BLUE, ORANGE, Report
from wdnopt.results.least_cost import LeastCostResult


class LeastCostReport(Report):
    result: LeastCostResult

    def draw_chart(self, axes: Any) -> None:
        """Cost and bound over time. Early designs that are far dearer than the last are cut off."""
        result = self.result
        times = [*(point.seconds for point in result.history), result.seconds]
        for key, label, colour in (
            ("cost", "best verified design", BLUE),
            ("lower_bound", "proven lower bound", ORANGE),
        ):
            values = np.array([getattr(point, key) for point in (*result.history, result)], dtype=float)
            if np.isfinite(values).any():
                axes.step(times, values, where="post", color=colour, label=label, marker="o", markevery=[-1])
        highest = axes.get_ylim()[1]
        top = 1.6 * result.cost if result.cost and highest > 1.6 * result.cost else 1.05 * highest
        axes.set(xlabel="seconds", xlim=(0, None), ylim=(0, max(top, 1e-9)))
        self._label_costs(axes)
