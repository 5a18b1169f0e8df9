"""The one definition of a pump's starts.

A pump starts at a step of the run in which it delivers water, if it delivered none in the step before. So one that
runs from the very beginning has not started then. A *day* is any 24 hours of the run, or the whole of a shorter run.
Two starts that are exactly 24 hours apart are not in one day. Load cases do not count.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.problems.limits import DAY_S


class StartCounter:
    """Follows one run, step by step."""

    def __init__(self, pumps: int) -> None:
        self._is_running = np.ones(pumps, dtype=bool)
        self._recent_s = [deque[int]() for _ in range(pumps)]

    def count(self, time_s: int, flow_m3_s: Floats) -> Ints:
        """By pump, its starts in the day that ends now, or 0 unless it starts now. The flows are by pump."""
        counts = np.zeros(len(self._recent_s), dtype=np.int64)
        is_running = flow_m3_s > TRICKLE_M3_S
        for pump in np.flatnonzero(is_running & ~self._is_running).tolist():
            recent_s = self._recent_s[pump]
            recent_s.append(time_s)
            while recent_s[0] <= time_s - DAY_S:
                recent_s.popleft()
            counts[pump] = len(recent_s)
        self._is_running = is_running
        return counts


def start_counts(times_s: Iterable[int], flows_m3_s: Floats) -> Ints:
    """By step and pump, what `StartCounter` gives for a whole run. The flows are by step and pump too."""
    counter = StartCounter(flows_m3_s.shape[1])
    return np.array([counter.count(time_s, flow) for time_s, flow in zip(times_s, flows_m3_s, strict=True)])
