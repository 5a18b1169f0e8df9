"""What a running heuristic or exact method knows of the world: its budget, its seed and its messages."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import cached_property

import numpy as np

from wdnopt.runtime.messages import Message, Stop


class Run:
    """With an evaluation budget, progress is counted in evaluations, so that a seed repeats exactly.

    Its slice of `seconds` begins at the first look at the clock, after a task's imports, and leaves out the loading
    of kernels. But the run ends `limit_s` from now at the latest, and only compiling puts that off.
    """

    def __init__(
        self,
        seconds: float = math.inf,
        evaluations: int | None = None,
        seed: int | tuple[int, ...] = 0,
        outbox: Callable[[Message], None] | None = None,
        limit_s: float = math.inf,
    ) -> None:
        self.rng = np.random.default_rng(seed)
        self.evaluations = 0
        self.budget = evaluations
        self.inbox: deque[Message] = deque()
        self.sent: list[Message] = []  # kept only without an outbox
        self.stopped = False
        self.refunded = 0.0
        self.held_back = 0.0  # the share of the budget that is kept for later, and is treated as if it did not exist
        self.steps_an_evaluation = 1  # more where a step on a model is far cheaper than an evaluation
        self._steps = 0  # those that do not yet add up to an evaluation
        self._outbox = outbox or self.sent.append
        self._slice_s = seconds
        self._left_out_s = 0.0
        self._deadline = time.perf_counter() + limit_s  # on Windows, time.monotonic may move in steps of 16 ms

    @cached_property
    def _start(self) -> float:
        return time.perf_counter()

    @property
    def _seconds(self) -> float:
        return min(self._slice_s, self._deadline + self.refunded - self._start - self._left_out_s)

    @property
    def elapsed(self) -> float:
        start = self._start
        return time.perf_counter() - start - self._left_out_s

    @property
    def seconds_left(self) -> float:
        return max(self._seconds * (1 - self.held_back) - self.elapsed, 0.0)

    @property
    def spent(self) -> float:
        """Evaluations where those are the budget, and otherwise seconds."""
        return self.elapsed if self.budget is None else self.evaluations

    @property
    def total(self) -> float:
        """The whole budget, in the unit of `spent`."""
        return self._seconds if self.budget is None else self.budget

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        return self.spent / (self.total * (1 - self.held_back)) if self.total > 0 else 1.0

    @property
    def done(self) -> bool:
        return self.stopped or self.seconds_left <= 0 or self.progress >= 1

    def count_steps(self, steps: int) -> None:
        evaluations, self._steps = divmod(self._steps + steps, self.steps_an_evaluation)
        self.evaluations += evaluations

    def kernel_seed(self) -> int:
        return int(self.rng.integers(2**31))

    def refund(self, seconds: float) -> None:
        self.refunded += seconds

    def leave_out(self, seconds: float) -> None:
        self._left_out_s += seconds

    def send(self, message: Message) -> None:
        self._outbox(message)

    def deliver(self, message: Message) -> None:
        if isinstance(message, Stop):
            self.stopped = True
        else:
            self.inbox.append(message)

    def received(self) -> list[Message]:
        return [self.inbox.popleft() for _ in range(len(self.inbox))]
