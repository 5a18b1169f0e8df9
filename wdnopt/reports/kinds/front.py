"""The report of a front of cost against resilience."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdnopt.files.display_units import Unit
from wdnopt.problems.options import BUILD, CLEAN, DUPLICATE, REPLACE
from wdnopt.reports.kinds.any_front import AnyFrontReport
from wdnopt.reports.map_data import shown, shown_diameter
from wdnopt.reports.report import BLUE
from wdnopt.results.any_front import point_file
from wdnopt.results.cost_scale import CostScale
from wdnopt.results.front import FrontResult
from wdnopt.results.result import MATERIALS_FILE
from wdnopt.results.rows.materials import materials
from wdnopt.results.rows.network_tables import LinkRow, pipe_rows
from wdnopt.results.rows.numbers import finite
from wdnopt.results.rows.tables import Table


class FrontReport(AnyFrontReport):
    heading = "Cost against resilience"
    template = "front.html"
    result: FrontResult

    def files(self) -> dict[str, bytes]:
        """A checkpoint has no schedules, which take long on a large network."""
        schedules = {} if self.result.stop_reason == "running" else self.result._schedules()
        tables = {
            point_file(index).removesuffix(".inp") + ".csv": Table.of(pipe_rows(links))
            for index, links in schedules.items()
        }
        if bill := _materials_by_point(schedules):
            tables[MATERIALS_FILE] = bill
        return super().files() | {name: self._csv(table) for name, table in tables.items()}

    def sheets(self) -> dict[str, Table]:
        bill = _materials_by_point(self.result._schedules())
        return super().sheets() | ({"Materials by point": bill} if bill else {})

    def draw_chart(self, axes: Any) -> None:
        result = self.result
        if result.bounds and result.points:
            bounds = result._floor()[:, 1]
            self._draw_bound(axes, bounds, result.points[-1].resilience, bottom=0.9 * bounds.min())
        self._draw_points(axes, result._outline()[:, 1], size=2 if len(result.points) > 300 else 5)
        if result.knee is not None:
            knee = result.points[result.knee]
            axes.plot(knee.resilience, knee.cost, "D", color=BLUE, label="knee")
            self._scale_costs(axes)
        axes.set(xlabel=result._index_name())
        self._label_costs(axes)

    def _scale_costs(self, axes: Any) -> None:
        cheapest, dearest = self.result.points[0].cost, self.result.points[-1].cost
        lowest = max(min([cheapest, *(bound.cost_lower_bound for bound in self.result.bounds)]), 0.0)
        scale = CostScale.between(lowest, dearest)
        low, high = scale.forward(np.array([lowest, dearest]))
        padding = 0.05 * (high - low) or 0.05
        axes.set_yscale("function", functions=(scale.forward, scale.backward))
        if high - low > 1:  # round figures, of which none crowds the one below
            ticks = [0.0]
            for cost in np.outer(10.0 ** np.arange(16), (1, 2, 3, 5)).flat:
                if np.ptp(scale.forward(np.array([ticks[-1], cost]))) > padding:
                    ticks.append(cost)
            axes.set_yticks(ticks)
        axes.set_ylim(*scale.backward(np.array([low - padding, high + padding])))

    def context(self, chart: Any) -> dict[str, Any]:
        """What front.js needs to show any point. Places are shares of the chart's width, and of its height."""
        if chart is None:
            return {}
        result = self.result
        units = result._display
        places = (chart.axes[0].transData - chart.transFigure).transform(result._outline())
        points = []
        for place, point, bound in zip(places, result.points, self._bounds_by_point(), strict=True):
            bound_text = None if bound is None else result._money(bound, down=True)
            points.append([*finite(place, 5), result._money(point.cost), round(point.resilience, 5), bound_text])
        front = {
            "index": result._index_name(),
            "knee": result.knee,
            "points": points,
            "files": {index: point.file for index, point in enumerate(result.points) if point.file},
            "pressures": _by_point(result.least_pressures_m, units.pressure),
            "margins": _by_point(result.least_margins_m, units.pressure),
            "options": [_as_drawn(option, units.diameter) for option in result.definition.options],
            "lists": result.definition.option_lists,
            "pipes": [[name, *own] for name, own in result.definition.pipes.items()],
            "twins": list(result.definition.twins.items()),
            "designs": result.designs.zlib_base64,
        }
        return {"front": front}

    def _table(self) -> Table:
        rows = [
            (index, point.cost, point.resilience, bound, int(index == self.result.knee), point.file)
            for index, (point, bound) in enumerate(zip(self.result.points, self._bounds_by_point(), strict=True))
        ]
        return Table(["point", "cost", "resilience", "cost_lower_bound", "is_knee", "file"], rows)

    def _bounds_by_point(self) -> list[float | None]:
        """A bound at one level holds at every higher one."""
        levels, bounds = self.result._floor().T
        below = np.searchsorted(levels, self.result._outline()[:, 0], side="right")
        return [float(bounds[count - 1]) if count else None for count in below]


def _materials_by_point(schedules: Mapping[int, Sequence[LinkRow]]) -> Table | None:
    rows = [(index, row) for index, links in schedules.items() for row in materials(links)]
    if not rows:
        return None
    table = Table.of([row for _, row in rows])
    return Table(["point", *table.header], [[index, *own] for (index, _), own in zip(rows, table.rows, strict=True)])


def _by_point(figures_m: Mapping[int, Sequence[float | None]], unit: Unit) -> dict[int, list[float | None]]:
    return {index: [shown(unit, own, 2) for own in by_node] for index, by_node in figures_m.items()}


def _as_drawn(option: Mapping[str, Any], unit: Unit) -> list[Any]:
    """Its diameter, its role on the map, and its role if it is a twin's. A twin that is not built has none."""
    diameter = shown_diameter(unit, 1000 * option["diameter_m"])
    action = option["action"]
    roles = {BUILD: "sized" if diameter else "unbuilt", REPLACE: "replaced", CLEAN: "cleaned"}
    return [diameter, roles.get(action, "kept"), "twin" if action == DUPLICATE else None]
