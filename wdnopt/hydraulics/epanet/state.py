"""One period as EPANET has solved it, held against the table of limits."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.engine import en
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.limits import (
    MAX_PRESSURE,
    MAX_PUMP_STARTS,
    MAX_VELOCITY,
    MIN_PRESSURE,
    MIN_RESILIENCE,
    PIPE_LIMITS,
    RATING,
    LimitKind,
    PipeLimit,
    TankLimit,
)
from wdnopt.hydraulics.resilience import shortfall
from wdnopt.problems.limits import Limits
from wdnopt.problems.scenarios import ScenarioKey


@dataclass(frozen=True, eq=False)
class State:
    time_s: int
    load_case: str | None
    limits: Limits
    pressure_m: Floats  # by node
    flow_m3_s: Floats  # by link
    in_pipes: dict[PipeLimit, Floats]  # by link, what each limit on pipes measures; minus infinity in other links
    is_stable: bool = True  # False where EPANET's trials ran out first
    least_levels_m: dict[TankLimit, Floats] = field(default_factory=dict)  # by node: the limits on tanks that hold now
    resilience: float | None = None  # None if it is not measured or nothing is served; NaN if it has no denominator
    least_resilience: float = 0.0
    over_rating_m: Floats | None = None  # by link, where any pipe has a rating
    starts: Floats | None = None  # by link, where they are limited: see `StartCounter`; minus infinity but at pumps

    @property
    def key(self) -> ScenarioKey:
        return self.time_s, self.load_case

    @cached_property
    def violations(self) -> dict[LimitKind, Floats]:
        """For each kind of limit, by node or link, how far it is broken in its own unit. Negative is slack."""
        found: dict[LimitKind, Floats] = {
            kind: kind.sign * (self.pressure_m - getattr(self.limits, kind.setting))
            for kind in (MIN_PRESSURE, MAX_PRESSURE)
        }
        for kind, values in self.in_pipes.items():
            found[kind] = values - getattr(self.limits, kind.setting)
        if self.over_rating_m is not None:
            found[RATING] = self.over_rating_m
        if self.starts is not None:
            found[MAX_PUMP_STARTS] = self.starts - self.limits.max_pump_starts_per_day
        for on_tanks, least_m in self.least_levels_m.items():
            # A tank's pressure is its level. Rounding lets a tank that starts and ends full meet its limit exactly.
            found[on_tanks] = np.round(least_m - self.pressure_m, 6)
        if self.least_resilience and self.resilience is not None:
            found[MIN_RESILIENCE] = np.array([shortfall(self.least_resilience, self.resilience)])
        return found

    @property
    def all_violations(self) -> Floats:
        return np.concatenate(list(self.violations.values()))

    @property
    def node_violation_m(self) -> Floats:
        return np.maximum(self.violations[MIN_PRESSURE], self.violations[MAX_PRESSURE])

    @property
    def tank_violation_m(self) -> Floats:
        """By node, the worst violation of any limit on tanks."""
        none = np.full(len(self.pressure_m), -np.inf)
        return np.max([none, *(self.violations[kind] for kind in self.least_levels_m)], axis=0)

    @property
    def resilience_violation(self) -> float:
        """Minus infinity where there is no limit."""
        return float(self.violations[MIN_RESILIENCE][0]) if MIN_RESILIENCE in self.violations else -np.inf

    @property
    def pipe_violation(self) -> Floats:
        """By link, the worst violation of any limit on pipes."""
        return np.max([self.violations[kind] for kind in self.in_pipes], axis=0)


def measure_pipes(project: Project, limits: Limits, is_pipe: Bools) -> dict[PipeLimit, Floats]:
    """Read what the limits on pipes need of the period just solved. Results give the velocity even without a limit."""
    measured = {}
    for kind in PIPE_LIMITS:
        if kind is MAX_VELOCITY or np.isfinite(getattr(limits, kind.setting)).any():
            values = project.link_values(kind.quantity) * project.units.length**kind.length_power
            per = project.link_values(en.LENGTH) * project.units.length / 1000 if kind.per_km else 1.0
            measured[kind] = np.divide(values, per, out=np.full(len(values), -np.inf), where=is_pipe)
    return measured
