"""Which side of a hybrid run is closing the gap faster, and so should have the cores."""

from collections.abc import Sequence
from typing import Literal

from wdnopt.results.least_cost import HistoryPoint

Side = Literal["search", "bound"]

_WINDOW = 2 / 3  # of the time so far: a search gains in rare jumps, so a shorter look would misjudge it
_FAIR_SHARE = 0.5  # of the time limit: until then, each side keeps its core
_LEAST_VALUES = 5  # a side that has shown fewer is in the middle of long work, as on the largest networks
_LEAST_ITERATIONS = 8  # a search that has had fewer has not yet tried each operator, and any may gain much
_CLEARLY = 4.0  # times as fast
_NEGLIGIBLE = 0.001  # of the cost. A cheaper design is money saved, so a search that still gains more keeps its core
_STALLED = 0.02  # of the gap. A bound that has lost its core never gets it back, so it must also have all but stopped


def faster_side(
    history: Sequence[HistoryPoint], elapsed_s: float, time_limit_s: float, iterations: int | None = None
) -> Side | None:
    """The side that has lately gained clearly more than the other, once that other has had its fair share.

    `iterations` is how many the search has taken, where it counts them.
    """
    known = [point for point in history if point.cost is not None and point.lower_bound is not None]
    before = [point for point in known if point.seconds <= (1 - _WINDOW) * elapsed_s]
    if not before or elapsed_s <= _FAIR_SHARE * time_limit_s:
        return None
    cost, bound = known[-1].cost or 0.0, known[-1].lower_bound or 0.0
    saved = (before[-1].cost or 0.0) - cost
    proven = bound - (before[-1].lower_bound or 0.0)
    if proven > _CLEARLY * saved and saved < _NEGLIGIBLE * cost:
        if iterations is None:
            return "bound" if len({point.cost for point in known}) >= _LEAST_VALUES else None
        return "bound" if iterations >= _LEAST_ITERATIONS else None
    if saved > _CLEARLY * proven and proven < _STALLED * (cost - bound):
        return "search" if len({point.lower_bound for point in known}) >= _LEAST_VALUES else None
    return None
