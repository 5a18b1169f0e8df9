"""When EPANET solves a network, and under which loads. Both follow from the file, with no hydraulic solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from wdnopt.arrays import Floats, Ints, freeze
from wdnopt.engine import en
from wdnopt.files.toolkit import Project


@dataclass(frozen=True, eq=False)
class Periods:
    """The loads at some times, one row a time."""

    time_s: Ints
    demand_m3_s: Floats
    source_head_m: Floats  # by node; a tank has its starting head in every row, and a junction 0
    pump_speed: Floats  # by link, before any control or rule acts; 1 for links that are not pumps

    def __post_init__(self) -> None:
        freeze(self)


@dataclass(frozen=True)
class Clock:
    """The [TIMES] of a file. EPANET has already cut the hydraulic step to the shortest of the three steps."""

    duration_s: int
    hydraulic_step_s: int
    pattern_step_s: int
    pattern_start_s: int
    report_step_s: int
    has_events: bool  # tanks, controls or rules, which add steps at times that depend on the design

    @classmethod
    def of(cls, project: Project) -> "Clock":
        handle = project.handle
        times = (en.DURATION, en.HYDSTEP, en.PATTERNSTEP, en.PATTERNSTART, en.REPORTSTEP)
        duration, hydraulic, pattern, start, report = (en.gettimeparam(handle, time) for time in times)
        controls = en.getcount(handle, en.CONTROLCOUNT) + en.getcount(handle, en.RULECOUNT)
        has_events = bool(controls or project.node_values(en.TANKDIAM).any())
        return cls(duration, hydraulic, pattern, start, report, has_events)

    @cached_property
    def undisturbed_times_s(self) -> Ints:
        """The times that EPANET visits where no event intervenes (`timestep` in its hydraul.c).

        The last step is not cut to the duration, so it may end beyond it.
        """
        times = [0]
        while (now := times[-1]) < self.duration_s:
            # EPANET counts the pattern start in finding the next period, but not in finding when that begins.
            next_pattern = ((now + self.pattern_start_s) // self.pattern_step_s + 1) * self.pattern_step_s
            next_report = (now // self.report_step_s + 1) * self.report_step_s
            times.append(min(now + self.hydraulic_step_s, next_pattern, next_report))
        return np.array(times, dtype=np.int64)

    @cached_property
    def certain_times_s(self) -> Ints:
        """The times that the simulation of every design visits. Lower bounds may rest on these alone.

        An event shifts the steps after it, up to the next time that EPANET never steps over. Report times are such
        times. Multiples of the pattern step are too, but only if the pattern start is 0: otherwise EPANET looks past
        one from just before it. An event after the duration ends the run, so no later time is certain.
        """
        if not self.has_events:
            return self.undisturbed_times_s
        steps = (self.report_step_s,) if self.pattern_start_s else (self.report_step_s, self.pattern_step_s)
        return np.unique(np.concatenate([np.arange(0, self.duration_s + 1, step, dtype=np.int64) for step in steps]))


@dataclass(frozen=True, eq=False)
class Patterns:
    """Each load is a sum of base values, each times the factor of its pattern (`demands` in EPANET's hydraul.c).

    The matrices hold the base values, with a row for each node or link and a column for each pattern.
    Pattern 0 is always 1.
    """

    factors: tuple[Floats, ...]
    demand_m3_s: csr_array
    source_head_m: csr_array
    pump_speed: csr_array

    @classmethod
    def of(cls, project: Project, node_type: Ints) -> "Patterns":
        count = en.getcount(project.handle, en.PATCOUNT) + 1
        return cls(
            (np.ones(1), *map(project.pattern, range(1, count))),
            _demands(project, node_type, count),
            _source_heads(project, node_type, count),
            _pump_speeds(project, count),
        )

    def loads(self, clock: Clock, time_s: Ints) -> Periods:
        period = (time_s + clock.pattern_start_s) // clock.pattern_step_s
        factors = np.array([pattern[period % len(pattern)] for pattern in self.factors])
        bases = (self.demand_m3_s, self.source_head_m, self.pump_speed)
        return Periods(time_s, *(np.ascontiguousarray((base @ factors).T) for base in bases))


def _demands(project: Project, node_type: Ints, pattern_count: int) -> csr_array:
    handle = project.handle
    default = int(en.getoption(handle, en.DEMANDPATTERN))
    nodes, patterns, bases = [], [], []
    for node in np.flatnonzero(node_type == en.JUNCTION).tolist():
        for category in range(1, en.getnumdemands(handle, node + 1) + 1):
            nodes.append(node)
            patterns.append(en.getdemandpattern(handle, node + 1, category) or default)
            bases.append(en.getbasedemand(handle, node + 1, category))
    flows = np.array(bases) * en.getoption(handle, en.DEMANDMULT) * project.units.flow
    return csr_array((flows, (nodes, patterns)), (len(node_type), pattern_count))


def _source_heads(project: Project, node_type: Ints, pattern_count: int) -> csr_array:
    sources = np.flatnonzero(node_type != en.JUNCTION)
    elevation, level, pattern, diameter = (
        project.node_values(quantity)[sources] for quantity in (en.ELEVATION, en.TANKLEVEL, en.PATTERN, en.TANKDIAM)
    )
    pattern = np.where(diameter > 0, 0, pattern).astype(np.int64)
    heads = np.where(pattern > 0, elevation, elevation + level) * project.units.length
    return csr_array((heads, (sources, pattern)), (len(node_type), pattern_count))


def _pump_speeds(project: Project, pattern_count: int) -> csr_array:
    """A pump's pattern takes the place of its speed, and starts it even if it is closed."""
    speeds = np.ones(project.link_count)
    patterns = np.zeros(project.link_count, dtype=np.int64)
    for link in np.flatnonzero(project.link_types == en.PUMP).tolist():
        pattern, speed, is_open = (
            en.getlinkvalue(project.handle, link + 1, quantity)
            for quantity in (en.LINKPATTERN, en.INITSETTING, en.INITSTATUS)
        )
        patterns[link] = pattern
        speeds[link] = 1.0 if pattern else speed * (is_open > 0)
    return csr_array((speeds, (np.arange(project.link_count), patterns)), (project.link_count, pattern_count))
