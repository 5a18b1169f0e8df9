"""The works of a sizing result, as the summary and the report total them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from wdnopt.problems.options import BUILD, CLEAN, DUPLICATE, LEAVE, REPLACE
from wdnopt.reports.network_tables import LinkRow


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
    return [
        Total(action, len(own), sum(row.length_m for row in own), sum(row.cost for row in own))
        for action, own in by_action.items()
        if own and len(by_action[BUILD]) < len(rows)
    ]
