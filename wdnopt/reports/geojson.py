"""A result's network as GeoJSON: a point for each node, and a line through its vertices for each link."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from wdnopt.errors import InputError, listing
from wdnopt.reports.layout import vertices_of
from wdnopt.reports.report import Report
from wdnopt.results.result import Result
from wdnopt.results.rows.tables import Table

_CRS = re.compile(
    r"(?:urn:ogc:def:crs:)?(?:(?P<authority>EPSG|ESRI)(?::[\d.]*)?:)?(?P<code>[1-9]\d{3,5})", re.IGNORECASE
)
_LONGITUDE_AND_LATITUDE = "4326"


def geojson(report: Report, crs: str | int | None) -> bytes:
    """Coordinates are written as the network has them, and `crs` only says what they are.

    RFC 7946 allows nothing but longitude and latitude. GIS programs read the member "crs" of the earlier
    specification all the same, and a utility's model is nearly always in a projected system.
    """
    result = report.result
    places = {node.id: [node.x, node.y] for node in result.nodes if node.x is not None and node.y is not None}
    if not places:
        raise InputError(f"{result.network}: has no [COORDINATES], so there is no map to export. Export .xlsx instead.")
    members: dict[str, Any] = {
        "name": report.title(),
        "description": report.design_described(),
        "status": result.status,
        "units": result.units,
        "currency": result.currency,
    }
    if crs is not None:
        members["crs"] = {"type": "name", "properties": {"name": _crs_name(str(crs).strip(), result)}}
    features = [*_link_features(result, places), *_node_features(report, places)]
    head, *lines = (json.dumps(part, ensure_ascii=False, allow_nan=False) for part in (members, *features))
    body = ",\n".join(lines)
    return _signed(f'{head[1:-1]}, "features": [\n{body}\n]}}\n'.encode())


def is_untouched_export(path: Path) -> bool:
    try:
        data = path.read_bytes()
    except OSError:
        return False
    return data == _signed(data.partition(b"\n")[2])


def _signed(rest: bytes) -> bytes:
    """The first line has the checksum of the rest, which shows whether anyone has edited the file since."""
    return f'{{"type": "FeatureCollection", "wdnopt_sha256": "{hashlib.sha256(rest).hexdigest()}",\n'.encode() + rest


def geojson_warnings(report: Report, crs: str | int | None) -> list[str]:
    found = [] if report.result.verification else [report.design_described()]
    if crs is None:
        found.append(
            "No coordinate system is named, so a GIS will take the coordinates for longitude and latitude. "
            "Name yours, as in --crs EPSG:27700."
        )
    if lost := [node.id for node in report.result.nodes if node.x is None or node.y is None]:
        found.append(f"These nodes have no coordinates, so they and their links have no geometry: {listing(lost)}.")
    return found


def _crs_name(crs: str, result: Result) -> str:
    if not (match := _CRS.fullmatch(crs)):
        raise InputError(f'crs: "{crs}" is not understood. Give the code of a coordinate system, such as EPSG:27700.')
    if match["code"] == _LONGITUDE_AND_LATITUDE:
        for node in result.nodes:
            if abs(node.x or 0.0) > 180 or abs(node.y or 0.0) > 90:
                raise InputError(
                    f'crs: {crs} is longitude and latitude, but node "{node.id}" lies at ({node.x}, {node.y}). '
                    "Coordinates are not transformed, so name the system that the network is drawn in."
                )
    return f"urn:ogc:def:crs:{(match['authority'] or 'EPSG').upper()}::{match['code']}"


def _link_features(result: Result, places: dict[str, list[float]]) -> list[dict[str, Any]]:
    vertices = vertices_of(result)
    features = []
    for link in result._shown(Table.of(result.links)).records():
        line = [places.get(link["start"]), *vertices.get(link["id"], ()), places.get(link["end"])]
        element = link["role"] if link["role"] in ("pump", "valve") else "pipe"
        features.append(_feature(element, link, "LineString", line if all(line) else None))
    return features


def _node_features(report: Report, places: dict[str, list[float]]) -> list[dict[str, Any]]:
    """A hydrant has the figures of the rule that leaves it least to spare."""
    result = report.result
    rows = sorted(report.hydrants(), key=lambda row: -row.available_flow_l_s / row.flow_l_s)
    fires = {
        fire["hydrant"]: {f"fire_{key}": value for key, value in fire.items() if key != "hydrant"}
        for fire in (result._shown(Table.of(rows)).records() if rows else ())
    }
    features = []
    for node in result._shown(Table.of(result.nodes)).records():
        del node["x"], node["y"]
        features.append(_feature(node.pop("kind"), node | fires.get(node["id"], {}), "Point", places.get(node["id"])))
    return features


def _feature(element: str, properties: dict[str, Any], shape: str, coordinates: list | None) -> dict[str, Any]:
    geometry = coordinates and {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"element": element} | properties, "geometry": geometry}
