"""The multipliers of all the fires together. They have tolls and weights, but no prices of head or water."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.laws import OFFSET, SCALE
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.commodities import CommodityAscent, span
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Prices
from wdnopt.models.sizing.lagrangian.subproblems.fire_kernel import FireLinks, add_fire_slopes, earn_from_fires


class FireAscent(CommodityAscent):
    """`core` is that of the fires, and each commodity is one fire's water."""

    def __init__(self, core: Core, commodity_of: Ints, scale: float, start: Prices | None) -> None:
        super().__init__(core, commodity_of, scale, 1.0)
        if start is None:
            tolls = np.tile(self._toll_unit / 3, (len(core.ends), 2, 1))
            unpriced = np.zeros(core.head.shape)
            weights = tuning.FIRST_WEIGHT * self._weight_unit
            start = Prices(tolls, weights, self._reference_head, core.head, unpriced[core.ends], unpriced)
        self._begin(
            Prices._make(np.array(array, dtype=np.float32 if array is start.toll else float) for array in start)
        )
        reference = self.prices.reference_head[core.ends]
        draw = self.commodities.demand
        most = core.most_flow.clip(0, draw.max(initial=0)) * ~core.is_origin[core.ends[:, ::-1], None]
        fall = reference - reference[:, ::-1] + core.laws[:, :1, OFFSET]
        self._links = FireLinks(core.laws[..., SCALE].copy(), most, fall, draw)
        self.node_head[:] = core.head[:, 0]  # a hydrant's head is worth nothing above its limit
        self.earned = np.zeros(core.cost.shape)

    def earn(self, prices: Prices, part: int, parts: int) -> None:
        earn_from_fires(self._links, prices.toll, prices.weight, self.earned, *span(len(self.earned), part, parts))

    def add_slopes(self, options: Ints, part: int, parts: int) -> None:
        """Note what the links carry under the options that they have chosen."""
        prices = self.prices
        own = self._part_slopes[part]
        links = span(len(options), part, parts)
        add_fire_slopes(self._links, prices.toll, prices.weight, options, own.toll, own.weight, own.collected, *links)

    def step(self, pace: float) -> None:
        self._steps += 1
        self._step_weights(pace)

    def exact_terms(self, prices: Prices) -> Floats:
        """The minima of the hydrants' nodes and of their paths."""
        at_nodes = prices.weight * (self.node_head - prices.reference_head)[self.commodities.sinks]
        return np.append(at_nodes, self._exact_paths(prices))
