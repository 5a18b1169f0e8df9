"""A renewal by site of work: what is done at each, what it costs and cures, and what an engineer would query."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from wdnopt.errors import listing, named
from wdnopt.files.display_units import DisplayUnits
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.results.rows.narrows import Narrow, narrows
from wdnopt.results.rows.network_tables import LinkRow, NodeRow
from wdnopt.results.rows.works import works

SHORT_WORK_M = 10.0  # under two lengths of pipe: setting up the site is then most of the job
_MOST_NAMED = 3  # scenarios, nodes or pipes in one sentence


@dataclass(frozen=True, kw_only=True)
class SiteRow:
    site: int
    phase: int | None = None
    pipes: str  # their ids
    pipe_count: int
    length_m: float
    cost_of_pipes: float
    cost_of_site: float | None = None  # where sites have a cost
    cost: float
    cures: str | None = None
    remarks: str | None = None


def site_rows(
    links: Sequence[LinkRow], nodes: Sequence[NodeRow], cost_per_site: float, units: DisplayUnits
) -> list[SiteRow]:
    by_site = works_by_site(links)
    node_of = {node.id: node for node in nodes}
    narrows_at = defaultdict(list)
    for narrow in narrows(links):
        for site in narrow.sites:
            narrows_at[site].append(narrow)
    rows = []
    for site, pipes in by_site.items():
        cost = round(sum(pipe.cost for pipe in pipes), 6)
        ends = [node_of[name] for name in dict.fromkeys(name for pipe in pipes for name in (pipe.start, pipe.end))]
        rows.append(
            SiteRow(
                site=site,
                phase=pipes[0].phase,
                pipes=", ".join(pipe.id for pipe in pipes),
                pipe_count=len(pipes),
                length_m=round(_length_m(pipes), 6),
                cost_of_pipes=cost,
                cost_of_site=cost_per_site or None,
                cost=cost + cost_per_site,
                cures=" ".join([*_needs(pipes), *_cured_nodes(ends, units), *_cured_pipes(pipes)]) or None,
                remarks=" ".join(_remarks(pipes, narrows_at[site], units)) or None,
            )
        )
    return rows


def works_by_site(links: Sequence[LinkRow]) -> dict[int, list[LinkRow]]:
    by_site = defaultdict(list)
    for row in works(links):
        if row.site is not None:
            by_site[row.site].append(row)
    return dict(sorted(by_site.items()))


def site_findings(links: Sequence[LinkRow], units: DisplayUnits) -> dict[str, str]:
    """A line on very short works and one on narrow pipes, each by its heading, where there are any."""
    found = {}
    short = [
        f"site {site} ({' + '.join(pipe.id for pipe in pipes)}, {units.length(_length_m(pipes), '.1f')})"
        for site, pipes in works_by_site(links).items()
        if _length_m(pipes) < SHORT_WORK_M
    ]
    if short:
        found["Short works"] = f"under {units.length(SHORT_WORK_M)} in all: {listing(short)}."
    if left := [f"{' + '.join(own.pipes)} ({units.diameter(own.diameter_mm)})" for own in narrows(links)]:
        found["Narrow pipes"] = f"left between two larger ones: {listing(left)}."
    return found


def _length_m(pipes: Sequence[LinkRow]) -> float:
    return sum(pipe.length_m for pipe in pipes)


def _needs(pipes: Sequence[LinkRow]) -> list[str]:
    """The scenarios that decide its pipes, with that of the dearest first."""
    by_cost = sorted(pipes, key=lambda pipe: -pipe.cost)
    scenarios = list(dict.fromkeys(pipe.decided_by for pipe in by_cost if pipe.decided_by and pipe._is_tried))
    return [f"Needed for {listing(scenarios, _MOST_NAMED)}."] if scenarios else []


def _cured_nodes(nodes: Sequence[NodeRow], units: DisplayUnits) -> list[str]:
    """Only its own nodes are named. What it does for others cannot be told from the works of other sites."""
    outside = sorted((margin, node.id) for node in nodes if _is_broken(margin := node.before_margin_m or 0.0))
    if not outside:
        return []
    which = named("node", [name for _, name in outside], _MOST_NAMED)
    by = "by" if len(outside) == 1 else "by up to"
    return [f"Before, {which} missed a pressure limit {by} {units.pressure(-outside[0][0])}."]


def _cured_pipes(pipes: Sequence[LinkRow]) -> list[str]:
    fast = [pipe.id for pipe in pipes if _is_broken(pipe.before_velocity_margin_m_s or 0.0)]
    return [f"Before, {named('pipe', fast, _MOST_NAMED)} ran too fast."] if fast else []


def _is_broken(margin: float) -> bool:
    return margin < -ACCEPTED_SHORTFALL


def _remarks(pipes: Sequence[LinkRow], beside: Sequence[Narrow], units: DisplayUnits) -> list[str]:
    remarks = [f"Very short: {units.length(_length_m(pipes), '.1f')}."] if _length_m(pipes) < SHORT_WORK_M else []
    for narrow in beside:
        figures = f"{units.diameter(narrow.diameter_mm)}, {units.length(narrow.length_m)}"
        first, second = narrow.between
        remarks.append(f"Leaves {named('pipe', narrow.pipes)} ({figures}) between the larger {first} and {second}.")
    return remarks
