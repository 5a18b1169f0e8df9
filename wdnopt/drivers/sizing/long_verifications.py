"""Plans the verifications of a problem whose hydrants make each take long. They then run in a worker of their own."""

import time
from dataclasses import dataclass

from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.verification.inspection import inspect_design

_SAMPLE = 24  # fires that are timed, where there are more than four times as many
_LONG_S = 2.0  # the driver may be deaf to signals and messages for so long
_SAFETY, _START_S = 1.2, 2.0  # on the time that a verification took, and for its worker to start
_SHARE = 0.2  # of the time, at most, while the search goes on


@dataclass
class LongVerifications:
    """Times are on the run's clock. One verification runs at a time."""

    expected_s: float
    job: int | None = None
    design: Design | None = None  # the one that the job has
    began_s: float = 0.0
    next_s: float = 0.0

    @property
    def reserve_s(self) -> float:
        """What the search must leave of the run, so that its last design is verified in time."""
        return _SAFETY * self.expected_s + _START_S

    def is_due(self, now_s: float, left_s: float) -> bool:
        """While the search goes on. One that would still be running when the search ends is not worth starting."""
        return now_s >= self.next_s and left_s > 2 * self.reserve_s

    def end(self, now_s: float, has_passed: bool) -> None:
        """A design that fails may do so early, which says nothing of the time that a whole verification takes."""
        if has_passed:
            self.expected_s = now_s - self.began_s
            self.next_s = self.began_s + self.expected_s / _SHARE
        self.job = self.design = None


def long_verifications(problem: SizingProblem) -> LongVerifications | None:
    """None if a verification is brief. A few fires are timed to find out."""
    if len(problem.fires) <= 4 * _SAMPLE:
        return None
    sample = range(0, len(problem.fires), len(problem.fires) // _SAMPLE)
    one_s, all_s = (_seconds(problem.with_fires(places)) for places in (sample[:1], sample))
    expected_s = one_s + (all_s - one_s) * len(problem.fires) / (len(sample) - 1)
    return LongVerifications(expected_s) if expected_s > _LONG_S else None


def _seconds(problem: SizingProblem) -> float:
    began = time.monotonic()
    inspect_design(problem, (problem.smallest + problem.largest) // 2)
    return time.monotonic() - began
