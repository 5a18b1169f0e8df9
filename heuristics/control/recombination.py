"""Without tanks, any feasible settings of one period go with any of another. This finds the best combinations."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.epanet.operation import AVAILABLE, PRESSURE, SURPLUS, VIOLATION, Point
from wdnopt.problems.control import Build

Entry = tuple[Floats, Floats]  # settings and their reading
_SAMPLE_EVERY = 20  # a design that is not on the front is unlikely to get there, so only a sample of it is offered


class Pools:
    """The feasible settings seen in each period of each design."""

    def __init__(self, periods: int) -> None:
        self._pools: dict[Build, list[list[Entry]]] = defaultdict(lambda: [[] for _ in range(periods)])

    def add(self, build: Build, period: int, settings: Floats, reading: Floats) -> None:
        if reading[VIOLATION] == 0:
            self._pools[build][period].append((settings, reading))

    def combinations(self, on_front: set[Build], resilience: float) -> Iterator[Point]:
        """Yield each design's best combinations of settings, from least pressure to most resilience.

        Both objectives are sums over periods, once resilience is multiplied out at a typical value, `resilience`.
        So the best combinations come from each period's convex hull: start with every period at its least pressure,
        and always take the steepest step that any period has left. Settings off the hulls are forgotten.
        """
        for build, pools in list(self._pools.items()):
            hulls = [_hull(pool, resilience) for pool in pools]
            pools[:] = [[pool[at] for at in hull] for pool, (hull, _) in zip(pools, hulls, strict=True)]
            if not all(pools):
                continue
            settings, readings = (np.array([pool[0][part] for pool in pools]) for part in (0, 1))
            steps = sorted(
                (-slope, period, at + 1) for period, (_, slopes) in enumerate(hulls) for at, slope in enumerate(slopes)
            )
            for number, (_, period, at) in enumerate([(0.0, 0, 0), *steps]):
                settings[period], readings[period] = pools[period][at]
                if build in on_front or number % _SAMPLE_EVERY == 0:
                    yield Point.of(build, settings.copy(), readings.copy())


def _hull(pool: list[Entry], resilience: float) -> tuple[list[int], list[float]]:
    """The rising upper hull of surplus - resilience x available power, against pressure.

    Return the positions in the pool of its corners, and the slope from each to the next.
    """
    if not pool:
        return [], []
    readings = np.array([reading for _, reading in pool])
    x = readings[:, PRESSURE]
    y = readings[:, SURPLUS] - resilience * readings[:, AVAILABLE]
    order = np.lexsort((-y, x))
    highest_before = np.maximum.accumulate(np.append(-np.inf, y[order][:-1]))
    order = order[y[order] > highest_before]
    hull: list[int] = []
    slopes: list[float] = []
    for at in order.tolist():  # Andrew's monotone chain
        while hull:
            slope = (y[at] - y[hull[-1]]) / (x[at] - x[hull[-1]])
            if not slopes or slope < slopes[-1]:
                slopes.append(slope)
                break
            hull.pop()
            slopes.pop()
        hull.append(at)
    return hull, slopes
