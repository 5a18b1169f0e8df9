"""report.html: one self-contained page that works offline."""

from collections import defaultdict
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import jinja2

from wdnopt.problems.options import CLEAN, DUPLICATE, REPLACE
from wdnopt.reports.front_page import front_data
from wdnopt.reports.layout import link_ends, positions
from wdnopt.reports.network_tables import LinkRow
from wdnopt.reports.numbers import finite, money, percent
from wdnopt.reports.plots import chart, svg
from wdnopt.reports.subject import Subject
from wdnopt.reports.works import totals, works

_TIGHTEST = 8
_MOST_HYDRANTS, _MOST_WORKS = 20, 100  # rows on the page; the CSV files have them all


def report(result: Subject) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"money": money, "percent": percent}
    treated = getattr(result, "treatments", {})
    limited = [node for node in result.nodes if node.margin_m is not None]
    flowing = [link for link in result.links if link.max_velocity_m_s]
    hydrants = sorted(getattr(result, "hydrants", ()), key=lambda row: row.available_flow_l_s / row.flow_l_s)
    to_do = sorted((row for row in works(result.links) if row.cost or row.id in treated), key=lambda row: -row.cost)
    figure = chart(result) if result.verification else None
    return environment.get_template("report.html").render(
        result=result,
        title=PurePath(result.network).name,
        chart=svg(figure) if figure else None,
        front=front_data(result, figure) if figure and hasattr(result, "knee") else None,
        extremes=result._extremes(),
        map=_map_data(result),
        tightest_nodes=sorted(limited, key=lambda node: node.margin_m or 0.0)[:_TIGHTEST],
        fastest_pipes=sorted(flowing, key=lambda link: -(link.max_velocity_m_s or 0.0))[:_TIGHTEST],
        materials=_materials(result),
        totals=totals(result.links),
        works=to_do[:_MOST_WORKS],
        works_count=len(to_do),
        hydrants=hydrants[:_MOST_HYDRANTS],
    )


def _map_data(result: Subject) -> dict[str, Any]:
    points = positions(result)
    points = (points - points.min(axis=0)) / ((points.max(axis=0) - points.min(axis=0)).max() or 1.0)
    critical = {row.node for row in getattr(result, "risks", ())}
    nodes = zip(result.nodes, finite(points[:, 0], 6), finite(points[:, 1], 6), strict=True)
    links = zip(result.links, link_ends(result).tolist(), strict=True)
    return {
        "nodes": [[node.id, x, y, node.kind, node.min_pressure_m, node.id in critical] for node, x, y in nodes],
        "links": [
            [link.id, *ends, _map_role(link), link.diameter_mm, link.length_m, link.max_velocity_m_s, link.work]
            for link, ends in links
        ],
    }


def _map_role(link: LinkRow) -> str:
    if link.role == "added" and link.action == DUPLICATE:
        return "twin"
    return {REPLACE: "replaced", CLEAN: "cleaned"}.get(link.action or "", link.role)


def _materials(result: Subject) -> list[dict[str, Any]]:
    """The pipe that has to be bought, by diameter and material."""
    by_size = defaultdict(list)
    for link in result.links if result.verification else ():
        if link.role in ("sized", "added"):
            by_size[link.diameter_mm, link.material or ""].append(link)
    return [
        {
            "diameter_mm": size,
            "material": material,
            "pipes": len(own),
            "length_m": sum(p.length_m for p in own),
            "cost": sum(p.cost for p in own),
        }
        for (size, material), own in sorted(by_size.items())
    ]
