"""Tells the driver when more time is unlikely to help the search, so that it can give the core to the bound."""

from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.runtime.messages import Stalled


class StallWatch:
    """`stale` counts the turns since the last gain."""

    def __init__(self, search: Search) -> None:
        self._search, self.stale, self._last_gain = search, 0, 0.0

    def note_turn(self, cost_before: float) -> None:
        run = self._search.run
        if self._search.best_cost < cost_before:
            self.stale, self._last_gain = 0, run.progress
        else:
            self.stale += 1
        is_long = run.progress > tuning.STALL_FACTOR * self._last_gain + tuning.STALL_SHARE
        if self.stale >= tuning.STALL_TURNS and is_long:
            run.send(Stalled())
