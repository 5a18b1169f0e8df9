"""One run of a file as its user will make it: under the file's own accuracy and trials, with EPANET's warnings."""

from dataclasses import dataclass, field

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.engine import en
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.toolkit import MAX_RELATIVE_ERROR, Project, UnsolvableError
from wdnopt.hydraulics.epanet.state import State, measure_pipes
from wdnopt.hydraulics.limits import least_levels_m
from wdnopt.problems.limits import TOLERANCE, Limits
from wdnopt.problems.tanks import TankLimits
from wdnopt.verification.inspection import Margin, keep_worst


@dataclass(frozen=True, eq=False)
class Delivery:
    """The demand that consumers ask for in one period, and the part that low pressure withholds, by node in m3/s."""

    asked: Floats
    withheld: Floats

    @classmethod
    def of(cls, project: Project) -> "Delivery":
        asked, withheld = (project.node_values(code) * project.units.flow for code in (en.FULLDEMAND, en.DEMANDDEFICIT))
        return cls(asked.clip(0), withheld)

    @property
    def share_withheld(self) -> float:
        return float(self.withheld.sum() / (self.asked.sum() or 1.0))


@dataclass(eq=False)
class PlainRun:
    """What the run showed. Arrays are by node; `tank_levels_m` has a row for each period and a column for each tank."""

    corrected_pumps: tuple[str, ...]
    tank_bottoms_m: Floats  # the least level that each tank can have
    least_pressure_m: Floats
    least_pressure_time_s: Floats
    may_spill: Bools  # tanks that overflow when they are full
    times_s: list[int] = field(default_factory=list)
    tank_levels_m: list[Floats] = field(default_factory=list)
    spills_m3_s: list[Floats] = field(default_factory=list)  # like the levels
    draws_m3_s: list[float] = field(default_factory=list)  # of all junctions, in each period
    supply_m3_s: Floats | None = None  # what each node gives to the network in the first period
    worst_delivery: tuple[int, Delivery] | None = None  # with its time; only under pressure-driven demand
    breaches: dict[str, Margin] = field(default_factory=dict)  # the worst of each kind of limit, before any halt
    halted_s: int | None = None
    converged: bool = True
    failed: bool = False  # EPANET gave up with an error
    messages: list[str] = field(default_factory=list)


def run_plainly(
    file: InpFile,
    network: Network,
    limits: Limits | None = None,
    before_s: float = np.inf,
    tanks: TankLimits | None = None,
) -> PlainRun:
    """Run a file whose nodes and links are the network's. The limits are checked in the periods before `before_s`.

    Under UNBALANCED STOP, EPANET halts after the first period that misses the accuracy. Going on without extra
    trials gives the very same periods up to there, so one run both finds the halt and shows what would follow it.
    """
    with Project(file.data, file.name, file.encoding, own_options=True) as project:
        handle, units = project.handle, project.units
        accuracy = en.getoption(handle, en.ACCURACY)
        halts = en.getoption(handle, en.UNBALANCED) < 0
        if halts:
            en.setoption(handle, en.UNBALANCED, 0)
        run = PlainRun(
            project.corrected_pumps,
            tank_bottoms_m=project.node_values(en.MINLEVEL)[network.is_tank] * units.length,
            least_pressure_m=np.full(project.node_count, np.inf),
            least_pressure_time_s=np.zeros(project.node_count),
            may_spill=project.node_values(en.CANOVERFLOW) > 0,
        )
        try:
            for time in project.periods():
                error = en.getstatistic(handle, en.RELATIVEERROR)
                pressure_m = project.node_values(en.HEAD) * units.length - network.elevation_m
                _record(run, project, network, time, pressure_m)
                run.converged &= error <= max(accuracy, MAX_RELATIVE_ERROR)
                if limits and run.halted_s is None and time < before_s:
                    _record_breaches(run, project, network, limits, tanks, time, pressure_m)
                if halts and run.halted_s is None and error > accuracy:
                    run.halted_s = time
        except UnsolvableError:
            run.failed = True
        run.messages = project.messages()
    return run


def _record(run: PlainRun, project: Project, network: Network, time: int, pressure_m: Floats) -> None:
    run.times_s.append(time)
    run.tank_levels_m.append(pressure_m[network.is_tank])
    lower = pressure_m < run.least_pressure_m
    run.least_pressure_m[lower] = pressure_m[lower]
    run.least_pressure_time_s[lower] = time
    taken_m3_s = project.node_values(en.DEMAND) * project.units.flow
    is_spilling = run.may_spill & (pressure_m >= network.tank_level_range_m[:, 1] - TOLERANCE)
    run.spills_m3_s.append((taken_m3_s.clip(0) * is_spilling)[network.is_tank])
    run.draws_m3_s.append(float(taken_m3_s.clip(0) @ network.is_junction))
    if run.supply_m3_s is None:
        run.supply_m3_s = (-taken_m3_s).clip(0)
    if np.isfinite(network.full_demand_pressure_m):
        delivery = Delivery.of(project)
        if run.worst_delivery is None or delivery.share_withheld > run.worst_delivery[1].share_withheld:
            run.worst_delivery = time, delivery


def _record_breaches(
    run: PlainRun,
    project: Project,
    network: Network,
    limits: Limits,
    tanks: TankLimits | None,
    time: int,
    pressure_m: Floats,
) -> None:
    flow_m3_s = project.link_values(en.FLOW) * project.units.flow
    in_pipes = measure_pipes(project, limits, network.is_pipe)
    levels_m = least_levels_m(tanks, time >= network.duration_s)
    state = State(time, None, limits, pressure_m, flow_m3_s, in_pipes, least_levels_m=levels_m)
    keep_worst(run.breaches, state, network)
    run.breaches = {key: found for key, found in run.breaches.items() if found.margin < -TOLERANCE}
