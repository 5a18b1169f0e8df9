"""Steps EPANET through every period and load case, and refuses a run that is unsound or incomplete."""

from collections.abc import Iterator, Sequence

import numpy as np

from wdnopt.engine import en
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.epanet.soundness import Soundness
from wdnopt.hydraulics.epanet.state import State, measure_pipes
from wdnopt.problems.limits import TOLERANCE, Limits
from wdnopt.problems.scenarios import Scenario

_STEADY_PATTERN = "wdnopt-load-case"


class Simulation:
    """Runs a project whose nodes and links are the network's, in the same order."""

    def __init__(self, project: Project, network: Network, limits: Limits, cases: Sequence[Scenario] = ()) -> None:
        self._project, self._network, self._limits, self._cases = project, network, limits, cases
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
        time = 0
        for time in self._project.periods(afresh):
            yield self._state(time, None, self._limits)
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
            return self._state(self._project.solve(), case.name, case.limits)
        finally:
            self._set_extra(case, 0.0)

    def _set_extra(self, case: Scenario, share: float) -> None:
        handle = self._project.handle
        unit = self._project.units.flow * en.getoption(handle, en.DEMANDMULT)
        extra = np.asarray(case.extra_demand_m3_s)
        for node in np.flatnonzero(extra).tolist():
            en.setbasedemand(handle, node + 1, self._extra_category[node], share * extra[node] / unit)

    def _state(self, time: int, case: str | None, limits: Limits) -> State:
        project, units = self._project, self._project.units
        head, flow = project.node_values(en.HEAD) * units.length, project.link_values(en.FLOW) * units.flow
        in_pipes = measure_pipes(project, limits, self._network.is_pipe)
        state = State(
            time, case, limits, head - self._network.elevation_m, flow, in_pipes, self._soundness.is_settled()
        )
        # Absurd heads that break a limit are left to that limit, whose breach tells a search which way to go.
        if fault := self._soundness.fault(head, flow, lambda: state.all_breaches.max() <= 2 * TOLERANCE):
            raise UnsolvableError(f"At {clock_time(time)}" + f' in load case "{case}"' * bool(case) + f", {fault}.")
        return state
