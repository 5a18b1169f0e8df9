"""Steps EPANET through every period and load case, and refuses a run that is unsound or incomplete."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.epanet.case_loader import CaseLoader
from wdnopt.hydraulics.epanet.case_start import CaseStart
from wdnopt.hydraulics.epanet.soundness import Soundness
from wdnopt.hydraulics.epanet.state import State, measure_pipes
from wdnopt.hydraulics.epanet.tank_balance import TankBalance
from wdnopt.hydraulics.limits import TankLimit, least_levels_m
from wdnopt.hydraulics.pump_starts import StartCounter
from wdnopt.hydraulics.resilience import index_of, powers, uniformity
from wdnopt.problems.limits import TOLERANCE, Limits
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.tanks import TankLimits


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
        self._start = CaseStart(project, network, self._soundness)
        # A load case must not drain tanks, trip controls, close links or move valves for later periods.
        couples_periods = bool(network.is_tank.any() or network.is_controlled.any() or self._start.has_valves)
        self._cases_apart: list[Scenario] = []
        self._cases_in_run: dict[int, list[Scenario]] = {}
        for case in cases:
            if couples_periods or case.closed:
                self._cases_apart.append(case)
            else:
                self._cases_in_run.setdefault(case.time_s, []).append(case)

    def states(self, afresh: bool = False, unsound: dict[Scenario, str] | None = None) -> Iterator[State]:
        """Raises UnsolvableError where EPANET fails, gives an unsound state or ends before the duration.

        If `unsound` is given, a load case without a sound state is noted there with the reason, and the run goes on.
        """
        time = 0
        balance = TankBalance(self._project, self._network) if self._checks_balance else None
        counter = StartCounter(len(self._network.pumps)) if self.limits.max_pump_starts_per_day < np.inf else None
        for time in self._project.periods(afresh):
            is_last = time >= self._network.duration_s
            state = self._state(time, None, self.limits, self._last_levels_m if is_last else self._levels_m)
            if counter:
                state = self._with_starts(state, counter)
            if balance:
                balance.record(time)
                if is_last and (fault := balance.fault()) and _meets_limits(state):
                    raise UnsolvableError(f"By {clock_time(time)}, {fault}.")
            yield state
            yield from filter(None, (self._sound_state(case, unsound) for case in self._cases_in_run.get(time, ())))
        if time < self._network.duration_s:
            raise UnsolvableError(f"EPANET ends the run at {clock_time(time)}, before its duration.")
        last = None
        for case in self._cases_apart:
            assert self._loader is not None
            is_next_fire = last is not None and last.hydrant and case.hydrant
            if not (is_next_fire and self._start.serves(case, self._loader)):
                periods = self._project.periods(afresh or self._start.needs_fresh_flows or bool(unsound))
                next((time for time in periods if time >= case.time_s), None)
                self._start.mark(case)
            last = None
            if in_case := self._sound_state(case, unsound):
                last = case
                yield in_case

    def _sound_state(self, case: Scenario, unsound: dict[Scenario, str] | None) -> State | None:
        try:
            return self.state_in(case)
        except UnsolvableError as error:
            if unsound is None:
                raise
            unsound[case] = str(error)
            return None

    def state_in(self, case: Scenario) -> State:
        """Solve a load case at the time that the run has reached."""
        assert self._loader is not None
        with self._loader.loaded(case):
            return self._state(self._project.solve(), case, case.limits_in_force, {})

    def _with_starts(self, state: State, counter: StartCounter) -> State:
        pumps = list(self._network.pumps)
        starts = np.full(len(state.flow_m3_s), -np.inf)
        starts[pumps] = counter.count(state.time_s, state.flow_m3_s[pumps])
        return replace(state, starts=starts)

    def _state(self, time: int, case: Scenario | None, limits: Limits, levels_m: dict[TankLimit, Floats]) -> State:
        project, units = self._project, self._project.units
        head = project.node_values(en.HEAD) * units.length
        flow = project.link_values(en.FLOW) * units.flow
        in_pipes = measure_pipes(project, limits, self._network.is_pipe)
        pressure_m = head - self._network.elevation_m
        is_stable = self._soundness.is_stable()
        state = State(time, case.name if case else None, limits, pressure_m, flow, in_pipes, is_stable, levels_m)
        if np.ndim(self.limits.rating_m):
            at_ends_m = np.maximum(pressure_m[self._network.start], pressure_m[self._network.end])
            state = replace(state, over_rating_m=at_ends_m - self.limits.rating_m)
        if (asked := self.limits.resilience) and not (case and case.is_static):
            index = self._resilience(limits, head, flow, asked.weighs_uniformity)
            state = replace(state, resilience=index, least_resilience=asked.at_least)
        if fault := self._soundness.fault(head, flow, lambda: _meets_limits(state)):
            where = f' in load case "{case.name}"' if case else ""
            raise UnsolvableError(f"At {clock_time(time)}{where}, {fault}.")
        return state

    def _resilience(self, limits: Limits, head_m: Floats, flow_m3_s: Floats, weighs_uniformity: bool) -> float | None:
        """A pipe counts as built unless the file closes it for good. One that a load case closes still counts."""
        project, network = self._project, self._network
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
