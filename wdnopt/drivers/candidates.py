"""The designs that searches have sent, until EPANET has judged them."""

import time
from collections.abc import Callable

from wdnopt.drivers.driver import Driver
from wdnopt.problems.sizing import Design

_VERIFYING_SHARE = 0.05  # of the time, at most, while a search is improving fast
_OVERRUN_S = 2.0  # past the time limit, after which a design that fails is not followed by another


class Candidates:
    """`ranked` puts designs in order, the best first, and may leave out those that are of no more use."""

    def __init__(self, driver: Driver, ranked: Callable[[list[Design]], list[Design]]) -> None:
        self._driver, self._ranked = driver, ranked
        self.waiting: list[Design] = []
        self._next_s = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next_s

    def best(self) -> Design | None:
        self.waiting = self._ranked(self.waiting)
        return self.waiting[0] if self.waiting else None

    def verify(self, passes: Callable[[Design], bool]) -> None:
        """Have the best one judged, and the next ones only if it fails. None is left waiting."""
        began = time.monotonic()
        designs = self._ranked(self.waiting)
        self.waiting = []
        for design in designs:
            if passes(design) or self._driver.seconds_left < -_OVERRUN_S:
                break
        self._next_s = began + (time.monotonic() - began) / _VERIFYING_SHARE
