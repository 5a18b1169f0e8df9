"""Which side of a hybrid run is closing the gap faster, and so should have the cores."""

from collections.abc import Sequence
from typing import Literal

from wdnopt.results.result import HistoryPoint

Side = Literal["search", "bound"]

_WINDOW = 1 / 3  # of the time so far: a search gains in rare leaps, so a shorter look would misjudge it
# A cheaper design is money saved, and a higher bound only knowledge. So the search keeps its core for longer.
_SEARCH_KEEPS_UNTIL, _BOUND_KEEPS_UNTIL = 0.5, 0.2  # shares of the time limit
_CLEARLY = 4.0  # times as fast


def faster_side(history: Sequence[HistoryPoint], elapsed_s: float, time_limit_s: float) -> Side | None:
    """The side that has lately gained clearly more than the other, once that other has had its fair share."""
    known = [point for point in history if point.cost is not None and point.lower_bound is not None]
    before = [point for point in known if point.seconds <= (1 - _WINDOW) * elapsed_s]
    if not before:
        return None
    saved = (before[-1].cost or 0.0) - (known[-1].cost or 0.0)
    proven = (known[-1].lower_bound or 0.0) - (before[-1].lower_bound or 0.0)
    if proven > _CLEARLY * saved and elapsed_s > _SEARCH_KEEPS_UNTIL * time_limit_s:
        return "bound"
    has_begun = (known[-1].lower_bound or 0.0) > (known[0].lower_bound or 0.0) or elapsed_s > time_limit_s / 2
    if saved > _CLEARLY * proven and has_begun and elapsed_s > _BOUND_KEEPS_UNTIL * time_limit_s:
        return "search"
    return None
