"""What a running heuristic or exact method knows of the world: its budget, its seed and its messages."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Kind = Literal[
    "candidate",  # a solution that its finder takes to be feasible; the driver verifies it
    "near",  # the least infeasible solution so far, with its violation
    "hint",  # a solution of a relaxation, to start from
    "incumbent",  # the best verified solution, sent to every task
    "rejected",  # a candidate that EPANET did not accept
    "bound",  # a valid lower bound on all that the task was given; infinite proves infeasibility
    "excluded",  # a relaxation excludes an accepted design: the weaker bound that still holds, and the place
    "impossible",  # a proof of infeasibility, in words
    "branching",  # the task has a tree that it could share
    "share",  # a request for part of a task's work, or the answer to one
    "stalled",  # more time is unlikely to help this task
    "note",  # a sentence for the user
    "statistics",
    "compiling",
    "stop",
    "finished",
    "failed",
]


@dataclass(frozen=True)
class Message:
    kind: Kind
    value: Any = None


class Run:
    """With an evaluation budget, progress is counted in evaluations, so that a seed repeats exactly."""

    def __init__(
        self,
        seconds: float = math.inf,
        evaluations: int | None = None,
        seed: int | tuple[int, ...] = 0,
        outbox: Callable[[Message], None] | None = None,
    ) -> None:
        self.rng = np.random.default_rng(seed)
        self.evaluations = 0
        self.budget = evaluations
        self.inbox: deque[Message] = deque()
        self.sent: list[Message] = []  # kept only without an outbox
        self.stopped = False
        self.refunded = 0.0
        self._outbox = outbox or self.sent.append
        self._seconds = seconds
        self._start = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start - self.refunded

    @property
    def seconds_left(self) -> float:
        return max(self._seconds - self.elapsed, 0.0)

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        if self.budget is not None:
            return self.evaluations / self.budget
        return self.elapsed / self._seconds if self._seconds > 0 else 1.0

    @property
    def done(self) -> bool:
        return self.stopped or self.seconds_left <= 0 or self.progress >= 1

    def kernel_seed(self) -> int:
        return int(self.rng.integers(2**31))

    def refund(self, seconds: float) -> None:
        self.refunded += seconds

    def send(self, kind: Kind, value: Any = None) -> None:
        self._outbox(Message(kind, value))

    def deliver(self, message: Message) -> None:
        if message.kind == "stop":
            self.stopped = True
        else:
            self.inbox.append(message)

    def received(self) -> list[Message]:
        return [self.inbox.popleft() for _ in range(len(self.inbox))]
