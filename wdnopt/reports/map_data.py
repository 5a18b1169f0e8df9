"""What the report's map is drawn from, in the study's units. Places are shares of the network's longer side."""

from typing import Any

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.display_units import DisplayUnits, Unit
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.options import CLEAN, DUPLICATE, REPLACE
from wdnopt.reports.layout import link_paths, positions
from wdnopt.reports.report import Report
from wdnopt.results.rows.network_tables import LinkRow, NodeRow
from wdnopt.verification.warnings.extremes import USUAL_VELOCITY_M_S

# A margin below these round figures counts as near its limit.
_NEAR = {"SI": {"pressure": 2, "velocity": 0.2}, "US": {"pressure": 3, "velocity": 0.5}}


def map_data(report: Report) -> dict[str, Any]:
    result = report.result
    units = result._display
    points = positions(result)
    paths = link_paths(result, points)
    everything = np.concatenate([points, *paths])
    corner = everything.min(axis=0)
    extent = np.ptp(everything, axis=0)

    def placed(own: Floats) -> list:
        return ((own - corner) / (extent.max() or 1.0)).round(6).tolist()

    critical = report.critical_nodes()
    valves = report.added_valves()
    nodes = [
        _node(node, units.pressure) | {"place": place, "critical": node.id in critical}
        for node, place in zip(result.nodes, placed(points), strict=True)
    ]
    links = [
        _link(link, units) | {"path": placed(path), "place": placed(_middle(path)), "existed": link.id not in valves}
        for link, path in zip(result.links, paths, strict=True)
    ]
    return {
        "nodes": _packed(nodes),
        "links": _packed(links),
        "extent": placed(corner + extent),
        "has_before": any(node.before_min_pressure_m is not None for node in result.nodes),
        "units": {name: getattr(units, name).symbol for name in ("pressure", "diameter", "length", "velocity")},
        "near": _NEAR[units.name],
        "tolerance": {"pressure": units.pressure.of(TOLERANCE), "velocity": units.velocity.of(TOLERANCE)},
        "usual_velocity": round(units.velocity.of(USUAL_VELOCITY_M_S), 1),
    }


def shown(unit: Unit, value: float | None, digits: int = 4) -> float | None:
    return None if value is None else round(unit.of(value), digits)


def shown_diameter(unit: Unit, diameter_mm: float) -> float:
    return float(unit.number(diameter_mm))


def _node(node: NodeRow, unit: Unit) -> dict[str, Any]:
    return {
        "id": node.id,
        "kind": node.kind,
        "pressure": shown(unit, node.min_pressure_m),
        "margin": shown(unit, node.margin_m),
        "usual": shown(unit, node.usual_pressure_m, 2),
        "required": shown(unit, node.required_pressure_m, 2),
        "existed": node.kind != "junction" or node.before_min_pressure_m is not None,
        "before": {"pressure": shown(unit, node.before_min_pressure_m), "margin": shown(unit, node.before_margin_m)},
    }


def _link(link: LinkRow, units: DisplayUnits) -> dict[str, Any]:
    before = None
    if link.before_diameter_mm is not None:
        before = {
            "role": "closed" if link.role == "closed" and not link.before_max_velocity_m_s else "existing",
            "diameter": shown_diameter(units.diameter, link.before_diameter_mm),
            "velocity": shown(units.velocity, link.before_max_velocity_m_s, 2),
            "margin": shown(units.velocity, link.before_velocity_margin_m_s),
        }
    is_twin = link.role == "added" and link.action == DUPLICATE
    return {
        "id": link.id,
        "role": "twin" if is_twin else {REPLACE: "replaced", CLEAN: "cleaned"}.get(link.action or "", link.role),
        "diameter": shown_diameter(units.diameter, link.diameter_mm),
        "length": shown(units.length, link.length_m, 1),
        "velocity": shown(units.velocity, link.max_velocity_m_s, 2),
        "margin": shown(units.velocity, link.velocity_margin_m_s),
        "work": link.work,
        "before": before,
    }


def _middle(path: Floats) -> Floats:
    return (path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2


def _packed(records: list[dict[str, Any]]) -> dict[str, list]:
    """Without the names repeated in every row."""
    return {"header": list(records[0]), "rows": [list(record.values()) for record in records]}
