"""The bookkeeping of a run that minimises cost: the incumbent, the bound, and their history."""

import math
from dataclasses import replace

from wdnopt.drivers.driver import Driver
from wdnopt.drivers.settings import Settings
from wdnopt.problems.problem import Problem
from wdnopt.results.claims import OPTIMALITY_GAP, ROUNDING
from wdnopt.results.least_cost import HistoryPoint
from wdnopt.runtime.progress import Progress


def relative_gap(cost: float | None, lower_bound: float | None) -> float | None:
    if cost is None or lower_bound is None:
        return None
    return max(cost - lower_bound, 0.0) / cost if cost else 0.0


class LeastCostDriver(Driver):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.cost: float | None = None
        self.history: list[HistoryPoint] = []
        self._bound: float | None = None

    @property
    def contradicted(self) -> bool:
        return self.cost is not None and self._bound is not None and self._bound > self.cost * (1 + ROUNDING)

    @property
    def lower_bound(self) -> float | None:
        return None if self.contradicted or self._bound == math.inf else self._bound

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)

    @property
    def status(self) -> str:
        if self.cost is None:
            return "infeasible" if self._bound == math.inf else "unknown"
        return "optimal" if self.gap is not None and self.gap <= OPTIMALITY_GAP else "feasible"

    def improves(self, cost: float) -> bool:
        return self.cost is None or cost < self.cost

    def set_cost(self, cost: float) -> None:
        self.cost = cost
        self.unsaved = True
        self._log()

    def raise_bound(self, bound: float) -> None:
        if self._bound is None or bound > self._bound:
            self._bound = bound
            self.unsaved = True
            self._log()

    def withdraw_bound(self, weaker: float, place: str) -> None:
        """Fall back on a weaker bound, in the history too, since an accepted design has refuted a relaxation."""
        self.note_exclusion(place)
        self._bound = weaker
        self.unsaved = True
        self.history = [
            point if point.lower_bound is None else replace(point, lower_bound=min(point.lower_bound, weaker))
            for point in self.history
        ]
        self._log()

    def prove_infeasible(self, reason: str) -> None:
        self.infeasibility = self.infeasibility or reason
        self.raise_bound(math.inf)

    def verdict(self) -> str | None:
        if self.status == "infeasible":
            return "infeasible"
        return "gap" if self.gap is not None and self.gap <= self.settings.gap else None

    def progress(self) -> Progress:
        return Progress(self.elapsed, self.cost, self.lower_bound, self.gap)

    def _log(self) -> None:
        if self.contradicted:
            self.note("A lower bound exceeded a verified cost, so no bound is given. This is a bug: please report it.")
            self.history = [HistoryPoint(point.seconds, point.cost, None) for point in self.history]
        point = HistoryPoint(round(self.elapsed, 3), self.cost, self.lower_bound)
        # Keep about a hundred points for each tenfold of time.
        if len(self.history) > 1 and point.seconds < 1.02 * self.history[-2].seconds:
            self.history.pop()
        self.history.append(point)
