"""What the report's script needs to show any point of a front of cost against resilience."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from wdnopt.problems.options import BUILD, CLEAN, DUPLICATE, REPLACE
from wdnopt.reports.numbers import finite, money


def front_data(result: Any, figure: Figure) -> dict[str, Any]:
    """`figure` is the chart, once it has been drawn. Places are shares of its width, and of its height from below."""
    places = (figure.axes[0].transData - figure.transFigure).transform(result._outline())
    definition, bounds = result.definition, result._bounds_by_point()
    return {
        "index": result._index_name(),
        "knee": result.knee,
        "points": [
            [x, y, money(point.cost), round(point.resilience, 5), None if bound is None else money(bound, down=True)]
            for x, y, point, bound in zip(*(finite(axis, 5) for axis in places.T), result.points, bounds, strict=True)
        ],
        "files": {index: point.file for index, point in enumerate(result.points) if point.file},
        "pressures": result.least_pressures_m,
        "options": [_as_drawn(option) for option in definition.options],
        "lists": definition.option_lists,
        "pipes": [[name, *own] for name, own in definition.pipes.items()],
        "twins": list(definition.twins.items()),
        "designs": result.designs.zlib_base64,
    }


def _as_drawn(option: Mapping[str, Any]) -> list[Any]:
    """Its diameter in mm, its role on the map, and its role if it is a twin's. A twin that is not built has none."""
    diameter_mm, action = round(1000 * option["diameter_m"], 6), option["action"]
    roles = {BUILD: "sized" if diameter_mm else "unbuilt", REPLACE: "replaced", CLEAN: "cleaned"}
    return [diameter_mm, roles.get(action, "kept"), "twin" if action == DUPLICATE else None]
