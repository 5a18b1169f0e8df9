"""One run of a file as its user will make it: under the file's own accuracy and trials, with EPANET's warnings."""

from dataclasses import dataclass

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


class PlainRun:
    """What the run showed. Arrays are by node, and lists by period."""

    def __init__(self, project: Project, network: Network) -> None:
        self.corrected_pumps = project.corrected_pumps
        self.least_pressure_m = np.full(project.node_count, np.inf)
        self.least_pressure_time_s = np.zeros(project.node_count)
        self.supply_m3_s = np.zeros(project.node_count)  # what each node gives to the network in the first period
        self.times_s: list[int] = []
        self.tank_levels_m: list[Floats] = []  # each by tank, as the spills are
        self.spills_m3_s: list[Floats] = []
        self.pump_flows_m3_s: list[Floats] = []  # each by pump, in the network's order
        self.draws_m3_s: list[float] = []  # of all junctions
        self.worst_delivery: tuple[int, Delivery] | None = None  # with its time; only under pressure-driven demand
        self.violations: dict[str, Margin] = {}  # the worst of each kind of limit, before any halt
        self.halted_s: int | None = None
        self.converged = True
        self.failed = False  # EPANET gave up with an error
        self.messages: list[str] = []
        self._network = network
        self._may_spill = network.may_overflow

    def share_from(self, is_source: Bools) -> float:
        """Of the supply in the first period."""
        return float(self.supply_m3_s[is_source].sum() / (self.supply_m3_s.sum() or 1.0))

    def record(self, project: Project, time: int, pressure_m: Floats) -> None:
        network = self._network
        taken_m3_s = project.node_values(en.DEMAND) * project.units.flow
        if not self.times_s:
            self.supply_m3_s = (-taken_m3_s).clip(0)
        self.times_s.append(time)
        self.tank_levels_m.append(pressure_m[network.is_tank])
        self.pump_flows_m3_s.append(project.link_values(en.FLOW)[sorted(network.pumps)] * project.units.flow)
        lower = pressure_m < self.least_pressure_m
        self.least_pressure_m[lower] = pressure_m[lower]
        self.least_pressure_time_s[lower] = time
        is_spilling = self._may_spill & (pressure_m >= network.tank_level_range_m[:, 1] - TOLERANCE)
        self.spills_m3_s.append((taken_m3_s.clip(0) * is_spilling)[network.is_tank])
        self.draws_m3_s.append(float(taken_m3_s.clip(0) @ network.is_junction))
        if np.isfinite(network.full_demand_pressure_m):
            delivery = Delivery.of(project)
            if self.worst_delivery is None or delivery.share_withheld > self.worst_delivery[1].share_withheld:
                self.worst_delivery = time, delivery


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
    with Project(file, own_options=True) as project:
        handle, units = project.handle, project.units
        accuracy = en.getoption(handle, en.ACCURACY)
        halts = en.getoption(handle, en.UNBALANCED) < 0
        if halts:
            en.setoption(handle, en.UNBALANCED, 0)
        run = PlainRun(project, network)
        try:
            for time in project.periods():
                error = en.getstatistic(handle, en.RELATIVEERROR)
                pressure_m = project.node_values(en.HEAD) * units.length - network.elevation_m
                run.record(project, time, pressure_m)
                run.converged &= error <= max(accuracy, MAX_RELATIVE_ERROR)
                if limits and run.halted_s is None and time < before_s:
                    flow_m3_s = project.link_values(en.FLOW) * units.flow
                    in_pipes = measure_pipes(project, limits, network.is_pipe)
                    levels_m = least_levels_m(tanks, time >= network.duration_s)
                    state = State(time, None, limits, pressure_m, flow_m3_s, in_pipes, least_levels_m=levels_m)
                    keep_worst(run.violations, state, network)
                    run.violations = {key: own for key, own in run.violations.items() if own.margin < -TOLERANCE}
                if halts and run.halted_s is None and error > accuracy:
                    run.halted_s = time
        except UnsolvableError:
            run.failed = True
        run.messages = project.messages()
    return run
