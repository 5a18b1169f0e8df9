"""The steps of one period's price of resilience, and of its size prices.

The row pays the nodes for head. If its price rose alone, every node would leap to its greatest head, and the links
would learn of it only as the other prices caught up. So the price of water moves with it, in such a way that the nodes
notice little, and each link pays at once for the power that it loses.
"""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import Slopes
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import LEAST_PRICED_RANGE_M, Prices
from wdnopt.models.sizing.lagrangian.subproblems.surplus_kernel import Choices, choose_sizes, price_surpluses

_OUTWARDS = np.array([1.0, -1.0])  # by end: the sign of a link's flow out of that node


class ResilienceAscent:
    """`usual_top` is by node, about the highest head of its zone. `scale` is as in `CommodityAscent`."""

    def __init__(self, core: Core, usual_top: Floats, scale: float) -> None:
        self._core = core
        row = core.resilience
        self._row = row
        self._tops = _possible_tops(row.end_start, row.end_diameter)
        spare = row.served * np.maximum(usual_top - row.least_head, 1.0)  # by node, its surplus if no head were lost
        self._loss = (1 - row.at_least) * spare.sum()  # about the power that the links may lose
        self.price_unit = scale / self._loss
        self._base = usual_top - row.at_least * (usual_top - row.datum)
        self._is_free = np.isinf(core.water_price_range).all(axis=1)
        counts = np.diff(row.end_start)
        self._end_unit = np.repeat((spare + tuning.LEAST_SURPLUS * spare.mean()) / counts.clip(1), counts)
        self._end_unit *= (row.end_link >= 0) & np.repeat(row.served > 0, counts)
        place = np.arange(row.end_diameter.shape[1])
        self._smoothing = np.exp(-np.abs(place[:, None] - place) / tuning.SMOOTHING_OPTIONS)
        self._size_slope = np.zeros(row.end_diameter.shape)
        self._sizes = np.zeros(len(row.end_link), dtype=np.int64)
        self._uniformity = np.ones(len(spare))
        self._momentum = self._square = 0.0
        self._steps = 0

    def move_price(self, prices: Prices, change: float) -> None:
        prices.resilience_price[:] += change
        prices.water_price[:] += change * self._follows(prices)[:, None] * (prices.knots - self._base[:, None])

    def _follows(self, prices: Prices) -> Bools:
        """By node, whether water may have any price."""
        return self._is_free & (prices.knots[:, -1] - prices.knots[:, 0] >= LEAST_PRICED_RANGE_M)

    def price_nodes(self, prices: Prices, paid: Floats) -> None:
        """Fill `paid` [node, knot] with the node's part of the row, less its size prices."""
        row = self._row
        price = prices.resilience_price[0]
        knots = prices.knots
        price_surpluses(row, Choices(self._tops, *np.empty((3, knots.shape[1]))), knots, price, prices.size_price, paid)
        paid[:] = -paid - (price * row.at_least * (self._core.demand - row.served))[:, None] * (knots - row.datum)

    def step(self, prices: Prices, slopes: Slopes, node_head: Floats, options: Ints, pace: float) -> float:
        """Move the prices. Return about how much more the links will ask of the commodities for that."""
        row = self._row
        price = float(prices.resilience_price[0])
        surplus = row.served * (node_head - row.least_head)
        choose_sizes(row, self._tops, price * surplus, prices.size_price, self._sizes, self._uniformity)
        slope = self._slope(prices, slopes, node_head) - float(self._uniformity @ surplus)
        self._steps += 1
        self._momentum += (1 - tuning.MEMORY) * (slope - self._momentum)
        self._square += 0.01 * (slope**2 - self._square)
        direction = self._momentum / (np.sqrt(self._square / (1 - 0.99**self._steps)) + 1e-9 * self._loss)
        size = price + tuning.RESILIENCE_UNIT * self.price_unit
        change = max(tuning.RESILIENCE_STEP * pace * direction * size, -price)
        self.move_price(prices, change)
        if len(self._sizes):
            self._step_sizes(prices, options, pace * price)
            prices.size_price[:] *= 1 + change / size
        return tuning.TOLLS_FOLLOW * change * self._loss

    def _slope(self, prices: Prices, slopes: Slopes, node_head: Floats) -> float:
        """Of the Lagrangian along `move_price`, but for the surplus: what the row and the balances of water miss by."""
        core = self._core
        row = self._row
        follows = self._follows(prices)
        at_ends = row.power_share * (slopes.end_head - row.datum)
        at_ends += follows[core.ends] * (slopes.end_head - self._base[core.ends])
        at_nodes = follows * core.demand * (node_head - self._base)
        at_nodes -= row.at_least * (core.demand - row.served) * (node_head - row.datum)
        return float(slopes.flow @ (at_ends @ _OUTWARDS) + at_nodes.sum() + row.constant)

    def _step_sizes(self, prices: Prices, options: Ints, pace: float) -> None:
        """Each node should choose the sizes that its links have. Steps are smoothed across options."""
        ends = np.arange(len(self._sizes))
        slope = self._size_slope
        slope *= tuning.MEMORY
        slope[ends, options[self._row.end_link]] += 1 - tuning.MEMORY
        slope[ends, self._sizes] -= 1 - tuning.MEMORY
        prices.size_price[:] += (tuning.SIZE_STEP * pace * self._end_unit)[:, None] * (slope @ self._smoothing)


def _possible_tops(end_start: Ints, diameter: Floats) -> Floats:
    """By node, the diameters that its largest pipe may have, and then zeros."""
    own = (diameter[first:stop] for first, stop in zip(end_start[:-1].tolist(), end_start[1:].tolist(), strict=True))
    found = [np.unique(table[(table > 0) & np.isfinite(table)]) for table in own]
    tops = np.zeros((len(found), max(1, *map(len, found))))
    for node, diameters in enumerate(found):
        tops[node, : len(diameters)] = diameters
    return tops
