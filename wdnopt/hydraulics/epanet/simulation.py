"""Steps EPANET through every period and load case, and refuses a run that is unsound or incomplete."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.files.network import Network, ValveKind
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.epanet.case_loader import CaseLoader
from wdnopt.hydraulics.epanet.soundness import Soundness
from wdnopt.hydraulics.epanet.state import State, measure_pipes
from wdnopt.hydraulics.epanet.tank_balance import TankBalance
from wdnopt.hydraulics.limits import TankLimit, least_levels_m
from wdnopt.hydraulics.resilience import index_of, powers, uniformity
from wdnopt.problems.limits import TOLERANCE, Limits
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.tanks import TankLimits

_SAME_FLOWS = 1e-3  # of the greatest flow


class _Start(NamedTuple):
    """The ordinary period that fires start from, by link and in EPANET's own codes and units."""

    status: Floats
    flow: Floats


class Simulation:
    """Runs a project whose nodes and links are the network's, in the same order.

    `limits` are those of the ordinary periods. Change them when the project gets pipes with limits of their own.
    """

    def __init__(
        self,
        project: Project,
        network: Network,
        limits: Limits,
        cases: Sequence[Scenario] = (),
        tanks: TankLimits | None = None,
    ) -> None:
        self._project, self._network, self.limits = project, network, limits
        self._levels_m, self._last_levels_m = least_levels_m(tanks, False), least_levels_m(tanks, True)
        self._checks_balance = tanks is not None and tanks.has_end_levels
        self._soundness = Soundness(project, network)
        self._loader = CaseLoader(project, network) if cases else None
        # With valves, a network can have several states, and EPANET ends in the one that is near its first flows.
        self._has_valves = bool((network.valve_kind != ValveKind.NONE).any())
        self._has_odd_valves = bool(np.isin(network.valve_kind, (ValveKind.GPV, ValveKind.PBV)).any())
        # A load case must not drain tanks, trip controls, close links or move valves for later periods.
        couples_periods = bool(network.is_tank.any() or network.is_controlled.any() or self._has_valves)
        self._cases_apart = [case for case in cases if couples_periods or case.closed]
        self._cases_in_run: dict[int, list[Scenario]] = {}
        for case in cases if not couples_periods else ():
            if not case.closed:
                self._cases_in_run.setdefault(case.time_s, []).append(case)

    def states(self, afresh: bool = False) -> Iterator[State]:
        """Raises UnsolvableError where EPANET fails, gives an unsound state or ends before the duration."""
        time = 0
        balance = TankBalance(self._project, self._network) if self._checks_balance else None
        for time in self._project.periods(afresh):
            is_last = time >= self._network.duration_s
            state = self._state(time, None, self.limits, self._last_levels_m if is_last else self._levels_m)
            if balance:
                balance.record(time)
                if is_last and (fault := balance.fault()) and _meets_limits(state):
                    raise UnsolvableError(f"By {clock_time(time)}, {fault}.")
            yield state
            yield from map(self.state_in, self._cases_in_run.get(time, ()))
        if time < self._network.duration_s:
            raise UnsolvableError(f"EPANET ends the run at {clock_time(time)}, before its duration.")
        last, start = None, None
        for case in self._cases_apart:
            if not (start and self._may_follow(last, case) and self._is_back_at(start)):
                periods = self._project.periods(afresh or self._has_valves)
                next((time for time in periods if time >= case.time_s), None)
                start = self._start()
            yield self.state_in(last := case)

    def _may_follow(self, last: Scenario | None, case: Scenario) -> bool:
        """Whether a fire can be solved where the last one left the run, which saves running up to its time again."""
        assert self._loader is not None
        if last is None or not (last.hydrant and case.hydrant):
            return False
        return (last.time_s, last.closed) == (case.time_s, case.closed) and not self._loader.may_trip_a_control()

    def _start(self) -> _Start:
        return _Start(self._project.link_values(en.PUMP_STATE), self._project.link_values(en.FLOW))

    def _is_back_at(self, start: _Start) -> bool:
        """Whether the last fire has left nothing behind that could lead the next to another state.

        Under one set of statuses, laws that rise with the flow have one solution, whatever the first flows. Otherwise
        the period is solved again without the fire, to see whether it comes back.
        """
        if not self._has_valves:
            return self._soundness.is_stable()
        if not self._has_odd_valves and self._soundness.is_stable() and (self._start().status == start.status).all():
            return True
        self._project.solve()
        now = self._start()
        room = _SAME_FLOWS * np.abs(start.flow).max()
        return bool((now.status == start.status).all() and (np.abs(now.flow - start.flow) <= room).all())

    def state_in(self, case: Scenario) -> State:
        """Solve a load case at the time that the run has reached."""
        assert self._loader is not None
        with self._loader.loaded(case):
            return self._state(self._project.solve(), case.name, case.limits_in_force, {})

    def _state(self, time: int, case: str | None, limits: Limits, levels_m: dict[TankLimit, Floats]) -> State:
        project, units = self._project, self._project.units
        head = project.node_values(en.HEAD) * units.length
        flow = project.link_values(en.FLOW) * units.flow
        in_pipes = measure_pipes(project, limits, self._network.is_pipe)
        pressure_m = head - self._network.elevation_m
        is_stable = self._soundness.is_stable()
        state = State(time, case, limits, pressure_m, flow, in_pipes, is_stable, levels_m)
        if asked := self.limits.resilience:
            index = self._resilience(limits, head, flow, asked.weighs_uniformity)
            state = replace(state, resilience=index, least_resilience=asked.at_least)
        if fault := self._soundness.fault(head, flow, lambda: _meets_limits(state)):
            raise UnsolvableError(f"At {clock_time(time)}" + f' in load case "{case}"' * bool(case) + f", {fault}.")
        return state

    def _resilience(self, limits: Limits, head_m: Floats, flow_m3_s: Floats, weighs_uniformity: bool) -> float | None:
        """A pipe counts as built unless the file closes it for good. One that a load case closes still counts."""
        project = self._project
        network = self._network
        uniform = np.ones(len(head_m))
        if weighs_uniformity:
            is_built = network.is_pipe & ((project.link_values(en.INITSTATUS) > 0) | network.is_controlled)
            uniform = uniformity(len(head_m), network.start, network.end, project.link_values(en.DIAMETER) * is_built)
        demand = project.node_values(en.DEMAND) * project.units.flow
        found = powers(network, network.elevation_m + limits.min_pressure_m, head_m, demand, flow_m3_s, uniform)
        return None if found is None else index_of(*found)


def _meets_limits(state: State) -> bool:
    """An absurd state that breaks a limit is left to that limit, whose violation tells a search which way to go."""
    return bool(state.all_violations.max() <= 2 * TOLERANCE)
