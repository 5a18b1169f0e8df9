"""Steps EPANET through every period and load case, and refuses a run that is unsound or incomplete."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from epanet import toolkit as en

from wdnopt.arrays import Floats
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.files.units import clock_time
from wdnopt.hydraulics.soundness import Soundness
from wdnopt.problems.limits import Limits
from wdnopt.problems.sizing import LoadCase

_STEADY_PATTERN = "wdnopt-load-case"


@dataclass(frozen=True, eq=False)
class State:
    """One solved period. Pressures are by node; flows and velocities by link, the velocity 0 but in pipes."""

    time_s: int
    load_case: str | None
    limits: Limits
    pressure_m: Floats
    flow_m3_s: Floats
    velocity_m_s: Floats
    is_settled: bool  # False where EPANET's trials ran out first

    @property
    def shortfall_m(self) -> Floats:
        return self.limits.min_pressure_m - self.pressure_m

    @property
    def excess_m(self) -> Floats:
        return self.pressure_m - self.limits.max_pressure_m

    @property
    def overspeed_m_s(self) -> Floats:
        return self.velocity_m_s - self.limits.max_velocity_m_s


class Simulation:
    """Runs a project whose nodes and links are the network's, in the same order."""

    def __init__(self, project: Project, network: Network, limits: Limits, cases: Sequence[LoadCase] = ()) -> None:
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

    def _loaded(self, case: LoadCase) -> State:
        self._set_extra(case, 1.0)
        try:
            return self._state(self._project.solve(), case.name, case.limits)
        finally:
            self._set_extra(case, 0.0)

    def _set_extra(self, case: LoadCase, share: float) -> None:
        handle = self._project.handle
        unit = self._project.units.flow * en.getoption(handle, en.DEMANDMULT)
        for node in np.flatnonzero(case.extra_demand_m3_s).tolist():
            en.setbasedemand(handle, node + 1, self._extra_category[node], share * case.extra_demand_m3_s[node] / unit)

    def _state(self, time: int, case: str | None, limits: Limits) -> State:
        project, units = self._project, self._project.units
        head, flow = project.node_values(en.HEAD) * units.length, project.link_values(en.FLOW) * units.flow
        if fault := self._soundness.fault(head, flow):
            raise UnsolvableError(f"At {clock_time(time)}" + f' in load case "{case}"' * bool(case) + f", {fault}.")
        velocity = project.link_values(en.VELOCITY) * units.length * self._network.is_pipe
        return State(time, case, limits, head - self._network.elevation_m, flow, velocity, self._soundness.is_settled())


def tightest(states: list[State]) -> list[State]:
    """The two states that are nearest to each kind of limit, and the one that moves the most water."""
    chosen = {int(np.argmax([np.abs(state.flow_m3_s).sum() for state in states]))}
    for over in ("shortfall_m", "excess_m", "overspeed_m_s"):
        worst = np.array([getattr(state, over).max() for state in states])
        chosen |= {int(at) for at in np.argsort(-worst)[:2] if np.isfinite(worst[at])}
    return [states[at] for at in sorted(chosen)]
