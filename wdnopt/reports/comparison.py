"""The page of a comparison. Its map is that of any report, with A for the network before and B for it after."""

from dataclasses import replace
from pathlib import Path

from wdnopt.reports import html
from wdnopt.reports.layout import vertices_of
from wdnopt.reports.map_data import map_data
from wdnopt.reports.report import Marks, Report
from wdnopt.results.comparison import CHANGES, Comparison, open_pipes
from wdnopt.results.result import Result
from wdnopt.results.rows.network_tables import LinkRow, NodeRow

_GENERATOR = "wdnopt compare"
_MOST_PIPES, _MOST_NODES = 2000, 10  # rows on the page


class _ComparisonReport(Report):
    heading = "Comparison"
    template = "comparison.html"
    views = ("A", "B")

    def __init__(self, comparison: Comparison) -> None:
        super().__init__(_overlaid(*(side.result for side in comparison._sides)))
        self._comparison = comparison

    def marks(self) -> Marks:
        return Marks("difference", CHANGES, {own.pipe: own.change for own in self._comparison.differences}, "the same")


def page(comparison: Comparison) -> str:
    report = _ComparisonReport(comparison)
    differences = sorted(comparison.differences, key=lambda own: -abs((own.cost_b or 0.0) - (own.cost_a or 0.0)))
    changed = [
        (node, node.min_pressure_m - node.before_min_pressure_m)
        for node in report.result.nodes
        if node.min_pressure_m is not None and node.before_min_pressure_m is not None
    ]
    context = {
        "generator": _GENERATOR,
        "comparison": comparison,
        "sides": comparison._sides,
        "findings": comparison._findings(),
        "differences": differences[:_MOST_PIPES],
        "nodes": sorted((own for own in changed if abs(own[1]) >= 0.005), key=lambda own: -abs(own[1]))[:_MOST_NODES],
        "map": map_data(report),
    }
    return html.render(report.template, report, context)


def is_comparison(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return f'content="{_GENERATOR}"'.encode() in file.read(400)
    except OSError:
        return False


def _overlaid(a: Result, b: Result) -> Result:
    """B, with A as its network before. What only A has is there as not built."""
    nodes_of_a, pipes_of_a = {node.id: node for node in a.nodes}, open_pipes(a)
    ids = {node.id for node in b.nodes}
    nodes = [*b.nodes, *(replace(own, min_pressure_m=None, margin_m=None) for own in a.nodes if own.id not in ids)]
    ids = {link.id for link in b.links}
    links = [
        *b.links,
        *(
            replace(own, role="unbuilt", action=None, work=None, cost=0.0)
            for own in pipes_of_a.values()
            if own.id not in ids
        ),
    ]
    return replace(
        b,
        nodes=tuple(_node_with(node, nodes_of_a.get(node.id)) for node in nodes),
        links=tuple(_link_with(link, pipes_of_a.get(link.id)) for link in links),
        vertices=vertices_of(a) | vertices_of(b),
        _files={},
    )


def _node_with(node: NodeRow, of_a: NodeRow | None) -> NodeRow:
    pressure_m, margin_m = (of_a.min_pressure_m, of_a.margin_m) if of_a else (None, None)
    return replace(node, before_min_pressure_m=pressure_m, before_margin_m=margin_m)


def _link_with(link: LinkRow, of_a: LinkRow | None) -> LinkRow:
    figures = (of_a.diameter_mm, of_a.max_velocity_m_s, of_a.velocity_margin_m_s) if of_a else (None, None, None)
    return replace(
        link, before_diameter_mm=figures[0], before_max_velocity_m_s=figures[1], before_velocity_margin_m_s=figures[2]
    )
