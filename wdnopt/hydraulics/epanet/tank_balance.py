"""Counts the water that EPANET's tanks supply without holding it.

EPANET ends a step when a tank runs empty, but it rounds that moment to a whole second and ignores a step of none.
So a tank that is within a second's flow of empty supplies a whole further step, and is then set to empty.
A search would learn to live on that water.
"""

import numpy as np

from wdnopt.engine import en
from wdnopt.errors import listing
from wdnopt.files.display_units import like_file
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.allowances import INVENTED_WATER_SHARE


class TankBalance:
    """Follows one run from its start: each tank's change of volume against the flow that EPANET gave it."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project = project
        self._network = network
        self._tanks = np.flatnonzero(network.is_tank)
        self._time_s = 0
        self._draw_m3_s = 0.0
        self._volume_m3 = np.full(len(self._tanks), np.inf)
        self._inflow_m3_s = np.zeros(len(self._tanks))
        self.invented_m3 = np.zeros(len(self._tanks))
        self.drawn_m3 = 0.0

    def record(self, time_s: int) -> None:
        """Account for the step that led to the period just solved."""
        project, units = self._project, self._project.units
        step_s = time_s - self._time_s
        volumes = [en.getnodevalue(project.handle, tank + 1, en.TANKVOLUME) for tank in self._tanks.tolist()]
        volume_m3 = np.array(volumes) * units.length**3
        self.invented_m3 += np.maximum(volume_m3 - self._volume_m3 - self._inflow_m3_s * step_s, 0.0)
        self.drawn_m3 += self._draw_m3_s * step_s
        demand_m3_s = project.node_values(en.DEMAND) * units.flow
        self._time_s, self._volume_m3, self._inflow_m3_s = time_s, volume_m3, demand_m3_s[self._tanks]
        self._draw_m3_s = float(np.maximum(demand_m3_s, 0.0) @ self._network.is_junction)

    def fault(self) -> str | None:
        """What is wrong with the whole run, if anything."""
        invented_m3 = self.invented_m3.sum()
        if invented_m3 <= INVENTED_WATER_SHARE * self.drawn_m3:
            return None
        most = self._tanks[self.invented_m3 >= 0.1 * self.invented_m3.max()]
        names = listing([self._network.node_ids[tank] for tank in most])
        volume = like_file(self._project.units).volume
        return (
            f"EPANET has drawn {volume(invented_m3)} from tanks that did not hold it ({names}), which is more than "
            f"{INVENTED_WATER_SHARE:.1%} of the {volume(self.drawn_m3)} that consumers draw"
        )
