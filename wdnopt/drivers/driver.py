"""The policy that all drivers share."""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any, ClassVar, Self

from wdnopt.drivers.settings import Settings
from wdnopt.problems.problem import Problem
from wdnopt.runtime.clock import Clock
from wdnopt.runtime.loop import Loop
from wdnopt.verification.before import inspect_before
from wdnopt.verification.inspection import Inspected

_RESTARTS = 2
_MOST_RESERVED = 0.05  # of the time limit
_SLOW_RUN_S = 1.5  # for a quicker run nothing is reserved, since ending early may cost a bound its last proof


class Driver(Loop):
    """Holds the best answer and the last valid bound outside the workers, so that losing one loses neither."""

    methods: ClassVar[Collection[str]]
    as_it_stands: Callable[[Any], Inspected | None]  # of the problem: EPANET's run of its unchanged network
    keeps_better_start = False  # whether a better result that the run goes on from stays in its folder
    settings: Settings

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(settings, Clock(settings._started, settings.time_limit))
        settings.check_method(list(self.methods))
        self.problem = problem
        self.infeasibility: str | None = None  # the proof, in words
        self._reserve_s: float | None = None  # left at the end for the run of EPANET that finds the design's warnings

    @classmethod
    def going_on_from(cls, problem: Any, settings: Settings, held: Any) -> Self:
        """`held` is the network file or the result that the user gave as a start, or None."""
        return cls(problem, settings)

    @cached_property
    def before(self) -> Inspected | None:
        """EPANET's run of the network as it stands, which the final result shows beside the design."""
        return inspect_before(self.problem, self.as_it_stands)

    def _step(self) -> None:
        super()._step()
        # A run of EPANET takes seconds on a large network. So this one is made halfway, and not after the time limit.
        if self.stop_reason == "running" and self._reserve_s is None and self.seconds_left < self.elapsed:
            began = self.elapsed
            _ = self.before
            took_s = self.elapsed - began
            self._reserve_s = min(took_s, _MOST_RESERVED * self.settings.time_limit) if took_s > _SLOW_RUN_S else 0.0

    def _reason_to_stop(self) -> str | None:
        is_due = self._reserve_s is not None and self.seconds_left <= self._reserve_s
        return super()._reason_to_stop() or ("time_limit" if is_due else None)

    def running(self, role: str) -> list[int]:
        return [number for number, job in self.jobs.items() if job.role == role]

    @property
    def is_side_by_side(self) -> bool:
        """Whether jobs that feed each other may run at once. Under a budget they take turns, so that a seed repeats."""
        return self.settings.workers > 1 and not self.settings.max_evaluations

    @property
    def is_final(self) -> bool:
        return self.stop_reason != "running"

    def note_exclusion(self, place: str) -> None:
        self.note(
            f"A relaxation excluded a design that EPANET accepts ({place}), so its bound is withdrawn and a weaker one "
            "is given. Please report this network."
        )

    @property
    def may_retry(self) -> bool:
        return self.failures <= _RESTARTS
