"""What the report's map is drawn from, in the study's units. Places are shares of the network's longer side."""

from collections import defaultdict
from typing import Any

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.display_units import DisplayUnits, Unit
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.options import CLEAN, DUPLICATE, REPLACE
from wdnopt.reports.layout import link_paths, positions
from wdnopt.reports.page_tables import reason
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
    marks, settings, hydrants = report.marks(), report.valve_settings(), _hydrants(report)
    twinned = {link.twin: link for link in result.links if link.twin}
    cost_of = {link.id: link.cost for link in result.links}

    def story(link: LinkRow) -> dict[str, Any]:
        """A twin and its pipe tell of one work."""
        own = twinned.get(link.id, link)
        cost = cost_of[own.twin or own.id]
        return {
            "work": own.work or settings.get(link.id),
            "beside": None if own is link else own.id,
            "cost": result._round_money(cost) if cost else None,
            "why": reason(own),
            "mark": marks and marks.by_pipe.get(link.id),
        }

    nodes = [
        _node(node, units.pressure)
        | {"place": place, "critical": node.id in critical, "hydrant": hydrants.get(node.id)}
        for node, place in zip(result.nodes, placed(points), strict=True)
    ]
    links = [
        _link(link, units)
        | story(link)
        | {"path": placed(path), "place": placed(_middle(path)), "existed": link.id not in valves}
        for link, path in zip(result.links, paths, strict=True)
    ]
    return {
        "nodes": _packed(nodes),
        "links": _packed(links),
        "extent": placed(corner + extent),
        "has_before": any(node.before_min_pressure_m is not None for node in result.nodes),
        "views": report.views,
        "marks": marks and {"name": marks.name, "labels": list(marks.labels), "others": marks.others},
        "units": {name: getattr(units, name).symbol for name in ("pressure", "diameter", "length", "velocity")},
        "near": _NEAR[units.name],
        "tolerance": {"pressure": units.pressure.of(TOLERANCE), "velocity": units.velocity.of(TOLERANCE)},
        "usual_velocity": round(units.velocity.of(USUAL_VELOCITY_M_S), 1),
    }


def shown(unit: Unit, value: float | None, digits: int = 4) -> float | None:
    return None if value is None else round(unit.of(value), digits)


def shown_diameter(unit: Unit, diameter_mm: float) -> float:
    return float(unit.number(diameter_mm))


def _hydrants(report: Report) -> dict[str, dict[str, Any]]:
    """By node: whether any of its fires fails, and a line on each fire and each failure."""
    units = report.result._display
    lines = defaultdict[str, list[str]](list)
    for row in report.hydrants():
        least = "" if row.required_pressure_m is None else f", and needs {units.pressure(row.required_pressure_m)}"
        lines[row.hydrant].append(
            f"Hydrant ({row.rule}): it keeps {units.pressure(row.residual_pressure_m)} at {units.flow(row.flow_l_s)}"
            f"{least}. It can give {'about ' if row.is_estimate else ''}{units.flow(row.available_flow_l_s)}."
        )
    failing = [(own.hydrant, own._described(units)) for own in report.result.failures if own.hydrant]
    for name, text in failing:
        lines[name].append(f"Fails in {text}.")
    names = dict(failing)
    return {name: {"fails": name in names, "lines": own} for name, own in lines.items()}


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
        "before": before,
    }


def _middle(path: Floats) -> Floats:
    return (path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2


def _packed(records: list[dict[str, Any]]) -> dict[str, list]:
    """Without the names repeated in every row."""
    return {"header": list(records[0]), "rows": [list(record.values()) for record in records]}
