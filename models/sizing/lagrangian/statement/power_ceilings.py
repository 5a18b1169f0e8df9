"""Ceilings on the heads behind constant-power pumps, which can lift a small flow to any height.

The higher such a pump lifts, the less water it brings. But a node that stands high sheds water through its pipes,
however narrow they are, to all the consumers around it. So no node can stand higher than where the two meet.
docs/research/mathematics.md gives the argument.
"""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import DARCY, FREE, KIND, PUMP_CURVE, PUMP_POWER, SCALE
from wdnopt.hydraulics.plain_losses import Losses, greatest_gains
from wdnopt.hydraulics.system import LIMIT_ALLOWANCE
from wdnopt.models.sizing.lagrangian.statement.core import Core

_STRAY_TRICKLES = 10  # for each link that may shut, as in `plant`
_HAZEN_WILLIAMS_EXPONENT = 1.852
_SHED_FLOWS = np.geomspace(0.01, 1, 30)  # those that are tried, as shares of the most that can be shed
_HALVINGS = 30
_NODES_AT_ONCE = 200


class PowerCeilings:
    """`core` has ranges that hold in several periods, in each of which its nodes draw at least `draw`."""

    def __init__(self, core: Core, is_source: Bools, draw: Floats, losses: Losses) -> None:
        self._core, self._is_source, self._draw, self._losses = core, is_source, draw, losses
        kind = core.laws[:, 0, KIND]
        self._is_power = (kind == PUMP_POWER) & (core.speed > 0)
        self._is_border = np.where(kind == FREE, np.isfinite(core.outlet_head), kind >= PUMP_CURVE)
        self._zone = self._parts(~self._is_border)
        self._is_sure = core.may_shut.sum(axis=1) == 0
        self._group = self._parts(self._is_sure)
        self._shedding = {group: self._shed_power(group) for group in self._groups_to_cap()}

    def _parts(self, joins: Bools) -> Ints:
        graph = link_graph(self._core.ends[joins, 0], self._core.ends[joins, 1], len(self._draw))
        return connected_components(graph, directed=False)[1].astype(np.int64)

    def _groups_to_cap(self) -> list[int]:
        """Those in the zones of such pumps, unless water can come in at a junction or run uphill through a valve."""
        core, zone = self._core, self._zone
        has_valve = (core.laws[:, 0, KIND] == FREE) & ~self._is_border
        unsure = np.append(zone[core.is_origin & ~self._is_source], zone[core.ends[has_valve, 0]])
        is_capped = np.isin(zone, zone[core.ends[self._is_power, 1]]) & ~np.isin(zone, unsure)
        return np.unique(self._group[is_capped & ~self._is_source]).tolist()

    def ceilings_m(self, own_draw: Floats) -> tuple[Floats, Floats]:
        """By node: in any of the periods, and in one in which that node draws so much more."""
        ceiling = self._core.head[:, 1].copy()
        for _ in range(self._is_power.sum()):  # each round carries them through one more pump in series
            ceiling = self._lowered(ceiling, np.zeros(len(ceiling)))
        return ceiling, self._lowered(ceiling, own_draw)

    def _shed_power(self, group: int) -> tuple[Floats, float, float]:
        """What the narrowest pipes lose, at most, while one node sheds a flow z to the group's sources or consumers.

        That is P z^(n + 1). Return P by node of the group, n, and the most that can be shed.
        The water may take any paths. These are the ones that it would take under a linear law.
        """
        core = self._core
        nodes = np.flatnonzero(self._group == group)
        pipes = np.flatnonzero(self._is_sure & (self._group[core.ends[:, 0]] == group))
        is_ground = self._is_source[nodes]
        most = 1.0 if is_ground.any() else float(self._draw[nodes].sum())  # sources take any flow, so 1 m3/s will do
        if not len(pipes) or most <= 0:
            return np.zeros(len(nodes)), 1.0, most

        # A loss over its flow to the power n never falls as the flow rises.
        exponent = 1.0 if (core.laws[pipes, :, KIND] == DARCY).any() else _HAZEN_WILLIAMS_EXPONENT
        laws = core.laws[pipes].reshape(-1, core.laws.shape[2])
        loss = self._losses(laws, np.full(len(laws), most), np.ones(len(laws))).reshape(len(pipes), -1)
        resistance = loss.max(axis=1, where=np.isfinite(core.cost[pipes]), initial=1e-12) / most**exponent

        taken = np.zeros(len(nodes)) if is_ground.any() else self._draw[nodes] / most
        is_free = ~is_ground if is_ground.any() else np.arange(len(nodes)) > 0
        places = np.repeat(np.arange(len(pipes)), 2), np.searchsorted(nodes, core.ends[pipes].ravel())
        incidence = coo_array((np.tile([1.0, -1.0], len(pipes)), places), (len(pipes), len(nodes))).tocsc()[:, is_free]
        flow_of_heads = diags_array(resistance ** (-1 / exponent)) @ incidence
        factors = splu((incidence.T @ flow_of_heads).tocsc())
        power = np.empty(len(nodes))
        for first in range(0, len(nodes), _NODES_AT_ONCE):
            given = np.eye(len(nodes), min(_NODES_AT_ONCE, len(nodes) - first), -first) - taken[:, None]
            flow = flow_of_heads @ factors.solve(given[is_free])
            power[first : first + _NODES_AT_ONCE] = resistance @ np.abs(flow) ** (exponent + 1)
        return power * (1 + 1e-3), exponent, most * (1 - 1e-3)  # with room for the solver's rounding

    def _lowered(self, ceiling: Floats, own_draw: Floats) -> Floats:
        core, zone = self._core, self._zone
        inlet, outlet = core.ends.T
        gain = greatest_gains(core.laws, np.zeros(len(inlet)), core.speed, self._losses)
        lifted = np.minimum(ceiling[inlet] + gain, core.outlet_head)
        trickles = (core.shut_flow.max(axis=1) + _STRAY_TRICKLES * TRICKLE_M3_S) * ~self._is_sure
        lowered = ceiling.copy()
        for group, (power, exponent, most) in self._shedding.items():
            nodes = np.flatnonzero(self._group == group)
            is_in_zone = zone == zone[nodes[0]]
            feeds = self._is_border & is_in_zone[outlet] & (core.speed > 0)
            pumps = feeds & self._is_power
            # Above this level, water comes in only through those pumps. Any higher level would serve too.
            others = np.append(ceiling[self._is_source & is_in_zone], lifted[feeds & ~pumps])
            level = max(others.max(initial=-np.inf), ceiling[inlet[pumps]].max() + 1.0)

            shed = most * _SHED_FLOWS[:, None]
            leaving = shed + own_draw[nodes] - trickles[is_in_zone[core.ends].any(axis=1)].sum()
            spared = exponent**exponent / (exponent + 1) ** (exponent + 1) * power * shed ** (exponent + 1)
            pump_power = core.laws[pumps, 0, SCALE] * core.speed[pumps] ** 3
            height = _greatest_height(
                leaving, spared, pump_power, level - ceiling[inlet[pumps]], ceiling[nodes] - level
            )
            lowered[nodes] = np.minimum(ceiling[nodes], level + height + LIMIT_ALLOWANCE)
        return np.where(self._is_source, ceiling, lowered)


def _greatest_height(leaving: Floats, spared: Floats, pump_power: Floats, least_lift: Floats, known: Floats) -> Floats:
    """By node, the most that it can stand above the level, in m. The first two arrays are by flow shed and node.

    At a height U, the power  leaving U - spared  is given off above the level, whichever flow is shed. Of a pump's
    power, only the share U / (U + its lift to the level) counts there. That is concave, so the heights that pass
    begin at 0.
    """
    low, high = np.zeros(len(known)), known.clip(0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        brought = pump_power @ (middle / (middle + least_lift[:, None]))
        is_too_high = (leaving * middle - spared).max(axis=0) > brought
        low, high = np.where(is_too_high, low, middle), np.where(is_too_high, middle, high)
    return high
