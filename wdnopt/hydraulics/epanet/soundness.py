"""Whether a period that EPANET has solved is a state of the network at all, whatever the limits.

EPANET always returns numbers. They are no solution where it has not converged, where it forces a demand through
closed links, where it invents water at a valve that holds a pressure, or where its trials ran out while water still
ran the wrong way through a check valve or a pump, or through one that it had just shut.
"""

from collections.abc import Callable

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.engine import en
from wdnopt.errors import listing
from wdnopt.files.display_units import like_file
from wdnopt.files.network import Network
from wdnopt.files.toolkit import TRIALS, Project
from wdnopt.hydraulics.allowances import CUT_OFF_HEAD_M, TRICKLE_M3_S, backflow_m3_s, regulation, valve_gain_m
from wdnopt.problems.limits import TOLERANCE
from wdnopt.topology import net_inflow

_STRAY_TRICKLES = 3  # what rounding may add to a balance, besides the trickle that each closed link hides


class Soundness:
    """Judges the periods of one project. It may have links that the network lacks, and its own order of them."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project = project
        handle = project.handle
        links = range(1, project.link_count + 1)
        self._link_ids = project.link_ids
        self._start, self._end = np.array([en.getlinknodes(handle, link) for link in links]).T - 1
        self._is_junction = np.arange(project.node_count) < project.node_count - en.getcount(handle, en.TANKCOUNT)
        kind = np.array([en.getlinktype(handle, link) for link in links])
        self._one_way = np.flatnonzero(np.isin(kind, (en.CVPIPE, en.PUMP)))
        self._may_shut_backwards = np.isin(kind, (en.CVPIPE, en.PUMP, en.PRV, en.PSV))
        self._is_valve = kind > en.PUMP
        own = [network.link_index.get(name, -1) for name in self._link_ids]  # -1 takes the value that is appended
        self._backflow_m3_s = np.append(backflow_m3_s(network), max(network.flow_tolerance_m3_s, TRICKLE_M3_S))[own]
        _, outlet_head_m, most_m3_s = regulation(network)
        self._regulated = np.flatnonzero(np.isfinite(np.append(np.minimum(outlet_head_m, most_m3_s), np.inf)[own]))
        self._outlet_head_m, self._most_m3_s = (
            limit[np.array(own)[self._regulated]] for limit in (outlet_head_m, most_m3_s)
        )
        self._gain_m = np.append(valve_gain_m(network), network.head_tolerance_m)[own]
        ends = np.array([self._start, self._end])
        held = np.unique(ends[:, np.isin(kind, (en.PRV, en.PSV))])
        self._held = held[self._is_junction[held]]  # the junctions at valves that hold a pressure
        self._beside = np.flatnonzero(np.isin(ends, self._held).any(axis=0))  # the links that meet there
        leaves, enters = ends[:, None, self._beside] == self._held[:, None]
        self._into_held = enters.astype(float) - leaves  # by such junction and link
        self._stray_m3_s = TRICKLE_M3_S * (_STRAY_TRICKLES + (enters | leaves).sum(axis=1))

    def is_stable(self) -> bool:
        """Whether EPANET ended the period by its own test. If not, the state depends on the starting flows."""
        return bool(en.getstatistic(self._project.handle, en.ITERATIONS) <= TRIALS)

    def fault(self, head_m: Floats, flow_m3_s: Floats, meets_limits: Callable[[], bool] = lambda: True) -> str | None:
        """What is wrong with the period just solved, if anything. The arrays are in the project's order."""
        spread = head_m.max() - head_m.min()
        if not (self._project.converged() or self.is_stable()) or not np.isfinite(spread):
            return "EPANET does not converge"
        if spread > CUT_OFF_HEAD_M and meets_limits() and (names := self._cut_off_demands(head_m, flow_m3_s)):
            return f"the demand at {listing(names)} is cut off, and EPANET forces it through closed links"
        for link in self._one_way[-flow_m3_s[self._one_way] > self._backflow_m3_s[self._one_way]]:
            backflow = like_file(self._project.units).flow(-1000 * flow_m3_s[link], ".3g")
            return f"EPANET lets {backflow} run backwards through {self._link_ids[link]}"
        if len(valves := self._regulated):
            flow = flow_m3_s[valves]
            is_above = (flow > TRICKLE_M3_S) & (head_m[self._end[valves]] > self._outlet_head_m)
            for link in valves[is_above | (flow > self._most_m3_s)]:
                return f"EPANET lets valve {self._link_ids[link]} pass more than its setting"
        if len(self._held) and (names := self._unbalanced(flow_m3_s)) and (spread <= CUT_OFF_HEAD_M or meets_limits()):
            return f"the flows do not balance at {listing(names)}, where EPANET cannot reconcile the valves' settings"
        return None if self.is_stable() else self._unstable_fault(head_m, flow_m3_s)

    def _unbalanced(self, flow_m3_s: Floats) -> list[str]:
        """An active valve replaces a junction's balance by its setting, and EPANET never checks that balance again.

        It can fail for good where another valve fixes the same flow, as a flow control valve in series does.
        """
        project = self._project
        flow = flow_m3_s[self._beside]
        missed = np.abs(self._into_held @ flow - project.node_values(en.DEMAND)[self._held] * project.units.flow)
        if (missed <= self._stray_m3_s).all():
            return []
        unsolved = en.getstatistic(project.handle, en.RELATIVEERROR) * np.abs(flow_m3_s).sum()
        is_wrong = missed > self._stray_m3_s + 2 * unsolved
        if not self.is_stable():  # a link that has just shut hides its flow, which is judged apart
            is_wrong &= ~self._into_held[:, flow == 0].any(axis=1)
        return [project.node_ids[node] for node in self._held[is_wrong].tolist()]

    def _cut_off_demands(self, head_m: Floats, flow_m3_s: Floats) -> list[str]:
        project = self._project
        sources = head_m[~self._is_junction]
        is_far = (head_m < sources.max() - CUT_OFF_HEAD_M) | (head_m > sources.min() + CUT_OFF_HEAD_M)
        is_used = project.node_values(en.DEMAND) != 0
        is_used[np.array([self._start, self._end])[:, np.abs(flow_m3_s) > 10 * TRICKLE_M3_S]] = True
        nodes = np.flatnonzero(is_far & self._is_junction & is_used)
        return [project.node_ids[node] for node in nodes.tolist()]

    def _unstable_fault(self, head_m: Floats, flow_m3_s: Floats) -> str | None:
        """EPANET changes statuses after its last trial, and reports no flow in a link that it has just shut.

        The heads are still those of the flow that the link had, and that flow is missing from its nodes' balances.
        """
        project, start, end = self._project, self._start, self._end
        surplus = net_inflow(len(head_m), start, end, flow_m3_s) - project.node_values(en.DEMAND) * project.units.flow
        unsolved = en.getstatistic(project.handle, en.RELATIVEERROR) * np.abs(flow_m3_s).sum()
        hidden_backflow = np.where(self._is_junction[end], surplus[end], -surplus[start] * self._is_junction[start])
        has_just_shut = self._may_shut_backwards & (flow_m3_s == 0)
        most_m3_s = self._backflow_m3_s + 2 * unsolved
        backwards = has_just_shut & (hidden_backflow > most_m3_s)
        gain = np.sign(flow_m3_s) * (head_m[end] - head_m[start])
        uphill = self._is_valve & (np.abs(flow_m3_s) > self._backflow_m3_s) & (gain > self._gain_m + TOLERANCE)
        if names := [self._link_ids[link] for link in np.flatnonzero(backwards | uphill)]:
            return f"EPANET opens and shuts {listing(names)} in turn, and ends with water running the wrong way there"
        if names := [self._link_ids[link] for link in np.flatnonzero(has_just_shut & (-hidden_backflow > most_m3_s))]:
            return f"EPANET opens and shuts {listing(names)} in turn, and ends with it shut although water must pass"
        return None
