"""The multipliers of one period. Any values within their signs give a valid bound."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.models.sizing.lagrangian.statement.core import Core

Singles = NDArray[np.float32]
LEAST_PRICED_RANGE_M = 0.01  # at a node whose knots span less, head and water have no price


class Commodities(NamedTuple):
    """A commodity is the water of one node, its sink, or in a large network of a cluster of sinks."""

    sinks: Ints  # nodes, grouped by commodity
    sink_start: Ints  # [commodity + 1]
    share: Floats  # [sink]: of its commodity
    demand: Floats  # [commodity], in m3/s

    @classmethod
    def of(cls, commodity_of: Ints, routed_demand: Floats) -> "Commodities":
        """`commodity_of` is by node, and -1 where the node is no sink. A sink without demand must stand alone."""
        sinks = np.argsort(commodity_of, kind="stable")[np.count_nonzero(commodity_of < 0) :]
        own, commodity = routed_demand[sinks], commodity_of[sinks]
        demand = np.bincount(commodity, own).astype(float)
        share = np.divide(own, demand[commodity], out=np.ones(len(own)), where=demand[commodity] > 0)
        return cls(sinks, np.append(0, np.cumsum(np.bincount(commodity))).astype(np.int64), share, demand)

    def by_node(self, values: Floats, nodes: int) -> Floats:
        """Spread a value of each commodity over its sinks, by their shares."""
        return np.bincount(self.sinks, np.repeat(values, np.diff(self.sink_start)) * self.share, nodes).astype(float)


class Multipliers(NamedTuple):
    """In money. The prices of head and of water are functions of a node's head, straight between its knots.

    The fields' names are keys in certificate.npz.
    """

    toll: Singles  # [link, side, commodity], not negative: what the commodity pays the link to pass
    weight: Floats  # [commodity], not negative: its price for each metre of head that it loses
    reference_head: Floats  # [node], in m: at an origin, no less than its head
    knots: Floats  # [node, knot], in m: rising, from the node's least head to its greatest
    head_price: Floats  # [link, end, knot]: the link pays it at that end, and the node is paid it
    water_price: Floats  # [node, knot], for each m3/s: a link pays it at its inlet, and is paid it at its outlet
    resilience_price: Floats = np.zeros(1)  # [1], not negative: for each m4/s by which the row of resilience is broken
    size_price: Floats = np.zeros((0, 0))  # [pipe's end, option]: the link pays it, and the node is paid it
    energy_price: Floats = np.zeros(0)  # [zone], not negative, among the means: for each m4/s that is lost
    mean_water_price: Floats = np.zeros(0)  # [node], among the means: as `water_price`, at the node's least head
    tree_share: Floats = np.zeros(0)  # [node], from 0 to 1, among the fires: they pay this share of its trees' cost
    flow_knots: Floats = np.zeros((0, 0))  # [link or joint, knot], in m3/s: rising. Empty where flow has no prices
    flow_price: Floats = np.zeros((0, 0, 0))  # [link or joint, end, knot]: it pays, and the balance there is paid

    def copy(self) -> "Multipliers":
        return Multipliers(np.array(self.toll, np.float32), *(np.array(array, float) for array in self[1:]))

    def completed(self, core: Core, is_of_fires: bool) -> "Multipliers":
        """With zeros for the multipliers of a pooled period that it lacks, as the first certificates did."""
        sizes = {"tree_share": len(core.head) * is_of_fires}
        if core.energy is not None:
            sizes |= {"energy_price": len(core.energy.is_priced), "mean_water_price": len(core.head)}
        zeros: dict[str, Any] = {name: np.zeros(size) for name, size in sizes.items() if not getattr(self, name).size}
        return self._replace(**zeros)

    def without_prices(self) -> "Multipliers":
        """With the same knots, reference heads and shares of trees, and all else zero."""
        kept = ("reference_head", "knots", "tree_share", "flow_knots")
        return Multipliers._make(own if name in kept else np.zeros_like(own) for name, own in self._asdict().items())

    def is_priced(self) -> Bools:
        """By node, whether head and water may have a price there."""
        return self.knots[:, -1] - self.knots[:, 0] >= LEAST_PRICED_RANGE_M
