"""The bookkeeping of a run that finds a front: its points, their history, and the bounds at its levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from wdnopt.drivers.driver import Driver
from wdnopt.drivers.settings import Settings
from wdnopt.problems.problem import Problem
from wdnopt.results.rows.numbers import percent
from wdnopt.runtime.progress import Progress

Item = TypeVar("Item")

SPOT_CHECKS = 5
_SAME_OBJECTIVE = 1e-4  # or so much of a price that it is mere rounding
_LOG_GROWTH, _LOG_INTERVAL_S = 1.05, 0.5  # the history has a point after each such factor of time, plus this


class AnyFrontDriver(Driver):
    """A front trades resilience against a price, which is cost in `front` and pressure in `control`."""

    history_point: ClassVar[Callable[..., Any]]  # of seconds, points, least price, greatest resilience and median gap
    parameters: Any  # its `points` is the most that a result keeps

    def __init__(self, problem: Problem, settings: Settings, front: Any) -> None:
        super().__init__(problem, settings)
        self.front = front
        self.history: list[Any] = []
        self.is_withdrawn = False

    def gaps(self) -> list[float | None]:
        """By level that has a bound. It is None where the front has no point at that level."""
        raise NotImplementedError

    def verified_again(self, point: Any) -> Any:
        """The point as EPANET finds it now, or None if it fails."""
        raise NotImplementedError

    def keep_plain_bounds(self) -> None:
        """Forget every bound that rests on a relaxation."""
        raise NotImplementedError

    def price_in_words(self, price: float) -> str:
        raise NotImplementedError

    @property
    def median_gap(self) -> float | None:
        gaps = [gap for gap in self.gaps() if gap is not None]
        return float(np.median(gaps)) if gaps else None

    def status(self, has_points: bool, is_closed: bool) -> str:
        if has_points:
            return "optimal" if is_closed else "feasible"
        return "infeasible" if self.infeasibility else "unknown"

    def verdict(self) -> str | None:
        return "infeasible" if self.infeasibility and not self.front else None

    def progress(self) -> Progress:
        if not self.history:
            return Progress(self.elapsed, activity="no feasible design yet")
        last = self.history[-1]
        least = self.price_in_words(self.front.prices[0])
        gap = "" if last.median_gap is None else f"  median gap {percent(last.median_gap)}"
        activity = f"{last.points} points  {least}  resilience to {last.greatest_resilience:.4f}{gap}"
        return Progress(self.elapsed, gap=last.median_gap, activity=activity)

    def advance(self) -> None:
        if not self.history or self.elapsed > _LOG_GROWTH * self.history[-1].seconds + _LOG_INTERVAL_S:
            self._log()

    def finish(self) -> None:
        self._log()

    def spot_check(self, points: Sequence[Item]) -> tuple[bool, list[Item]]:
        """Verify a few points of a start again. Return whether they are as stored, and those that pass.

        If they are, the start is a result of this very problem, and the rest stand verified too.
        """
        pairs = [(old, self.verified_again(old)) for old in evenly_spread(points, SPOT_CHECKS)]
        return all(new and self._is_same(old, new) for old, new in pairs), [new for _, new in pairs if new]

    def withdraw_bounds(self) -> None:
        """A relaxation is refuted, so its jobs end, and the gaps that it gave leave the history too."""
        for number in self.running("bound") if not self.is_final else ():
            self.cancel(number)
        self.keep_plain_bounds()
        self.is_withdrawn = self.unsaved = True
        self.history = [replace(point, median_gap=None) for point in self.history]

    def _is_same(self, old: Any, new: Any) -> bool:
        stored, found = ((self.front.price_of(point), point.resilience) for point in (old, new))
        return bool(np.allclose(stored, found, rtol=1e-9, atol=_SAME_OBJECTIVE))

    def _log(self) -> None:
        if front := self.front:
            count = min(len(front), self.parameters.points)
            figures = round(self.elapsed, 3), count, front.prices[0], front.resilience[-1], self.median_gap
            self.history.append(type(self).history_point(*figures))


def evenly_spread(items: Sequence[Item], count: int) -> list[Item]:
    """Up to so many, with both ends among them."""
    return [items[at] for at in np.unique(np.linspace(0, len(items) - 1, count if items else 0).astype(int))]
