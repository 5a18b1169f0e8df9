"""A network as arrays in SI. Nodes and links are numbered from 0 in EPANET's order."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints, freeze
from wdnopt.errors import InputError, suggestion
from wdnopt.files.inp import InpFile, Row
from wdnopt.files.loads import Clock, Patterns, Periods
from wdnopt.files.timers import Timetable
from wdnopt.files.units import Units, clock_time


class HeadLoss(IntEnum):
    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2

    @property
    def words(self) -> str:
        return self.name.title().replace("_", "-")

    @property
    def roughness_factor(self) -> int:
        """From a roughness in SI to the figure that users state. Darcy-Weisbach's is stated in mm."""
        return 1000 if self == HeadLoss.DARCY_WEISBACH else 1


class ValveKind(IntEnum):
    """The toolkit's link types for valves."""

    NONE = 0
    PRV = 3  # pressure reducing
    PSV = 4  # pressure sustaining
    PBV = 5  # pressure breaker
    FCV = 6  # flow control
    TCV = 7  # throttle control
    GPV = 8  # general purpose
    PCV = 9  # positional control


@dataclass(frozen=True, eq=False)
class Pump:
    """A pump at full speed: `power_m4_s` (flow times head) where that is constant, or else its curve's points."""

    power_m4_s: float
    flow_m3_s: Floats
    head_m: Floats
    is_power_curve: bool
    efficiency_at_m3_s: Floats  # the flows of its efficiency curve; none, where it has the network's one efficiency
    efficiency_percent: Floats
    tariff: Floats  # the price of a kWh in each step of a pattern


@dataclass(frozen=True, eq=False)
class Network:
    file: InpFile
    units: Units
    head_loss: HeadLoss
    viscosity_m2_s: float
    duration_s: int
    pressure_unit_m: float
    head_tolerance_m: float  # HTOL and QTOL, within which EPANET leaves the status of a link as it is
    flow_tolerance_m3_s: float

    node_ids: tuple[str, ...]
    is_junction: Bools
    is_tank: Bools
    is_consumer: Bools  # has a base demand that is not zero
    elevation_m: Floats
    tank_level_range_m: Floats  # by node: the least and greatest level
    tank_volumes: dict[int, tuple[Floats, Floats]]  # by tank: rising levels in m, and the volumes there in m3
    may_overflow: Bools  # a tank that spills when it is full, and does not shut its links
    has_outflow: Bools  # loses water by pressure, through an emitter or a leaking pipe
    full_demand_pressure_m: float  # below this, pressure-driven demands fall short; -inf if demand-driven
    no_demand_pressure_m: float  # and at this they end
    demand_exponent: float
    coordinates: Floats  # NaN where the file has none

    link_ids: tuple[str, ...]
    start: Ints
    end: Ints
    is_pipe: Bools
    is_check_valve: Bools
    is_one_way: Bools  # check valves, pumps, and valves that shut against reverse flow
    is_open: Bools  # at the start
    is_controlled: Bools  # by a control or a rule
    timetables: dict[int, Timetable]  # by link that only timed controls act on
    top_setting: Floats  # the greatest that the link ever has: speed of a pump, head drop of a pressure breaker
    fixed_setting: Floats  # a pump's only speed, or an active valve's setting in m, m3/s or as it stands; else NaN
    length_m: Floats
    diameter_m: Floats  # 0 where the user gave 0; `file` then has a placeholder, so that EPANET opens it
    roughness: Floats  # Hazen-Williams C, Manning's n, or metres
    minor_loss: Floats
    leaks: dict[int, tuple[float, float]]  # by leaking pipe, its area and its expansion, in the file's units
    pumps: dict[int, Pump]
    specific_gravity: float
    demand_charge: float  # for each kW of the pumps' peak
    valve_kind: Ints  # a ValveKind for each link
    valve_curves: dict[int, tuple[Floats, Floats]]  # of general purpose valves: flows in m3/s, head losses in m

    clock: Clock
    patterns: Patterns
    periods: Periods  # at times that the simulation of every design visits
    warnings: tuple[str, ...] = ()  # what had to be assumed in reading the file

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def name(self) -> str:
        return self.file.name

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.link_ids)}

    @property
    def pipes(self) -> Ints:
        return np.flatnonzero(self.is_pipe)

    @property
    def may_open(self) -> Bools:
        """By link: it is open at the start, or a control or a rule acts on it."""
        return self.is_open | self.is_controlled

    def node_kind(self, node: int) -> str:
        if self.is_junction[node]:
            return "junction"
        return "tank" if self.is_tank[node] else "reservoir"

    def loads_at(self, times_s: list[int]) -> Periods:
        return self.patterns.loads(self.clock, np.array(times_s, dtype=np.int64))

    def with_reported_periods(self) -> "Network":
        """The network with the periods of a control problem: where events can shift the steps, the report times."""
        if not self.clock.has_events:
            return self
        times = self.periods.time_s
        return replace(self, periods=self.patterns.loads(self.clock, times[times % self.clock.report_step_s == 0]))

    def check_time(self, seconds: int, place: str) -> None:
        """Make sure that a load case at this time meets that time's loads, whatever the design.

        A load case takes the first step at or after its time. Where events shift the steps, that one comes less than
        a hydraulic step late, and no later than the next certain time. The loads must not change meanwhile.
        """
        clock = self.clock
        certain = clock.certain_times_s
        if seconds in certain:
            return
        earlier = certain[certain < seconds][-1:].tolist()
        later = certain[certain > seconds][:1].tolist()
        step_s = clock.hydraulic_step_s
        if not 0 <= seconds <= clock.duration_s:
            cause = f"its simulation runs from 0:00 to {clock_time(clock.duration_s)}"
        elif not clock.has_events or (seconds % step_s and seconds not in clock.undisturbed_times_s):
            cause = f"its hydraulic step is {clock_time(step_s)}"
        elif self._same_loads(seconds, min([seconds + step_s - 1, *later])):
            return
        else:
            cause = "tanks or controls can shift that step into the next pattern period, which has other loads"
        raise InputError(
            f"{place}: the network has no time step at {clock_time(seconds)} to rely on: "
            f"{cause}. The nearest certain time is {' or '.join(map(clock_time, earlier + later))}."
        )

    def _same_loads(self, first_s: int, second_s: int) -> bool:
        loads = self.loads_at([first_s, second_s])
        return all(np.array_equal(*rows) for rows in (loads.demand_m3_s, loads.source_head_m, loads.pump_speed))

    def junction(self, name: str, place: str) -> int:
        """Return the index of a junction that the user named at `place`."""
        return self._find("junction", name, place, self.node_index, self.is_junction)

    def node(self, name: str, place: str) -> int:
        return self._find("node", name, place, self.node_index, np.ones_like(self.is_junction))

    def link(self, name: str, place: str) -> int:
        return self._find("link", name, place, self.link_index, np.ones_like(self.is_pipe))

    def pipe(self, name: str, place: str) -> int:
        return self._find("pipe", name, place, self.link_index, self.is_pipe)

    def pump(self, name: str, place: str) -> int:
        return self._find("pump", name, place, self.link_index, np.isin(range(len(self.link_ids)), list(self.pumps)))

    def pump_called(self, name: str) -> Pump:
        return self.pumps[self.link_index[name]]

    @property
    def usual_roughness(self) -> float:
        return float(np.sort(self.roughness[self.pipes])[len(self.pipes) // 2]) if len(self.pipes) else 1.0

    def check_new_id(self, name: str, place: str, taken: set[str]) -> None:
        """Make sure that a new link can have this id, and add it to those taken."""
        if name in self.link_index or name in taken:
            raise InputError(f'{place}: the id "{name}" is taken by another link. Choose a new one.')
        data = name.encode(self.file.encoding.removesuffix("-sig"), "xmlcharrefreplace")
        if not re.fullmatch(rb'[^\s;"\[][^\s;"]{0,30}', data):
            raise InputError(
                f'{place}: EPANET cannot take the id "{name}". Use at most 31 characters that the network\'s '
                "encoding has, without spaces, semicolons or quotes."
            )
        taken.add(name)

    def check_new_pipe(self, name: str, start: str, end: str, place: str, taken: set[str]) -> None:
        self.check_new_id(name, place, taken)
        if self.node(start, place) == self.node(end, place):
            raise InputError(f'{place}: "{name}" starts and ends at "{start}". Give two different nodes.')

    def pipe_row(self, name: str, start: int, end: int, length_m: float, diameter_m: float, roughness: float) -> Row:
        """The fields of a [PIPES] line."""
        values = (length_m / self.units.length, diameter_m / self.units.diameter, roughness / self.units.roughness)
        return (name, self.node_ids[start], self.node_ids[end], *values, 0, "Open")

    def _find(self, kind: str, name: str, place: str, index: dict[str, int], wanted: Bools) -> int:
        if name in index and wanted[index[name]]:
            return index[name]
        hint = "" if name in index else suggestion(name, (known for known, i in index.items() if wanted[i]))
        raise InputError(f'{place}: "{name}" is not a {kind} of {self.name}.{hint or f" Use the id of a {kind}."}')
