"""A share of a run, for a search that works within another."""

import math
from collections.abc import Callable
from typing import Any, Self

from wdnopt.runtime.messages import Message, Statistics
from wdnopt.runtime.run import Run
from wdnopt.runtime.statistics import combined


class Part(Run):
    """It has this share of the whole run's budget, or what is left of it. It is used in a `with` statement.

    What it sends goes to `outbox`, and what it receives comes from `news`. `counts` has the statistics of the earlier
    parts, and gains this one's, so that the driver hears of one job.
    """

    def __init__(
        self,
        whole: Run,
        share: float,
        outbox: Callable[[Message], None],
        news: Callable[[], list[Message]],
        counts: list[dict[str, Any]],
    ) -> None:
        amount = min(share * whole.total, whole.total - whole.spent)
        if whole.budget is None:
            super().__init__(seconds=amount, outbox=outbox)
        else:
            super().__init__(evaluations=math.ceil(amount), outbox=outbox)
        self.rng = whole.rng
        self._whole, self._news, self._counts = whole, news, counts
        self._began_s = whole.elapsed

    def __enter__(self) -> Self:
        self._counts[:] = [combined(self._counts), {}]
        return self

    def __exit__(self, *_: object) -> None:
        self._whole.evaluations += max(self.evaluations, 1)

    @property
    def elapsed(self) -> float:
        return self._whole.elapsed - self._began_s

    @property
    def _seconds(self) -> float:
        return min(self._slice_s, self.elapsed + self._whole.seconds_left)

    @property
    def done(self) -> bool:
        return self._whole.stopped or super().done

    def send(self, message: Message) -> None:
        if isinstance(message, Statistics):
            self._counts[-1] |= message.values
            self._whole.send(Statistics(combined(self._counts)))
        else:
            super().send(message)

    def received(self) -> list[Message]:
        return self._news()
