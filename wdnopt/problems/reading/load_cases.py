"""Reads [[load_cases]] and [[fire_flow]] into scenarios."""

import re
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Bools, Ints
from wdnopt.errors import InputError, listing, named
from wdnopt.files.network import Network
from wdnopt.files.network_reader import unreachable
from wdnopt.files.tables import Reading
from wdnopt.graphs import link_graph
from wdnopt.problems.limits import Limits
from wdnopt.problems.reading.hydrants import hydrant_flows_m3_s
from wdnopt.problems.reading.limits import read_limits
from wdnopt.problems.reading.spec import CaseSpec, FireFlowSpec, LoadCaseSpec, SizingSpec
from wdnopt.problems.reading.tanks import read_case_levels
from wdnopt.problems.scenarios import STATIC_DEMAND_FACTOR, Hydrant, Scenario, TankLevels

MAX_LOAD_CASES = 100_000  # with the fires


class CaseReader:
    """`usable` marks the links that are open, or that a control or a design can open."""

    def __init__(self, spec: SizingSpec, network: Network, usable: Bools, reading: Reading) -> None:
        self._spec, self._network, self._usable = spec, network, usable
        self._reading = reading
        self._taken: set[str] = set()

    def load_cases(self) -> tuple[Scenario, ...]:
        cases = enumerate(self._spec.load_cases, 1)
        return tuple(self._load_case(case, f"{self._reading.name}, load_cases[{number}]") for number, case in cases)

    def fires(self) -> list[list[Scenario]]:
        """By rule, one for each of its hydrants."""
        return [self._fires(rule, number) for number, rule in enumerate(self._spec.fire_flow, 1)]

    def _load_case(self, case: LoadCaseSpec, place: str) -> Scenario:
        self._claim(case.name, place)
        extra = np.zeros(len(self._network.node_ids))
        for node, flow in case.extra_demand_l_s.items():
            extra[self._network.junction(node, place)] = flow / 1000
        scenario = self._scenario(case, self._limits(case, place, extra > 0), extra > 0, place)
        return replace(scenario, name=case.name, extra_demand_m3_s=extra)

    def _fires(self, rule: FireFlowSpec, number: int) -> list[Scenario]:
        network = self._network
        place = f"{self._reading.name}, fire_flow[{number}]"
        flows = hydrant_flows_m3_s(rule, network, place, self._reading)
        is_hydrant = np.isin(np.arange(len(network.node_ids)), list(flows))
        if cut_off := [network.node_ids[node] for node in np.flatnonzero(is_hydrant & _parted(network, self._usable))]:
            raise InputError(
                f"{place}: closed pipes cut {listing(cut_off)} off from every source, so no hydrant there can flow. "
                "Open one of those pipes, or list the hydrants without these."
            )
        shared = self._scenario(rule, self._limits(rule, place, False), is_hydrant, place)
        while_flowing_m = self._limits(rule, place, is_hydrant).min_pressure_m
        title = rule.name or ("fire" if number == 1 else f"fire {number}")
        fires = []
        for node, flow in flows.items():
            self._claim(name := f"{title} at {network.node_ids[node]}", place)
            fires.append(replace(shared, name=name, hydrant=Hydrant(node, flow, float(while_flowing_m[node]))))
        return fires

    def _claim(self, name: str, place: str) -> None:
        if name in self._taken:
            raise InputError(f'{place}: the name "{name}" is taken. Give each load case and fire flow its own name.')
        self._taken.add(name)
        if len(self._taken) > MAX_LOAD_CASES:
            raise InputError(
                f"{place}: this makes more than {MAX_LOAD_CASES:,} load cases and hydrants, which is the limit. "
                "List fewer hydrants, or split the network."
            )

    def _limits(self, case: CaseSpec, place: str, draws: Bools | bool) -> Limits:
        """A case inherits no limit on head loss, nor the table of nodes if that would override its own pressures."""
        own = {key: value for key, value in case.limits if value is not None}
        dropped = ["max_head_loss_m_km", "max_pump_starts_per_day"]
        if "min_pressure_m" in own or "max_pressure_m" in own:
            dropped.append("nodes")
        limits = self._spec.limits.model_copy(update=dict.fromkeys(dropped) | own)
        return read_limits(limits, self._network, place, self._reading, draws)

    def _scenario(self, case: CaseSpec, limits: Limits, draws: Bools, place: str) -> Scenario:
        time_s = _time_s(case.time, self._network, place)
        closed = tuple(dict.fromkeys(case.closed))
        levels_m = read_case_levels(case, self._spec.tanks, self._network, place, self._reading)
        if case.demand_factor == 0 and not draws.any():
            closed += self._pumps_to_stop(closed, levels_m, time_s, place)
        if closed:
            is_isolated = self._isolated_by(closed, time_s, draws, f"{place}.closed")
            least_m = np.where(is_isolated, -np.inf, limits.min_pressure_m)
            limits = limits.with_pressures(least_m, np.where(is_isolated, np.inf, limits.max_pressure_m))
        factor = case.demand_factor or STATIC_DEMAND_FACTOR
        return Scenario(time_s, limits, demand_factor=factor, closed=closed, tank_levels_m=levels_m)

    def _pumps_to_stop(self, closed: tuple[str, ...], levels_m: TankLevels, time_s: int, place: str) -> tuple[str, ...]:
        """The constant-power pumps whose water has nowhere to go in a static state. Their heads would have no limit.

        Raise InputError if consumers have no other source.
        """
        network = self._network
        in_service = self._usable.copy()
        in_service[[network.link(name, f"{place}.closed") for name in closed]] = False
        may_run = in_service & (network.is_controlled | (network.loads_at([time_s]).pump_speed[0] > 0))
        has_outlet = _drained(network, in_service, levels_m)[network.end]
        stopped = [link for link, pump in network.pumps.items() if pump.power_m4_s and (may_run & ~has_outlet)[link]]
        if not stopped:
            return ()
        names = tuple(network.link_ids[link] for link in stopped)
        cause = (
            f"{place}: in the static state, the water of {named('constant-power pump', names)} has nowhere to go, "
            "and the head of such a pump grows without limit as its flow falls."
        )
        was_supplied = _supplied(network, in_service)
        in_service[stopped] = False
        if (was_supplied & ~_supplied(network, in_service) & network.is_consumer).any():
            raise InputError(
                f"{cause} Give it a head curve in {network.name}, or state the least demand_factor instead."
            )
        self._reading.warn(f"{cause} So it is taken as stopped. To count its shut-off head, give it a head curve.")
        return names

    def _isolated_by(self, closed: tuple[str, ...], time_s: int, draws: Bools, place: str) -> Bools:
        """The junctions that a closure parts from every source, and whose pressure so means nothing.

        Raise InputError if it cuts off any that needs water.
        """
        network = self._network
        in_service = self._usable.copy()
        for name in closed:
            in_service[link := network.link(name, place)] = False
            if network.is_check_valve[link]:
                raise InputError(
                    f'{place}: EPANET cannot close "{name}", which has a check valve. Close a link in line with it.'
                )
        is_isolated = _parted(network, in_service) & ~_parted(network, self._usable)
        demand = network.loads_at([time_s]).demand_m3_s[0]
        is_dry = _supplied(network, self._usable) & ~_supplied(network, in_service) & ((demand > 0) | draws)
        if len(cut_off := np.flatnonzero(is_dry | (is_isolated & ((demand != 0) | draws)))):
            raise InputError(
                f"{place}: closing {listing(closed)} cuts {listing([network.node_ids[node] for node in cut_off])} off "
                "from every source, whatever the sizes. Close other links, or add a pipe that gives a second supply."
            )
        return is_isolated


def _parted(network: Network, usable: Bools) -> Bools:
    parted = unreachable(network.is_junction, network.start[usable], network.end[usable])
    return np.isin(np.arange(len(network.node_ids)), parted)


def _supplied(network: Network, usable: Bools) -> Bools:
    """By node, whether water can come to it from a source, passing one-way links only their way."""
    graph = link_graph(*_passages(network, usable), len(network.node_ids))
    return np.isfinite(dijkstra(graph, indices=np.flatnonzero(~network.is_junction), min_only=True))


def _drained(network: Network, usable: Bools, levels_m: TankLevels) -> Bools:
    """By node, whether water can go from it to a reservoir, or to a tank that these levels do not leave shut."""
    is_shut = np.zeros(len(network.node_ids), dtype=bool)
    for tank, level_m in levels_m:
        is_shut[tank] = level_m >= network.tank_level_range_m[tank, 1] and not network.may_overflow[tank]
    inlet, outlet = _passages(network, usable)
    upstream = link_graph(outlet[~is_shut[outlet]], inlet[~is_shut[outlet]], len(is_shut))
    return np.isfinite(dijkstra(upstream, indices=np.flatnonzero(~network.is_junction), min_only=True)) & ~is_shut


def _passages(network: Network, usable: Bools) -> tuple[Ints, Ints]:
    """The inlet and the outlet of each way in which water can pass a link."""
    backwards = usable & ~network.is_one_way
    inlet = np.append(network.start[usable], network.end[backwards])
    outlet = np.append(network.end[usable], network.start[backwards])
    return inlet, outlet


def _time_s(time: float | str, network: Network, place: str) -> int:
    if not isinstance(time, str):
        seconds = round(time * 3600)
    elif time.strip().casefold() == "peak":  # the first of the times at which consumers draw most in all
        seconds = int(network.periods.time_s[network.periods.demand_m3_s.clip(0).sum(axis=1).argmax()])
    elif match := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", time.strip()):
        seconds = sum(int(part or 0) * unit for part, unit in zip(match.groups(), (3600, 60, 1), strict=True))
    else:
        raise InputError(
            f'{place}: time "{time}" is not understood. Give hours from the start (7.5 or "7:30"), or "peak".'
        )
    network.check_time(seconds, place)
    return seconds
