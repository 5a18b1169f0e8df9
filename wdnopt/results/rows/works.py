"""The works of a sizing result, as the summary and the report total them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from wdnopt.problems.options import BUILD, CLEAN, DUPLICATE, LEAVE, REPLACE
from wdnopt.problems.sizing import SAME_DIAMETER_M
from wdnopt.results.rows.network_tables import LinkRow

_CHANGES = ("new", "larger than before", "the same size", "smaller than before", "not built")


class Total(NamedTuple):
    action: str
    pipes: int
    length_m: float
    cost: float


def works(links: Sequence[LinkRow]) -> list[LinkRow]:
    """A row for each pipe that is built or has been decided on. A duplicated pipe bears its twin's cost."""
    cost = {link.id: link.cost for link in links}
    return [
        replace(link, cost=cost[link.twin]) if link.twin else link
        for link in links
        if link.action and link.role not in ("added", "unbuilt")
    ]


def totals(links: Sequence[LinkRow]) -> list[Total]:
    """By action. There are none unless the problem has existing pipes."""
    rows = works(links)
    by_action = {
        action: [row for row in rows if row.action == action] for action in (BUILD, REPLACE, DUPLICATE, CLEAN, LEAVE)
    }
    return [_total(action, own) for action, own in by_action.items() if own and len(by_action[BUILD]) < len(rows)]


def changes(links: Sequence[LinkRow]) -> list[Total]:
    """The sized pipes, by how they differ from the network as it stands. There are none if that is not known."""
    sized = [link for link in links if link.role in ("sized", "unbuilt")]
    if all(link.before_diameter_mm is None for link in links):
        return []
    by_change = {name: [row for row in sized if _change(row) == name] for name in _CHANGES}
    return [_total(name, own) for name, own in by_change.items() if own]


def _change(link: LinkRow) -> str:
    if not link.diameter_mm:
        return "not built"
    if link.before_diameter_mm is None:
        return "new"
    if abs(link.diameter_mm - link.before_diameter_mm) <= 1000 * SAME_DIAMETER_M:
        return "the same size"
    return "larger than before" if link.diameter_mm > link.before_diameter_mm else "smaller than before"


def _total(action: str, rows: Sequence[LinkRow]) -> Total:
    return Total(action, len(rows), sum(row.length_m for row in rows), sum(row.cost for row in rows))
