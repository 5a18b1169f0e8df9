"""The policy that all drivers share."""

from wdnopt.drivers.settings import Settings
from wdnopt.runtime.clock import Clock
from wdnopt.runtime.loop import Loop

_RESTARTS = 2


class Driver(Loop):
    """Holds the best answer and the last valid bound outside the workers, so that losing one loses neither."""

    settings: Settings

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, Clock(settings._started, settings.time_limit))

    def note_exclusion(self, place: str) -> None:
        self.note(
            f"A relaxation excluded a design that EPANET accepts ({place}), so its bound is withdrawn and a weaker one "
            "is given. Please report this network."
        )

    @property
    def may_retry(self) -> bool:
        return self.failures <= _RESTARTS
