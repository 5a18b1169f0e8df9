"""The budget of one cooling."""

from collections.abc import Iterator
from dataclasses import dataclass

from wdnopt.runtime.run import Run


@dataclass(frozen=True)
class Episode:
    """It lasts this many steps or this share of what is left of the run, whichever is less."""

    steps: float
    share: float

    def chunks(self, run: Run, steps: int) -> Iterator[float]:
        """Yield how far the episode has gone before each chunk of steps, and charge the chunk to the run."""
        began, taken = run.progress, 0
        while not run.done:
            done = max(taken / self.steps, (run.progress - began) / (self.share * (1 - began)))
            if done >= 1:
                return
            yield done
            taken, run.evaluations = taken + steps, run.evaluations + steps
