"""The report of design-for-control."""

from collections.abc import Collection, Mapping
from typing import Any

from wdnopt.files.units import clock_time
from wdnopt.reports.kinds.any_front import AnyFrontReport
from wdnopt.reports.page_tables import span
from wdnopt.results.control import ControlResult
from wdnopt.results.rows.tables import Table


class ControlReport(AnyFrontReport):
    heading = "Design for control"
    template = "control.html"
    has_costs = False
    result: ControlResult

    def draw_chart(self, axes: Any) -> None:
        result = self.result
        unit = result._display.pressure
        if result.bounds and result.points:
            bounds = unit.of(result._floor()[:, 1])
            ends = [bound.resilience_upper_bound for bound in result.resilience_bounds if bound.max_azp_m is None]
            self._draw_bound(axes, bounds, min(ends, default=None), bottom=bounds.min() - 0.5)
        self._draw_points(axes, unit.of(result._outline()[:, 1]), size=2)
        axes.set(xlabel="resilience", ylabel=f"average zone pressure ({unit.symbol})")

    def added_valves(self) -> Collection[str]:
        return self.result.points[0].pressure_valves if self.result.points else ()

    def valve_settings(self) -> Mapping[str, str]:
        unit = self.result._display.pressure
        added = self.result.points[0].pressure_valves if self.result.points else {}
        return {
            **super().valve_settings(),
            **{name: f"PRV, set to {span(unit, own)} {unit.symbol}" for name, own in added.items()},
        }

    def context(self, chart: Any) -> dict[str, Any]:
        """`written` has the points that have files, by number. The result describes the first of them."""
        definition = self.result.definition
        numbered = [f"period {period + 1}" for period in range(definition["periods"])]
        return {
            "written": {number: point for number, point in enumerate(self.result.points) if point.file},
            "valves": definition["keys"]["pressure_valves"],
            "boundaries": definition["keys"]["boundary_valves"]["pipes"],
            "periods": [clock_time(time_s) for time_s in self.result.times_s] or numbered,
        }

    def _table(self) -> Table:
        keys = self.result.definition["keys"]
        pipes = [entry["id"] for entry in keys["new_pipes"]]
        valves = [entry["id"] for entry in keys["pressure_valves"]]
        boundaries = keys["boundary_valves"]["pipes"]
        periods = self.result.definition["periods"]
        header = ["point", "azp_m", "resilience", "file"]
        header += [f"diameter_mm {pipe}" for pipe in pipes]
        header += [f"open {pipe}" for pipe in boundaries]
        header += [f"setting_m {valve} {period}" for valve in valves for period in range(periods)]
        rows = [
            [
                *(index, point.azp_m, point.resilience, point.file),
                *(point.new_pipes.get(pipe, 0) for pipe in pipes),
                *(int(pipe in point.open_boundary_valves) for pipe in boundaries),
                *(setting for valve in valves for setting in point.pressure_valves.get(valve, [None] * periods)),
            ]
            for index, point in enumerate(self.result.points)
        ]
        return Table(header, rows)
