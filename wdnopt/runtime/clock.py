"""The clock of a solving command."""

import time


class Clock:
    """Counts from the command's start, a reading of `time.monotonic`, less the time spent compiling kernels."""

    def __init__(self, started: float, limit_s: float) -> None:
        self._started, self._limit_s = started, limit_s
        self.paused_s = 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started - self.paused_s

    @property
    def seconds_left(self) -> float:
        return self._limit_s - self.elapsed

    def refund(self, seconds: float) -> None:
        self.paused_s += seconds
