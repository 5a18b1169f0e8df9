"""Pareto archives: sets of points of which none has both a lower price and a higher resilience than another.

The price of resilience is pressure in design-for-control, and cost in sizing.
"""

import bisect
import math
from collections.abc import Iterable
from typing import Generic, Self, TypeVar

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.epanet.operation import Point
from wdnopt.problems.levels import Level
from wdnopt.results.cost_scale import CostScale
from wdnopt.verification.checks.sized_points import SizedPoint

AnyPoint = TypeVar("AnyPoint", Point, SizedPoint)


class _Front(Generic[AnyPoint]):
    """Both objectives rise along it."""

    def __init__(self, points: Iterable[AnyPoint] = ()) -> None:
        self.points: list[AnyPoint] = []
        self.resilience: list[float] = []
        self.prices: list[float] = []
        for point in points:
            self.add(point)

    def __len__(self) -> int:
        return len(self.points)

    def price_of(self, point: AnyPoint) -> float:
        raise NotImplementedError

    def best_at(self, resilience: float) -> AnyPoint | None:
        """The point of least price with at least this resilience."""
        at = bisect.bisect_left(self.resilience, resilience)
        return self.points[at] if at < len(self) else None

    def add(self, point: AnyPoint) -> bool:
        """Keep the point unless another dominates it, and drop those that it dominates."""
        price = self.price_of(point)
        at = bisect.bisect_left(self.resilience, point.resilience)
        if at < len(self) and self.prices[at] <= price:
            return False
        stop = bisect.bisect_right(self.resilience, point.resilience)
        dominated = slice(bisect.bisect_left(self.prices, price, 0, stop), stop)
        self.points[dominated] = [point]
        self.resilience[dominated] = [point.resilience]
        self.prices[dominated] = [price]
        return True

    def scaled(self) -> np.ndarray:
        """The objectives by point, each running from 0 to 1."""
        values = np.array([self._as_plotted(), self.resilience]).T
        return (values - values[0]) / (values[-1] - values[0] + 1e-12)

    def spread(self, count: int) -> list[int]:
        """The positions of `count` points, both ends among them, as evenly along the front as there are any."""
        if len(self) <= count:
            return list(range(len(self)))
        along = self.scaled().sum(axis=1)
        low = count
        high = 64 * count
        # The front is cut into equal cells, each of which gives its first point. Cells in a gap give none, so their
        # number is found by bisection.
        for _ in range(12):
            middle = math.isqrt(low * high)
            fits = len(np.unique(np.floor(along * middle / 2))) < count
            low, high = (middle, high) if fits else (low, middle)
        firsts: Ints = np.unique(np.floor(along * low / 2), return_index=True)[1]
        return sorted({*firsts[: count - 1].tolist(), len(self) - 1})

    def thinned(self, count: int) -> Self:
        return type(self)(self.points[at] for at in self.spread(count))

    def _as_plotted(self) -> Floats:
        return np.array(self.prices)


class Front(_Front[Point]):
    """Of average zone pressure against resilience."""

    @property
    def azp_m(self) -> list[float]:
        return self.prices

    def price_of(self, point: Point) -> float:
        return point.azp_m

    def best_for(self, level: Level) -> Point | None:
        """The best point that meets a level's constraint. A resilience of 0 or less is none."""
        if level.order == "azp":
            return self.best_at(level.resilience if level.resilience > 0 else -math.inf)
        at = bisect.bisect_right(self.azp_m, level.azp_m)
        return self.points[at - 1] if at else None


class CostFront(_Front[SizedPoint]):
    """Of cost against resilience."""

    def price_of(self, point: SizedPoint) -> float:
        return point.cost

    def knee(self) -> int:
        """The position of the point that stands furthest above the line between the two ends, as they are plotted."""
        return int(np.diff(self.scaled(), axis=1).argmax())

    def thinned(self, count: int) -> Self:
        kept, _ = weightiest(np.array(self.prices), np.array(self.resilience), count)
        return type(self)(self.points[at] for at in kept)

    def _as_plotted(self) -> Floats:
        return CostScale.between(self.prices[0], self.prices[-1]).forward(np.array(self.prices))


def weightiest(cost: Floats, resilience: Floats, count: int) -> tuple[Ints, float]:
    """The positions of the `count` points of a front that would be missed most, and the greatest area that was lost.

    A point's area is its resilience over the point before, times the share of cost that it saves on the point after.
    Both ends stay. No two neighbours go in one pass, since each makes the other's area larger.
    """
    kept = np.arange(len(cost))
    lost = 0.0
    while (excess := len(kept) - max(count, 2)) > 0:
        area = np.diff(resilience[kept])[:-1] * (1 - cost[kept[1:-1]] / cost[kept[2:]])
        beside = np.pad(area, 1, constant_values=np.inf)
        least = np.flatnonzero((area <= beside[:-2]) & (area < beside[2:]))
        dropped = least[np.argsort(area[least], kind="stable")[: min(excess, 1 + len(least) // 3)]]
        kept = np.delete(kept, dropped + 1)
        lost = max(lost, float(area[dropped].max()))
    return kept, lost
