"""The states in which a design must meet its limits."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, freeze
from wdnopt.problems.limits import Limits

ScenarioKey = tuple[int, str | None]  # the time, and the load case's name
TankLevels = tuple[tuple[int, float], ...]  # tanks in order of their nodes, each with its level in m

# The static state has this demand factor, since EPANET does not converge on no flow at all.
# Head losses are then a hundred-thousandth of the usual ones.
STATIC_DEMAND_FACTOR = 2e-3


class Hydrant(NamedTuple):
    node: int
    flow_m3_s: float
    min_pressure_m: float  # at the hydrant while it flows, even if its junction has no limit otherwise


@dataclass(frozen=True, eq=False)
class Scenario:
    """The network at one time, under limits of its own. The time gives its demands, source heads and pump speeds.

    An ordinary period has no name. A load case has one, and may draw more water, close links or set tanks' levels.
    A fire is a load case with a hydrant. The fires of one rule share their arrays, so thousands take little memory.
    """

    time_s: int
    limits: Limits
    name: str | None = None
    extra_demand_m3_s: Floats | float = 0.0  # by node
    demand_factor: float = 1.0  # on the time's demands, but not on the extra demand or the hydrant's flow
    closed: tuple[str, ...] = ()  # ids, since a design's file numbers its links anew once it has twins
    hydrant: Hydrant | None = None
    tank_levels_m: TankLevels = ()  # any other tank has the level that the run gives it at this time

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def key(self) -> ScenarioKey:
        return self.time_s, self.name

    @property
    def base(self) -> tuple[int, float, tuple[str, ...], TankLevels]:
        """Fires that have this in common differ in nothing but their hydrants and their limits."""
        return self.time_s, self.demand_factor, self.closed, self.tank_levels_m

    @property
    def is_static(self) -> bool:
        """Whether next to no water is drawn, so that pressures are at their greatest."""
        return self.demand_factor <= STATIC_DEMAND_FACTOR and not self.draws_m3_s

    @property
    def draws_m3_s(self) -> dict[int, float]:
        """By node, the water that is drawn on top of the demands."""
        if self.hydrant:
            return {self.hydrant.node: self.hydrant.flow_m3_s}
        extra = np.asarray(self.extra_demand_m3_s)
        return {node: float(extra[node]) for node in np.flatnonzero(extra).tolist()}

    @property
    def limits_in_force(self) -> Limits:
        """The limits, with the hydrant's own."""
        if not self.hydrant or self.limits.min_pressure_m[self.hydrant.node] == self.hydrant.min_pressure_m:
            return self.limits
        least_m = self.limits.min_pressure_m.copy()
        least_m[self.hydrant.node] = self.hydrant.min_pressure_m
        return replace(self.limits, min_pressure_m=least_m)


def period_scenarios(times_s: Iterable[int], limits: Limits) -> tuple[Scenario, ...]:
    return tuple(Scenario(int(time), limits) for time in times_s)
