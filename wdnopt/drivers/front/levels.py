"""The levels of resilience at which the cost along a front is bounded, and what is proven at each."""

import math

import numpy as np

from wdnopt.drivers.least_cost import relative_gap
from wdnopt.results.archive import CostFront
from wdnopt.results.front import CostBound

_DIGITS = 4


class Levels:
    """A level stays once it is laid, so that no proof is lost. More are laid where the front grows."""

    def __init__(self, count: int, lowest: float, least_cost: float) -> None:
        self._count, self._lowest, self._least_cost = count, lowest, least_cost
        self._proven: dict[float, float] = {}

    def wanted(self, front: CostFront) -> list[tuple[float, float]]:
        """Each level, in the order in which they were laid, with the cost of the front's best design there."""
        self._proven.setdefault(self._lowest, self._least_cost)
        along = front.scaled().mean(axis=1)
        for at in front.spread(self._count)[1:]:
            level = math.floor(front.resilience[at] * 10**_DIGITS) / 10**_DIGITS
            apart = np.abs(np.interp(list(self._proven), front.resilience, along) - along[at]).min()
            if level > self._lowest and apart * self._count > 0.5 and len(self._proven) < 1.5 * self._count:
                self._proven.setdefault(level, self._least_cost)
        return [(level, best.cost) for level in self._proven if (best := front.best_at(level))]

    def prove(self, level: float, bound: float) -> None:
        self._proven[level] = max(bound, self._proven.get(level, self._least_cost))

    def withdraw(self) -> None:
        """Keep only the bound that needs no hydraulics."""
        self._proven = dict.fromkeys(self._proven, self._least_cost)

    def is_broken_by(self, front: CostFront) -> bool:
        return any(bound.cost is not None and bound.cost < bound.cost_lower_bound for bound in self.bounds(front))

    def bounds(self, front: CostFront) -> tuple[CostBound, ...]:
        """By rising level. A bound holds at every higher level too."""
        found = []
        highest = 0.0
        for level in sorted(self._proven):
            highest = max(highest, self._proven[level])
            best = front.best_at(level)
            if best and math.isclose(highest, best.cost, rel_tol=1e-11):  # one sum, but the point's has been rounded
                highest = best.cost
            cost = best.cost if best else None
            found.append(CostBound(level, highest, cost, relative_gap(cost, highest)))
        return tuple(found)
