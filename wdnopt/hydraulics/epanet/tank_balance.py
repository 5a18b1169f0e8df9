"""Counts the water and the energy that EPANET's tanks supply without holding them.

EPANET ends a step when a tank runs empty, but it rounds that moment to a whole second and ignores a step of none.
So a tank that is within a second's flow of empty supplies a whole further step, and is then set to empty.
A search would learn to live on that water.

EPANET also holds a tank's head over each step. So the tank fills at too low a head, and empties at too high a one.
"""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.errors import listing
from wdnopt.files.display_units import like_file
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.allowances import INVENTED_HEAD_M, INVENTED_WATER_SHARE

_ROUNDING_M3 = 1e-6


class TankBalance:
    """Follows one run from its start: each tank's change of volume against the flow that EPANET gave it."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project = project
        self._network = network
        self._tanks = np.flatnonzero(network.is_tank)
        self._time_s = 0
        self._draw_m3_s = 0.0
        self._volume_m3 = np.zeros(len(self._tanks))
        self._rise_m = np.zeros(len(self._tanks))  # since the start
        self._lost_m3 = np.zeros(len(self._tanks))
        self._stored_m4 = np.zeros(len(self._tanks))  # the water that has come in, times the rise at which it did
        self._inflow_m3_s = np.zeros(len(self._tanks))
        self.invented_m3 = np.zeros(len(self._tanks))
        self.drawn_m3 = 0.0

    def record(self, time_s: int) -> None:
        """Account for the step that led to the period just solved."""
        project, units = self._project, self._project.units
        step_s = time_s - self._time_s
        volumes = [en.getnodevalue(project.handle, tank + 1, en.TANKVOLUME) for tank in self._tanks.tolist()]
        volume_m3 = np.array(volumes) * units.length**3
        if step_s:
            excess_m3 = volume_m3 - self._volume_m3 - self._inflow_m3_s * step_s
            self.invented_m3 += excess_m3.clip(0)
            self._lost_m3 += (-excess_m3).clip(0) * ~self._network.may_overflow[self._tanks]
            self._stored_m4 += self._inflow_m3_s * step_s * self._rise_m
        head_m = project.node_values(en.HEAD) * units.length
        self._rise_m = (head_m - self._network.periods.source_head_m[0])[self._tanks]
        self.drawn_m3 += self._draw_m3_s * step_s
        demand_m3_s = project.node_values(en.DEMAND) * units.flow
        self._time_s, self._volume_m3, self._inflow_m3_s = time_s, volume_m3, demand_m3_s[self._tanks]
        self._draw_m3_s = float(np.maximum(demand_m3_s, 0.0) @ self._network.is_junction)

    def fault(self) -> str | None:
        """What is wrong with the whole run, if anything."""
        volume = like_file(self._project.units).volume
        too_much = f"more than {INVENTED_WATER_SHARE:.1%} of the {volume(self.drawn_m3)} that consumers draw"
        if (invented_m3 := self.invented_m3.sum()) > INVENTED_WATER_SHARE * self.drawn_m3:
            names = self._names(self.invented_m3)
            return (
                f"EPANET has drawn {volume(invented_m3)} from tanks that did not hold it ({names}), which is {too_much}"
            )
        if (lost_m3 := self._lost_m3.sum()) > INVENTED_WATER_SHARE * self.drawn_m3 + _ROUNDING_M3:
            return (
                f"EPANET has lost {volume(lost_m3)} in full tanks ({self._names(self._lost_m3)}), which is {too_much}"
            )
        invented_m4 = (-self._stored_m4).clip(0)
        if invented_m4.sum() > INVENTED_HEAD_M * self.drawn_m3 + _ROUNDING_M3:
            return (
                f"tanks ({self._names(invented_m4)}) have given back more energy than they took, by more than would "
                f"lift all that consumers draw by {INVENTED_HEAD_M:g} m. Their levels change too much in one step, "
                "so shorten the hydraulic time step"
            )
        return None

    def _names(self, amounts: Floats) -> str:
        """Of the tanks that have a large part in these amounts."""
        return listing([self._network.node_ids[tank] for tank in self._tanks[amounts >= 0.1 * amounts.max()]])
