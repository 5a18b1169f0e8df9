"""Puts a load case onto an open EPANET project, and takes it off again."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from wdnopt.engine import en
from wdnopt.files.network import Network, ValveKind
from wdnopt.files.toolkit import Project
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.epanet.tank_levels import tanks_held_at
from wdnopt.problems.scenarios import Scenario

_STEADY_PATTERN = "wdnopt-load-case"
_BELOW = 0  # EN_LOWLEVEL
# EPANET's accuracy is a share of all flows. In a static state those are so small that rounding alone exceeds it.
# So it gets the loosest accuracy that the toolkit takes, and limits on each link's change of flow and error of head.
_STATIC_FLOW_CHANGE_M3_S = TRICKLE_M3_S
_STATIC_HEAD_ERROR_M = 1e-5
_STATIC_ACCURACY = 0.1


class _Control(NamedTuple):
    """A simple control as the toolkit gives it, with links and nodes counted from 1."""

    kind: int
    link: int
    setting: float
    node: int  # 0 where it acts at a time
    level: float


class CaseLoader:
    """The project's nodes and links are the network's, in the same order."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network = project, network
        handle = project.handle
        self._extra_category: dict[int, int] = {}
        en.addpattern(handle, _STEADY_PATTERN)
        numbers = range(1, en.getcount(handle, en.CONTROLCOUNT) + 1)
        self._controls = {number: _Control(*en.getcontrol(handle, number)) for number in numbers}
        self._on_nodes = [control for control in self._controls.values() if control.node]

    def may_trip_a_control(self) -> bool:
        """Whether the case just solved could leave a control tripped for the next one at the same time.

        A control on a junction's pressure acts within a solve. One on a tank's level acts before the next solve, as
        soon as the tank is within a second of that level at its last flow.
        """
        network, handle, units = self._network, self._project.handle, self._project.units
        for kind, _, _, node, level in self._on_nodes:
            if network.is_junction[node - 1]:
                return True
            if curve := network.tank_volumes.get(node - 1):
                now_m = en.getnodevalue(handle, node, en.HEAD) * units.length - network.elevation_m[node - 1]
                now_m3, trips_at_m3 = np.interp([now_m, level * units.length], *curve)
                left_m3 = now_m3 - trips_at_m3 if kind == _BELOW else trips_at_m3 - now_m3
                if 0 < left_m3 < 2 * abs(en.getnodevalue(handle, node, en.DEMAND)) * units.flow:
                    return True
        return False

    @contextmanager
    def loaded(self, case: Scenario) -> Iterator[None]:
        """A case that closes links or sets tanks' levels leaves them changed, until the next run begins."""
        handle = self._project.handle
        with ExitStack() as undo:
            if case.tank_levels_m:
                undo.enter_context(tanks_held_at(self._project, case.tank_levels_m))
            multiplier = en.getoption(handle, en.DEMANDMULT)
            self._set_option(en.DEMANDMULT, multiplier * case.demand_factor, undo)
            if case.is_static:
                self._set_option(en.ACCURACY, _STATIC_ACCURACY, undo)
                self._set_option(en.FLOWCHANGE, _STATIC_FLOW_CHANGE_M3_S / self._project.units.flow, undo)
                self._set_option(en.HEADERROR, _STATIC_HEAD_ERROR_M / self._project.units.length, undo)
            unit_m3_s = self._project.units.flow * multiplier * case.demand_factor
            for node, flow_m3_s in case.draws_m3_s.items():
                undo.callback(self._draw, node, 0.0)
                self._draw(node, flow_m3_s / unit_m3_s)
            for name in case.closed:
                if name in self._network.link_index:  # a design's file lacks the twins that are not built
                    self._take_out_of_service(self._network.link_index[name], undo)
            yield

    def _set_option(self, option: int, value: float, undo: ExitStack) -> None:
        handle = self._project.handle
        undo.callback(en.setoption, handle, option, en.getoption(handle, option))
        en.setoption(handle, option, value)

    def _draw(self, node: int, base_demand: float) -> None:
        handle = self._project.handle
        if node not in self._extra_category:
            en.adddemand(handle, node + 1, 0.0, _STEADY_PATTERN, "")
            self._extra_category[node] = en.getnumdemands(handle, node + 1)
        en.setbasedemand(handle, node + 1, self._extra_category[node], base_demand)

    def _take_out_of_service(self, link: int, undo: ExitStack) -> None:
        """Close it, and silence the controls and the pattern that would open it again. Rules act only between steps."""
        handle = self._project.handle
        for number, control in self._controls.items():
            if control.link == link + 1:
                self._silence(number, control, undo)
        if link in self._network.pumps:
            pattern = en.getlinkvalue(handle, link + 1, en.LINKPATTERN)
            undo.callback(en.setlinkvalue, handle, link + 1, en.LINKPATTERN, pattern)
            en.setlinkvalue(handle, link + 1, en.LINKPATTERN, 0)
        en.setlinkvalue(handle, link + 1, en.STATUS, 0)

    def _silence(self, number: int, control: _Control, undo: ExitStack) -> None:
        """EPANET obeys a control on a junction's pressure even when it is disabled, so that one loses its link too.

        A general purpose valve is the exception: such a control never moves it, and the toolkit could not restore it.
        """
        network, handle = self._network, self._project.handle
        undo.callback(en.setcontrolenabled, handle, number, en.getcontrolenabled(handle, number))
        en.setcontrolenabled(handle, number, False)
        is_on_pressure = control.node and network.is_junction[control.node - 1]
        if is_on_pressure and network.valve_kind[control.link - 1] != ValveKind.GPV:
            undo.callback(en.setcontrol, handle, number, *control)
            en.setcontrol(handle, number, *control._replace(link=0))
