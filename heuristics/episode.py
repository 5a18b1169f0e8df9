"""The length and the temperatures of one cooling, for simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983)."""

from collections.abc import Iterator
from dataclasses import dataclass

from wdnopt.runtime.run import Run


@dataclass(frozen=True)
class Episode:
    """It lasts this many steps or this share of what is left of the run, whichever is less, so that it ends cold."""

    steps: float
    share: float = 0.6

    def chunks(self, run: Run, steps: int) -> Iterator[float]:
        """Yield how far the episode has gone before each chunk of steps, and charge the chunk to the run."""
        began = run.progress
        taken = 0
        while not run.done:
            done = max(taken / self.steps, (run.progress - began) / (self.share * (1 - began)))
            if done >= 1:
                return
            yield done
            taken += steps
            run.count_steps(steps)


def geometric(first: float, last: float, done: float) -> float:
    """The value that goes from `first` to `last` by equal factors, as `done` goes from 0 to 1."""
    return float(first * (last / first) ** done)
