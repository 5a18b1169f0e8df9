"""The narrow pipes that a renewal leaves between two larger ones.

The cheapest plan often skips a pipe in the middle of a main. That meets the limits, but few would build it.
A *narrow* is a pipe that keeps its bore, or several in series, with a larger pipe at each end. One of those two is new.
The other is new as well, or else is the only way on: at a branch of the old network, a change of size is usual.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from wdnopt.problems.options import DUPLICATE, REPLACE
from wdnopt.results.rows.network_tables import LinkRow

_LARGER = 1.1  # times the bore: less is the same size in another material
_CAPACITY_POWER = 2.63  # of the bore, by Hazen-Williams


class Narrow(NamedTuple):
    pipes: tuple[str, ...]
    diameter_mm: float
    length_m: float
    between: tuple[str, str]
    sites: tuple[int, ...]  # of those two


def narrows(links: Sequence[LinkRow]) -> list[Narrow]:
    mains = _Mains(links)
    found: dict[frozenset[str], Narrow] = {}
    for node in dict.fromkeys(node for link in links if _is_new(link) for node in (link.start, link.end)):
        for link in mains.at[node]:
            if link.role == "kept" and not _is_new(link) and (narrow := mains.narrow_from(node, link)):
                found.setdefault(frozenset(narrow.pipes), narrow)
    return list(found.values())


def _is_new(link: LinkRow) -> bool:
    return link.action in (REPLACE, DUPLICATE)


class _Mains:
    """The links at each node. A pipe and its twin count as one pipe that carries as much."""

    def __init__(self, links: Sequence[LinkRow]) -> None:
        self._twin_mm = {link.id: link.diameter_mm for link in links if link.role == "added"}
        self.at: dict[str, list[LinkRow]] = defaultdict(list)
        for link in links:
            if link.role not in ("added", "unbuilt", "closed"):
                self.at[link.start].append(link)
                self.at[link.end].append(link)

    def narrow_from(self, node: str, first: LinkRow) -> Narrow | None:
        """Follow the pipes in series from a node of the works, until they meet a larger pipe or a branch."""
        before = next((link for link in self.at[node] if _is_new(link) and self._is_larger(link, first)), None)
        if before is None:
            return None
        run = [first]
        while True:
            node = run[-1].end if run[-1].start == node else run[-1].start
            onward = [link for link in self.at[node] if link is not run[-1]]
            if any(link is before for link in onward):
                return None  # it runs beside the new pipe
            widest = max(run, key=lambda link: link.diameter_mm)
            larger = [link for link in onward if self._is_larger(link, widest) and (_is_new(link) or len(onward) == 1)]
            if larger and self._is_larger(before, widest):
                sites = sorted({link.site for link in (before, larger[0]) if link.site is not None})
                ids = tuple(link.id for link in run)
                length_m = sum(link.length_m for link in run)
                return Narrow(ids, widest.diameter_mm, length_m, (before.id, larger[0].id), tuple(sites))
            if len(onward) != 1 or onward[0].role != "kept" or _is_new(onward[0]):
                return None
            run.append(onward[0])

    def _is_larger(self, link: LinkRow, other: LinkRow) -> bool:
        if link.role in ("pump", "valve"):
            return False
        capacity = link.diameter_mm**_CAPACITY_POWER + self._twin_mm.get(link.twin or "", 0.0) ** _CAPACITY_POWER
        return capacity > (_LARGER * other.diameter_mm) ** _CAPACITY_POWER
