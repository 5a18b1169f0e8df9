"""Puts a load case onto an open EPANET project, and takes it off again."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from wdnopt.engine import en
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project
from wdnopt.problems.scenarios import Scenario

_STEADY_PATTERN = "wdnopt-load-case"


class CaseLoader:
    """The project's nodes and links are the network's, in the same order."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network, handle = project, network, project.handle
        self._extra_category: dict[int, int] = {}
        en.addpattern(handle, _STEADY_PATTERN)
        controls = [en.getcontrol(handle, number + 1) for number in range(en.getcount(handle, en.CONTROLCOUNT))]
        self._controlled = [link - 1 for _, link, *_ in controls]
        # A control on a junction's pressure acts within a period, so one case can leave it tripped for the next.
        self.has_pressure_switches = any(node and network.is_junction[node - 1] for *_, node, _ in controls)

    @contextmanager
    def loaded(self, case: Scenario) -> Iterator[None]:
        """The links that the case closes stay closed afterwards, until the next run begins."""
        handle = self._project.handle
        with ExitStack() as undo:
            multiplier = en.getoption(handle, en.DEMANDMULT)
            undo.callback(en.setoption, handle, en.DEMANDMULT, multiplier)
            en.setoption(handle, en.DEMANDMULT, multiplier * case.demand_factor)
            unit_m3_s = self._project.units.flow * multiplier * case.demand_factor
            for node, flow_m3_s in case.draws_m3_s.items():
                undo.callback(self._draw, node, 0.0)
                self._draw(node, flow_m3_s / unit_m3_s)
            for name in case.closed:
                self._take_out_of_service(self._network.link_index[name], undo)
            yield

    def _draw(self, node: int, base_demand: float) -> None:
        handle = self._project.handle
        if node not in self._extra_category:
            en.adddemand(handle, node + 1, 0.0, _STEADY_PATTERN, "")
            self._extra_category[node] = en.getnumdemands(handle, node + 1)
        en.setbasedemand(handle, node + 1, self._extra_category[node], base_demand)

    def _take_out_of_service(self, link: int, undo: ExitStack) -> None:
        """Close it, and silence the controls and the pattern that would open it again. Rules act only between steps."""
        handle = self._project.handle
        for number, controlled in enumerate(self._controlled, 1):
            if controlled == link and en.getcontrolenabled(handle, number):
                undo.callback(en.setcontrolenabled, handle, number, True)
                en.setcontrolenabled(handle, number, False)
        if link in self._network.pumps:
            undo.callback(
                en.setlinkvalue, handle, link + 1, en.LINKPATTERN, en.getlinkvalue(handle, link + 1, en.LINKPATTERN)
            )
            en.setlinkvalue(handle, link + 1, en.LINKPATTERN, 0)
        en.setlinkvalue(handle, link + 1, en.STATUS, 0)
