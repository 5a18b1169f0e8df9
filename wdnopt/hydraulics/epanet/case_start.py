"""Whether a load case can be solved where the last one left the run, which saves running up to its time again."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.files.network import Network, ValveKind
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.epanet.case_loader import CaseLoader
from wdnopt.hydraulics.epanet.soundness import Soundness
from wdnopt.hydraulics.epanet.tank_levels import tanks_held_at
from wdnopt.problems.scenarios import Scenario

_SAME_FLOWS = 1e-3  # of the greatest flow


class CaseStart:
    """The ordinary period that load cases start from. Statuses and flows are by link, in EPANET's codes and units."""

    _case: Scenario  # the first that was solved from it
    _status: Floats
    _flow: Floats

    def __init__(self, project: Project, network: Network, soundness: Soundness) -> None:
        self._project, self._soundness = project, soundness
        # With valves, a network can have several states, and EPANET ends in the one that is near its first flows.
        self.has_valves = bool((network.valve_kind != ValveKind.NONE).any())
        # Likewise, a constant-power pump that one case has stopped would never start again from no flow.
        self.needs_fresh_flows = self.has_valves or any(pump.power_m4_s for pump in network.pumps.values())
        self._has_odd_valves = bool(np.isin(network.valve_kind, (ValveKind.GPV, ValveKind.PBV)).any())

    def mark(self, case: Scenario) -> None:
        """The run has just reached this case's time. Where the case sets tanks' levels, the period settles at those."""
        self._case = case
        if case.tank_levels_m:
            with tanks_held_at(self._project, case.tank_levels_m):
                self._project.solve()
        self._status = self._project.link_values(en.PUMP_STATE)
        self._flow = self._project.link_values(en.FLOW)

    def serves(self, case: Scenario, loader: CaseLoader) -> bool:
        """Whether this case starts here too, and the last one has left nothing that could lead it to another state.

        Under one set of statuses, laws that rise with the flow have one solution, whatever the first flows. Otherwise
        the period is solved again without the last case, to see whether it comes back.
        """
        first = self._case
        if (case.time_s, case.closed, case.tank_levels_m) != (first.time_s, first.closed, first.tank_levels_m):
            return False
        with tanks_held_at(self._project, case.tank_levels_m):
            return not loader.may_trip_a_control() and self._is_undisturbed()

    def _is_undisturbed(self) -> bool:
        if not self.has_valves:
            return self._soundness.is_stable()
        if not self._has_odd_valves and self._soundness.is_stable() and self._has_same_statuses():
            return True
        self._project.solve()
        change = np.abs(self._project.link_values(en.FLOW) - self._flow)
        return self._has_same_statuses() and bool((change <= _SAME_FLOWS * np.abs(self._flow).max()).all())

    def _has_same_statuses(self) -> bool:
        return bool((self._project.link_values(en.PUMP_STATE) == self._status).all())
