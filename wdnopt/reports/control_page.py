"""What the report shows of the valves and pipes of design-for-control."""

from typing import Any

from wdnopt.files.units import clock_time
from wdnopt.reports.page_tables import span


def control_data(result: Any) -> dict[str, Any]:
    """`designs` are those that are written as files. The first of them is the one that the result describes."""
    keys = result.definition["keys"]
    units = result._display
    designs = [
        {
            "number": number,
            "point": point,
            "valves": ", ".join(
                f"{name} at {span(units.pressure, settings_m, True)}"
                for name, settings_m in point.pressure_valves.items()
            ),
            "pipes": ", ".join(f"{name} ({units.diameter(size_mm)})" for name, size_mm in point.new_pipes.items()),
        }
        for number, point in enumerate(result.points)
        if point.file
    ]
    numbered = [f"period {period + 1}" for period in range(result.definition["periods"])]
    return {
        "designs": designs,
        "shown": designs[0]["number"],
        "valves": keys["pressure_valves"],
        "boundaries": keys["boundary_valves"]["pipes"],
        "periods": [clock_time(time_s) for time_s in result.times_s] or numbered,
    }
