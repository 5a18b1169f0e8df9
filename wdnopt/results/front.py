"""A set of points of which none has both a lower AZP and a higher resilience than another."""

import bisect
import math
from collections.abc import Iterable

import numpy as np

from wdnopt.hydraulics.epanet.operation import Point
from wdnopt.problems.levels import Level


class Front:
    """Both objectives rise along it."""

    def __init__(self, points: Iterable[Point] = ()) -> None:
        self.points: list[Point] = []
        self.resilience: list[float] = []
        self.azp_m: list[float] = []
        for point in points:
            self.add(point)

    def __len__(self) -> int:
        return len(self.points)

    def best_at(self, resilience: float) -> Point | None:
        """The point of least AZP with at least this resilience."""
        at = bisect.bisect_left(self.resilience, resilience)
        return self.points[at] if at < len(self) else None

    def best_for(self, level: Level) -> Point | None:
        """The best point that meets a level's constraint. A resilience of 0 or less is none."""
        if level.order == "azp":
            return self.best_at(level.resilience if level.resilience > 0 else -math.inf)
        at = bisect.bisect_right(self.azp_m, level.azp_m)
        return self.points[at - 1] if at else None

    def add(self, point: Point) -> bool:
        stop = bisect.bisect_left(self.resilience, point.resilience)
        if stop < len(self) and self.azp_m[stop] <= point.azp_m:
            return False
        stop += stop < len(self) and self.resilience[stop] == point.resilience
        first = bisect.bisect_left(self.azp_m, point.azp_m, 0, stop)
        self.points[first:stop], self.resilience[first:stop], self.azp_m[first:stop] = (
            [point],
            [point.resilience],
            [point.azp_m],
        )
        return True

    def scaled(self) -> np.ndarray:
        """The objectives by point, each running from 0 to 1."""
        values = np.array([self.azp_m, self.resilience]).T
        return (values - values[0]) / (values[-1] - values[0] + 1e-12)

    def spread(self, count: int) -> list[int]:
        """The positions of `count` points, both ends among them, as evenly along the front as there are any."""
        if len(self) <= count:
            return list(range(len(self)))
        along, low, high = self.scaled().sum(axis=1), count, 64 * count
        for _ in range(12):  # gaps in the front take no points, so the spacing has to be searched for
            middle = math.isqrt(low * high)
            fits = len(np.unique(np.floor(along * middle / 2))) < count
            low, high = (middle, high) if fits else (low, middle)
        firsts = np.unique(np.floor(along * low / 2), return_index=True)[1]
        return sorted({*firsts[: count - 1].tolist(), len(self) - 1})

    def thinned(self, count: int) -> "Front":
        return Front(self.points[at] for at in self.spread(count))
