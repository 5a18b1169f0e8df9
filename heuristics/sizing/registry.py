"""The sizing heuristics, by the names that users give as the method. A new one needs one line in `HEURISTICS`.

The driver's process imports this module and must start quickly, so nothing here may import numba.
A heuristic that has kernels imports them when it runs, as `search` does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from wdnopt.heuristics.sizing import ils, ils_plus, tsol
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.problems.sizing import Design


@dataclass(frozen=True)
class Heuristic:
    """`run(search, start, parameters)` passes feasible designs to `search.record` until `search.run.done`.

    `start` is a design to begin from, which may be infeasible, or None. `parameters` is the dataclass whose
    fields users may set, and `run` is given an instance of it. Both are None if there is nothing to set.
    """

    run: Callable[[Search, Design | None, Any], None]
    parameters: type | None = None


def _search(search: Search, start: Design | None, parameters: None) -> None:
    from wdnopt.heuristics.sizing.search.loop import adaptive_search

    adaptive_search(search, start)


HEURISTICS: dict[str, Heuristic] = {
    "search": Heuristic(_search),
    "ils": Heuristic(ils.ils, ils.IlsParameters),
    "ils+": Heuristic(ils_plus.ils_plus, ils_plus.IlsPlusParameters),
    "tsol": Heuristic(tsol.tsol, tsol.TsolParameters),
}
