"""What the report's script needs to show any point of a front of cost against resilience."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from wdnopt.files.display_units import Unit
from wdnopt.problems.options import BUILD, CLEAN, DUPLICATE, REPLACE
from wdnopt.reports.map_data import shown, shown_diameter
from wdnopt.results.rows.numbers import finite


def front_data(result: Any, figure: Figure) -> dict[str, Any]:
    """`figure` is the chart, once it has been drawn. Places are shares of its width, and of its height from below."""
    places = (figure.axes[0].transData - figure.transFigure).transform(result._outline())
    definition = result.definition
    bounds = result._bounds_by_point()
    units = result._display
    priced = result._money
    return {
        "index": result._index_name(),
        "knee": result.knee,
        "points": [
            [x, y, priced(point.cost), round(point.resilience, 5), None if bound is None else priced(bound, down=True)]
            for x, y, point, bound in zip(*(finite(axis, 5) for axis in places.T), result.points, bounds, strict=True)
        ],
        "files": {index: point.file for index, point in enumerate(result.points) if point.file},
        "pressures": _by_point(result.least_pressures_m, units.pressure),
        "margins": _by_point(result.least_margins_m, units.pressure),
        "options": [_as_drawn(option, units.diameter) for option in definition.options],
        "lists": definition.option_lists,
        "pipes": [[name, *own] for name, own in definition.pipes.items()],
        "twins": list(definition.twins.items()),
        "designs": result.designs.zlib_base64,
    }


def _by_point(figures_m: Mapping[int, Sequence[float | None]], unit: Unit) -> dict[int, list[float | None]]:
    return {index: [shown(unit, own, 2) for own in by_node] for index, by_node in figures_m.items()}


def _as_drawn(option: Mapping[str, Any], unit: Unit) -> list[Any]:
    """Its diameter, its role on the map, and its role if it is a twin's. A twin that is not built has none."""
    diameter = shown_diameter(unit, 1000 * option["diameter_m"])
    action = option["action"]
    roles = {BUILD: "sized" if diameter else "unbuilt", REPLACE: "replaced", CLEAN: "cleaned"}
    return [diameter, roles.get(action, "kept"), "twin" if action == DUPLICATE else None]
