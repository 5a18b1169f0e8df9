"""The states in which a design must meet its limits."""

from collections.abc import Iterable
from dataclasses import dataclass

from wdnopt.arrays import Floats, freeze
from wdnopt.problems.limits import Limits

ScenarioKey = tuple[int, str | None]  # the time, and the load case's name


@dataclass(frozen=True, eq=False)
class Scenario:
    """The network at one time, under limits of its own. The time gives its demands, source heads and pump speeds.

    An ordinary period has no name. A load case has one, and may draw extra water.
    """

    time_s: int
    limits: Limits
    name: str | None = None
    extra_demand_m3_s: Floats | float = 0.0  # by node

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def key(self) -> ScenarioKey:
        return self.time_s, self.name


def period_scenarios(times_s: Iterable[int], limits: Limits) -> tuple[Scenario, ...]:
    return tuple(Scenario(int(time), limits) for time in times_s)
