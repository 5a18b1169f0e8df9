"""Chooses, among works that all have to be done in the end, those that do most good within one budget.

Works help each other, as the lengths of one main do, so the choice begins twice: from none, adding the work that does
most for its price, and from all, dropping the one that is missed least. Exchanges then improve on both.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

Choice = frozenset[int]  # of works, by their places

_ROUNDING = 1e-9  # of a budget


class Harm(NamedTuple):
    """What is still wrong. It is compared by the count first."""

    failures: int
    severity: float  # below the count. It also falls where a work only helps

    @property
    def weight(self) -> float:
        return self.failures + 2 * self.severity


class Phasing:
    """`harm_after` is called once for each choice. Once `must_stop`, it is called as seldom as may be."""

    def __init__(
        self, costs: Sequence[float], budget: float, harm_after: Callable[[Choice], Harm], must_stop: Callable[[], bool]
    ) -> None:
        self._costs, self._budget, self._must_stop = costs, budget * (1 + _ROUNDING), must_stop
        self._harm = cache(harm_after)
        self._works = frozenset(work for work, cost in enumerate(costs) if cost <= self._budget)

    def best(self) -> Choice:
        starts = [self._grown(frozenset())]
        if not self._must_stop():
            starts.append(self._grown(self._shrunk(self._works)))
        return self._filled(min(map(self._improved, sorted(starts, key=self._harm)), key=self._harm))

    def _cost(self, choice: Choice) -> float:
        return sum(self._costs[work] for work in choice)

    def _affordable(self, choice: Choice) -> list[int]:
        left = self._budget - self._cost(choice)
        return [work for work in sorted(self._works - choice) if self._costs[work] <= left]

    def _worth(self, work: int, choice: Choice) -> float:
        """The harm that it takes away beside the rest of a choice, for its price."""
        gain = self._harm(choice - {work}).weight - self._harm(choice | {work}).weight
        return gain / max(self._costs[work], _ROUNDING * self._budget)

    def _grown(self, choice: Choice) -> Choice:
        """Once time is up, each work keeps the worth that it last had."""
        worth: dict[int, float] = {}
        while affordable := self._affordable(choice):
            worth |= {work: self._worth(work, choice) for work in affordable if not self._must_stop()}
            if worth.get(best := max(affordable, key=lambda work: worth.get(work, 0.0)), 0.0) <= 0:
                break
            choice |= {best}
        return choice

    def _shrunk(self, choice: Choice) -> Choice:
        worth: dict[int, float] = {}
        while self._cost(choice) > self._budget:
            worth |= {work: self._worth(work, choice) for work in sorted(choice) if not self._must_stop()}
            choice -= {min(sorted(choice), key=lambda work: worth.get(work, 0.0))}
        return choice

    def _improved(self, choice: Choice) -> Choice:
        while True:
            for other in self._exchanges(choice):
                if self._must_stop():
                    return choice
                if self._harm(other) < self._harm(choice):
                    choice = other
                    break
            else:
                return choice

    def _exchanges(self, choice: Choice) -> Iterator[Choice]:
        """Up to two works go, and up to two come. Then any one comes, and those that are missed least make room."""
        inside, outside = sorted(choice), sorted(self._works - choice)
        for going, coming in ((0, 1), (1, 0), (1, 1), (0, 2), (1, 2), (2, 1), (2, 2)):
            for gone in combinations(inside, going):
                others = (choice.difference(gone).union(come) for come in combinations(outside, coming))
                yield from (other for other in others if self._cost(other) <= self._budget)
        for work in outside:
            yield self._grown(self._shrunk(choice | {work}))

    def _filled(self, choice: Choice) -> Choice:
        """What the budget has left goes to the dearest works that do no harm, so that later phases have less to do."""
        for work in sorted(self._works - choice, key=lambda work: -self._costs[work]):
            if work in self._affordable(choice) and self._harm(choice | {work}).failures <= self._harm(choice).failures:
                choice |= {work}
        return choice
