"""Runs designs for control in EPANET, and reads their average zone pressure and resilience."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import unreachable
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.hydraulics.epanet.soundness import Soundness
from wdnopt.hydraulics.epanet.state import State, measure_pipes
from wdnopt.hydraulics.limits import MIN_PRESSURE
from wdnopt.problems.control import Build, ControlProblem
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.runtime.run import Run

# A reading is a row of numbers for one period. Powers are flow times head, in m4/s.
(
    PRESSURE,  # m: the average zone pressure
    SURPLUS,  # the power that is delivered, less the required
    AVAILABLE,  # the power from sources and pumps, less the required
    REQUIRED,  # the power of the demands at their least heads
    VIOLATION,  # the most by which a limit is broken, in that limit's unit
    SLACK_M,  # the least margin over the minimum pressure
    OUTLETS,  # m: from here on, the pressure at each valve's outlet
) = range(7)
_HOPELESS = 1e6  # the violation of a period that is unsound or cannot be solved
_OPEN_PROJECTS = 32  # opening a file in EPANET takes far longer than solving a period, so this many stay open
_SAME_PRESSURE_M = 1e-3  # two solves whose average zone pressures are this near have found the same state
# A valve is held open by a setting above any head. For that, a pump's shut-off head is taken as this many times its
# curve's highest point (EPANET gives a one-point curve 4/3), and a constant-power pump, with no curve, gets a figure.
_SHUT_OFF_RATIO, _CONSTANT_POWER_GAIN_M = 1.34, 200.0


@dataclass(frozen=True, eq=False, slots=True)
class Point:
    """A design with its settings, and what EPANET makes of it."""

    build: Build  # by decision: its option
    settings_m: Floats  # by period and valve
    readings: Floats  # a reading for each period
    azp_m: float
    resilience: float
    violation: float  # the most by which a limit is broken, summed over periods

    @classmethod
    def of(cls, build: Build, settings_m: Floats, readings: Floats) -> "Point":
        pressure, surplus, available, required, violation = readings[:, :SLACK_M].sum(axis=0).tolist()
        # A surplus below zero arises only under GRF, which then measures it against the required power.
        resilience = surplus / ((available if surplus >= 0 else abs(required)) or 1.0)
        return cls(build, settings_m, readings, pressure / len(readings), resilience, violation)


class OpenDesign:
    """A design file, open in EPANET. Arrays here follow the project's own order of nodes and links."""

    def __init__(self, problem: ControlProblem, file: InpFile) -> None:
        self.problem = problem
        self.project = Project(file)
        project, network = self.project, problem.network
        nodes = {name: i for i, name in enumerate(project.node_ids)}
        self.links = {name: i + 1 for i, name in enumerate(project.link_ids)}
        self._nodes = np.array([nodes[name] for name in network.node_ids])
        self._pipes = np.array([en.getlinktype(project.handle, link) <= en.PIPE for link in self.links.values()])
        self._pumps = [self.links[network.link_ids[pump]] - 1 for pump in network.pumps]
        self._outlets = np.array([valve.outlet for valve in problem.valves], dtype=np.int64)
        self._sides = np.array([network.is_junction, ~network.is_junction], dtype=float)
        self._required = network.periods.demand_m3_s @ problem.least_head_m
        self._ground = problem.weights @ network.elevation_m
        self._soundness = Soundness(project, network)
        self.head_m = np.full(len(self._nodes), np.nan)  # at the last reading
        self.slack = np.zeros(0)  # by how much each limit was met, at the last reading

    def __del__(self) -> None:
        if hasattr(self, "project"):
            self.project.close()

    def reading(self, period: int) -> Floats:
        """The reading of the state that EPANET has just solved."""
        project, units, problem = self.project, self.project.units, self.problem
        heads = project.node_values(en.HEAD) * units.length
        flow = project.link_values(en.FLOW) * units.flow
        head = self.head_m = heads[self._nodes]
        delivered, stored = (self._sides @ (project.node_values(en.DEMAND)[self._nodes] * head) * units.flow).tolist()
        if self._pumps:
            stored += flow[self._pumps] @ project.link_values(en.HEADLOSS)[self._pumps] * units.length
        limits = problem.hard_limits
        pressure_m = head - problem.network.elevation_m
        in_pipes = measure_pipes(project, limits, self._pipes)
        state = State(int(problem.times_s[period]), None, limits, pressure_m, flow, in_pipes)
        self.slack = -state.all_violations
        spare = -state.violations[MIN_PRESSURE]
        violation = _HOPELESS if self._soundness.fault(heads, flow) else max(-self.slack.min(), 0.0)
        required = self._required[period]
        pressure = problem.weights @ head - self._ground
        outlets = pressure_m[self._outlets]
        return np.array(
            [pressure, delivered - required, -stored - required, required, violation, spare.min(), *outlets.tolist()]
        )

    def run_through(self, settings_m: Floats | None = None) -> Floats:
        """Simulate from the start, with these settings or the file's own. Steps between periods count for limits."""
        times = self.problem.times_s.tolist()
        readings = []
        period = 0
        for time in self.project.periods(afresh=True, before_solving=lambda time: self._enter(time, settings_m)):
            if time >= max(self.problem.network.duration_s, 1):
                break
            if period < len(times) and time == times[period]:
                readings.append(self.reading(period))
                period += 1
            else:
                readings[-1][VIOLATION] = max(readings[-1][VIOLATION], self.reading(period - 1)[VIOLATION])
        if period < len(times):
            raise UnsolvableError(f"{self.project.name}: EPANET stops before the last period.")
        return np.array(readings)

    def set_valves(self, settings_m: Floats) -> None:
        settings = settings_m / self.problem.network.pressure_unit_m
        for valve, setting in zip(self.problem.valves, settings.tolist(), strict=True):
            if valve.id in self.links:
                en.setlinkvalue(self.project.handle, self.links[valve.id], en.SETTING, setting)

    def _enter(self, time: int, settings_m: Floats | None) -> None:
        if settings_m is not None:
            self.set_valves(settings_m[np.searchsorted(self.problem.times_s, time, side="right") - 1])


class ControlSimulator:
    """Evaluates any design of a problem. It keeps a project open for each set of installed valves."""

    def __init__(self, problem: ControlProblem, run: Run) -> None:
        self.problem, self.run = problem, run
        network = problem.network
        # With tanks or controls, a period depends on those before it, and cannot be solved alone.
        self.couples_periods = bool(network.is_tank.any() or network.is_controlled.any())
        self._open_design_for = lru_cache(_OPEN_PROJECTS)(self._new_open_design)
        self._connects_all = lru_cache(100_000)(self.connects_all)
        self._build: Build | None = None
        self.open_design: OpenDesign
        outlets = [valve.outlet for valve in problem.valves]
        self.least_setting_m = problem.hard_limits.min_pressure_m[outlets].clip(0)
        gains = sum(
            pump.head_m.max(initial=0) * _SHUT_OFF_RATIO or _CONSTANT_POWER_GAIN_M for pump in network.pumps.values()
        )
        top = (network.periods.source_head_m + network.is_tank * network.tank_level_range_m[:, 1]).max() + gains
        self.open_setting_m = np.maximum(np.ceil(top - network.elevation_m[outlets]) + 1, self.least_setting_m)

    def period(self, build: Build, period: int, settings_m: Floats) -> Floats:
        """Read one period alone, which is right only without tanks and controls."""
        self.run.evaluations += 1
        self._apply(build)
        self.open_design.set_valves(settings_m)
        en.settimeparam(self.open_design.project.handle, en.HTIME, int(self.problem.times_s[period]))
        try:
            self.open_design.project.solve()
        except UnsolvableError:
            en.initH(self.open_design.project.handle, en.INITFLOW)
            return self._hopeless()
        return self.open_design.reading(period)

    def point(self, build: Build, settings_m: Floats) -> Point:
        """Simulate the whole design from the start, as a user would."""
        self.run.evaluations += len(settings_m)
        readings = np.tile(self._hopeless(), (len(settings_m), 1))
        if self.supplies_all(build):
            self._apply(build)
            try:
                readings = self.open_design.run_through(settings_m)
            except UnsolvableError:
                self._build = None
        return Point.of(build, settings_m, readings)

    def heads_m(self, point: Point) -> Floats:
        """By period and node, a point's heads, or NaN where its period alone gives another state than its run."""
        heads = []
        for period, settings in enumerate(point.settings_m):
            error_m = self.period(point.build, period, settings)[PRESSURE] - point.readings[period, PRESSURE]
            heads.append(self.open_design.head_m + (0.0 if abs(error_m) < _SAME_PRESSURE_M else np.nan))
        return np.array(heads)

    def verified(self, point: Point) -> Point | None:
        """The point as a simulation from the start finds it, or None if that breaks a limit.

        Half of the accepted shortfall is kept back, since the written file must pass once more.
        """
        again = self.point(point.build, point.settings_m)
        return again if again.readings[:, VIOLATION].max() <= ACCEPTED_SHORTFALL / 2 else None

    def _hopeless(self) -> Floats:
        return np.array([0, 0, 1, 1, _HOPELESS, -1, *self.open_setting_m], dtype=float)

    def supplies_all(self, build: Build) -> bool:
        """Whether the design obeys the pairing rules and cuts no consumer off.

        Most designs are connected without their new pipes, so that is asked first: its answer is more often cached.
        """
        without_new = (0,) * len(self.problem.new_pipes) + build[len(self.problem.new_pipes) :]
        return self.problem.obeys_rules(build) and (self._connects_all(without_new) or self._connects_all(build))

    def connects_all(self, build: Build) -> bool:
        """Whether every consumer has a way to a source."""
        problem, network = self.problem, self.problem.network
        pipes, _, opened = problem.parts(build)
        usable = network.may_open | ~network.is_pipe
        usable[problem.boundaries] = opened
        built = [pipe for pipe, option in zip(problem.new_pipes, pipes, strict=True) if option]
        start = np.append(network.start[usable], [pipe.start for pipe in built]).astype(np.int64)
        end = np.append(network.end[usable], [pipe.end for pipe in built]).astype(np.int64)
        return not network.is_consumer[unreachable(network.is_junction, start, end)].any()

    def _new_open_design(self, installed: Build) -> OpenDesign:
        """Open a file with these valves, and with every new pipe and boundary valve, which `_apply` then switches."""
        problem = self.problem
        build = (*[1] * len(problem.new_pipes), *installed, *[1] * len(problem.boundaries))
        open_design = OpenDesign(problem, problem.design_file(build, self.open_setting_m[None, :]))
        open_design.project.open_solver()
        en.initH(open_design.project.handle, en.INITFLOW)
        return open_design

    def _apply(self, build: Build) -> None:
        if build == self._build:
            return
        problem = self.problem
        pipes, installed, opened = self.problem.parts(build)
        self.open_design = self._open_design_for(installed)
        self._build = build
        handle, links = self.open_design.project.handle, self.open_design.links
        for pipe, option in zip(problem.new_pipes, pipes, strict=True):
            diameter = pipe.diameters_m[option - 1] / problem.network.units.diameter
            en.setlinkvalue(handle, links[pipe.id], en.DIAMETER, diameter)
        names = [pipe.id for pipe in problem.new_pipes]
        names += [problem.network.link_ids[pipe] for pipe in problem.boundaries]
        for name, option in zip(names, (*pipes, *opened), strict=True):
            for quantity in (en.INITSTATUS, en.STATUS):
                en.setlinkvalue(handle, links[name], quantity, int(option > 0))
