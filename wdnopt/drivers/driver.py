"""The policy that all drivers share."""

from functools import cached_property

from wdnopt.drivers.settings import Settings
from wdnopt.problems.loading import Problem
from wdnopt.runtime.clock import Clock
from wdnopt.runtime.loop import Loop
from wdnopt.verification.before import inspect_before
from wdnopt.verification.inspection import Inspected

_RESTARTS = 2


class Driver(Loop):
    """Holds the best answer and the last valid bound outside the workers, so that losing one loses neither."""

    settings: Settings
    problem: Problem

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, Clock(settings._started, settings.time_limit))

    @cached_property
    def before(self) -> Inspected | None:
        """EPANET's run of the network as it stands, which the final result shows beside the design."""
        return inspect_before(self.problem)

    def _step(self) -> None:
        super()._step()
        if self.stop_reason == "running" and self.seconds_left < self.elapsed:
            _ = self.before  # on a large network it takes seconds, which would otherwise come after the time limit

    def note_exclusion(self, place: str) -> None:
        self.note(
            f"A relaxation excluded a design that EPANET accepts ({place}), so its bound is withdrawn and a weaker one "
            "is given. Please report this network."
        )

    @property
    def may_retry(self) -> bool:
        return self.failures <= _RESTARTS
