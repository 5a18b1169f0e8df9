"""What is known of the plant in every design: when timers shut links, and how high the heads of each zone can be.

docs/research/mathematics.md gives the argument for the ceilings.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import FREE, KIND, OFFSET
from wdnopt.hydraulics.plain_losses import Losses, greatest_gains
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE, System

_STRAY_TRICKLES = 10  # for each link that may shut: what EPANET's rounding may add to the water that it lets through


def with_known_plant(system: System, losses: Losses) -> System:
    """The system with its timed links shut, and with a ceiling on the heads wherever one is known."""
    if not system.unmodelled:
        return system
    speed = system.speed if system.is_timed_shut is None else system.speed * ~system.is_timed_shut
    system = replace(system, speed=speed)
    zones = _Zones(system, losses)
    ceilings_m = np.array([zones.ceilings_m(period) for period in range(len(speed))])
    return replace(system, max_head_m=np.minimum(system.max_head_m, ceilings_m))


def components(system: System, is_joining: Bools) -> Ints:
    """By node, the number of the part that these links join it to."""
    graph = link_graph(system.start[is_joining], system.end[is_joining], len(system.is_source))
    return connected_components(graph, directed=False)[1].astype(np.int64)


class _Zones:
    """Pumps and pressure-reducing valves part a network into zones. Within a zone, water only runs downhill.

    Pipes that never shut part each zone further, into groups. A group that holds a source, or draws more than can
    trickle in, has its water from a source, a pump or a valve of its zone. So no head in it is above the best of those.
    """

    def __init__(self, system: System, losses: Losses) -> None:
        self._system, self._losses = system, losses
        is_border = system.is_pump | np.isfinite(system.regulation.outlet_head_m)
        self._borders = np.flatnonzero(is_border)
        self._zone = components(system, ~is_border & system.speed.any(axis=0))
        self._group = components(system, ~system.may_shut)
        zones = int(self._zone.max()) + 1
        self._source_m = np.full(zones, -np.inf)
        np.maximum.at(self._source_m, self._zone[system.is_source], system.max_head_m.max(axis=0)[system.is_source])

        trickles = (system.backflow_m3_s + _STRAY_TRICKLES * TRICKLE_M3_S) * system.may_shut
        self._trickle_m3_s = np.zeros(zones)
        np.add.at(self._trickle_m3_s, self._zone[np.append(system.start, system.end)], np.tile(trickles, 2))
        valve_gain_m = np.where(system.laws[:, 0, KIND] == FREE, system.laws[:, 0, OFFSET], 0.0)
        of_valves_m = np.bincount(self._zone[system.end], valve_gain_m, zones)[self._zone]
        self._margin_m = of_valves_m + self._spread_m() + LIMIT_ALLOWANCE

    def _spread_m(self) -> Floats:
        """By node, the most by which two heads of its group can differ while only trickles pass between them."""
        system = self._system
        pipes = np.flatnonzero(~system.may_shut)
        options = system.laws.shape[1]
        flow = np.repeat(self._trickle_m3_s[self._zone[system.start[pipes]]], options)
        loss = self._losses(system.laws[pipes].reshape(-1, system.laws.shape[2]), flow, np.ones(len(flow))).reshape(
            -1, options
        )
        worst = loss.max(axis=1, where=np.arange(options) < system.option_count[pipes, None], initial=1e-12)
        graph = link_graph(system.start[pipes], system.end[pipes], len(self._group), worst)
        first_nodes = np.unique(self._group, return_index=True)[1]
        furthest = np.zeros(len(first_nodes))
        np.maximum.at(furthest, self._group, dijkstra(graph, False, first_nodes, min_only=True))
        return 2 * furthest[self._group]

    def ceilings_m(self, period: int) -> Floats:
        """By node; infinite where none is known. Each round carries them through one more pump in series."""
        system, zone, group = self._system, self._zone, self._group
        is_fed = np.bincount(group, system.demand_m3_s[period])[group] > self._trickle_m3_s[zone]
        is_fed |= np.isin(group, group[system.is_source])
        is_capped = is_fed & ~system.is_source & ~np.isin(zone, zone[system.may_inject[period]])

        borders = self._borders[system.speed[period, self._borders] > 0]
        gain_m = greatest_gains(
            system.laws[borders], np.zeros(len(borders)), system.speed[period, borders], self._losses
        )
        setting_m = system.regulation.outlet_head_m[borders]
        ceiling_m = np.where(system.is_source, system.max_head_m.max(axis=0), np.inf)
        for _ in range(len(borders) + 1):
            lifted_m = np.minimum(ceiling_m[system.start[borders]] + gain_m, setting_m)
            top_m = self._source_m.copy()
            np.maximum.at(top_m, zone[system.end[borders]], lifted_m)
            lowered_m = np.where(is_capped & (top_m[zone] > -np.inf), top_m[zone] + self._margin_m, ceiling_m)
            if (lowered_m == ceiling_m).all():
                break
            ceiling_m = lowered_m
        return ceiling_m
