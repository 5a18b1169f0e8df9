"""Tanks and pumps in each ordinary period of a verification, for the report to show."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.epanet.life_cost import pump_powers_kw
from wdnopt.hydraulics.epanet.state import State


class OperationLog:
    """Each list has an entry for each period. Tanks and pumps are in the network's order."""

    def __init__(self, network: Network) -> None:
        self._tanks = np.flatnonzero(network.is_tank)
        self._pumps = np.array(sorted(network.pumps), dtype=np.int64)
        self._inlets, self._outlets = network.start[self._pumps], network.end[self._pumps]
        self._rise_m = network.elevation_m[self._outlets] - network.elevation_m[self._inlets]
        self.times_s: list[int] = []
        self.tank_levels_m: list[Floats] = []
        self.pump_flows_m3_s: list[Floats] = []
        self.pump_gains_m: list[Floats] = []
        self.pump_powers_kw: list[Floats] = []
        self.greatest_pump_flows_m3_s = np.zeros(len(self._pumps))  # in the load cases too

    def record_power(self, project: Project) -> None:
        """Of the ordinary period that the project has just solved."""
        self.pump_powers_kw.append(pump_powers_kw(project, self._pumps.tolist()))

    def record(self, state: State) -> None:
        self.greatest_pump_flows_m3_s = np.maximum(self.greatest_pump_flows_m3_s, state.flow_m3_s[self._pumps])
        if state.load_case is not None:
            return
        self.times_s.append(state.time_s)
        self.tank_levels_m.append(state.pressure_m[self._tanks])  # a tank's pressure is its level
        self.pump_flows_m3_s.append(state.flow_m3_s[self._pumps])
        self.pump_gains_m.append(state.pressure_m[self._outlets] - state.pressure_m[self._inlets] + self._rise_m)
