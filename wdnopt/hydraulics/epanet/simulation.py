"""Steps EPANET through every period and load case, and refuses a run that is unsound or incomplete."""

from collections.abc import Iterator, Sequence

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.epanet.soundness import Soundness
from wdnopt.hydraulics.epanet.state import State, measure_pipes
from wdnopt.hydraulics.epanet.tank_balance import TankBalance
from wdnopt.hydraulics.limits import TankLimit, least_levels_m
from wdnopt.problems.limits import TOLERANCE, Limits
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.tanks import TankLimits

_STEADY_PATTERN = "wdnopt-load-case"


class Simulation:
    """Runs a project whose nodes and links are the network's, in the same order."""

    def __init__(
        self,
        project: Project,
        network: Network,
        limits: Limits,
        cases: Sequence[Scenario] = (),
        tanks: TankLimits | None = None,
    ) -> None:
        self._project, self._network, self._limits, self._cases = project, network, limits, cases
        self._levels_m, self._last_levels_m = least_levels_m(tanks, False), least_levels_m(tanks, True)
        self._checks_balance = tanks is not None and tanks.has_end_levels
        self._has_memory = bool(network.is_tank.any() or network.is_controlled.any())
        self._soundness = Soundness(project, network)
        self._extra_category: dict[int, int] = {}
        if cases:
            en.addpattern(project.handle, _STEADY_PATTERN)
        for node in {int(node) for case in cases for node in np.flatnonzero(case.extra_demand_m3_s)}:
            en.adddemand(project.handle, node + 1, 0.0, _STEADY_PATTERN, "")
            self._extra_category[node] = en.getnumdemands(project.handle, node + 1)

    def states(self, afresh: bool = False) -> Iterator[State]:
        """Raises UnsolvableError where EPANET fails, gives an unsound state or ends before the duration."""
        time, balance = 0, TankBalance(self._project, self._network) if self._checks_balance else None
        for time in self._project.periods(afresh):
            is_last = time >= self._network.duration_s
            state = self._state(time, None, self._limits, self._last_levels_m if is_last else self._levels_m)
            if balance:
                balance.record(time)
                if is_last and (fault := balance.fault()) and _meets_limits(state):
                    raise UnsolvableError(f"By {clock_time(time)}, {fault}.")
            yield state
            if not self._has_memory:
                yield from (self._loaded(case) for case in self._cases if case.time_s == time)
        if time < self._network.duration_s:
            raise UnsolvableError(f"EPANET ends the run at {clock_time(time)}, before its duration.")
        if self._has_memory:
            # A load case must not drain tanks or trip controls for later periods, so each gets its own run.
            for case in self._cases:
                next((time for time in self._project.periods(afresh) if time >= case.time_s), None)
                yield self._loaded(case)

    def _loaded(self, case: Scenario) -> State:
        self._set_extra(case, 1.0)
        try:
            return self._state(self._project.solve(), case.name, case.limits, {})
        finally:
            self._set_extra(case, 0.0)

    def _set_extra(self, case: Scenario, share: float) -> None:
        handle = self._project.handle
        unit = self._project.units.flow * en.getoption(handle, en.DEMANDMULT)
        extra = np.asarray(case.extra_demand_m3_s)
        for node in np.flatnonzero(extra).tolist():
            en.setbasedemand(handle, node + 1, self._extra_category[node], share * extra[node] / unit)

    def _state(self, time: int, case: str | None, limits: Limits, levels_m: dict[TankLimit, Floats]) -> State:
        project, units = self._project, self._project.units
        head, flow = project.node_values(en.HEAD) * units.length, project.link_values(en.FLOW) * units.flow
        in_pipes = measure_pipes(project, limits, self._network.is_pipe)
        state = State(
            time, case, limits, head - self._network.elevation_m, flow, in_pipes, self._soundness.is_settled(), levels_m
        )
        if fault := self._soundness.fault(head, flow, lambda: _meets_limits(state)):
            raise UnsolvableError(f"At {clock_time(time)}" + f' in load case "{case}"' * bool(case) + f", {fault}.")
        return state


def _meets_limits(state: State) -> bool:
    """An absurd state that breaks a limit is left to that limit, whose breach tells a search which way to go."""
    return bool(state.all_breaches.max() <= 2 * TOLERANCE)
