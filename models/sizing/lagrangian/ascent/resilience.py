"""The steps of one period's price of resilience, and of its size prices.

The row pays the nodes for head. If its price rose alone, every node would leap to its greatest head, and the links
would learn of it only as the other prices caught up. So the price of water moves with it, in such a way that the nodes
notice little, and each link pays at once for the power that it loses.
"""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.schedule import Adam, smoothing
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import Subgradient, choose_sizes
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.periods import PricedPeriod

_OUTWARDS = np.array([1.0, -1.0])  # by end: the sign of a link's flow out of that node


class ResilienceAscent:
    """`zone_head` is by node, about the greatest head of its zone. `scale` is as in `CommodityAscent`."""

    def __init__(self, core: Core, zone_head: Floats, scale: float) -> None:
        self._core = core
        row = core.resilience
        surplus = row.served * np.maximum(zone_head - row.least_head, 1.0)  # by node, if no head were lost
        self._lost_power = (1 - row.at_least) * surplus.sum()  # about what the links may lose
        self.price_unit = scale / self._lost_power
        self._neutral_head = zone_head - row.at_least * (zone_head - row.datum)  # where water's price does not follow
        pipes = np.diff(row.end_start)
        self._end_unit = np.repeat((surplus + tuning.LEAST_SURPLUS * surplus.mean()) / pipes.clip(1), pipes)
        self._end_unit *= (row.end_link >= 0) & np.repeat(row.served > 0, pipes)
        self._smoothing = smoothing(row.end_diameter.shape[1], tuning.SMOOTHING_OPTIONS)
        self._size_momentum = np.zeros(row.end_diameter.shape)
        self._adam = Adam(1e-9 * self._lost_power)

    def move_price(self, multipliers: Multipliers, change: float) -> None:
        multipliers.resilience_price[:] += change
        above_neutral = multipliers.knots - self._neutral_head[:, None]
        multipliers.water_price[:] += change * self._follows(multipliers)[:, None] * above_neutral

    def _follows(self, multipliers: Multipliers) -> Bools:
        """By node, whether water may have any price."""
        return np.isinf(self._core.water_price_range).all(axis=1) & multipliers.is_priced()

    def step(self, priced: PricedPeriod, links: Subgradient, head: Floats, options: Ints, step_size: float) -> float:
        """Move the prices, given the nodes' heads. Return about how much more the links will ask of the commodities."""
        row = self._core.resilience
        multipliers = priced.multipliers
        price = float(multipliers.resilience_price[0])
        surplus = row.served * (head - row.least_head)
        sizes = np.empty(len(row.end_link), dtype=np.int64)
        uniformity = np.empty(len(head))
        choose_sizes(row, priced.largest_diameters, price * surplus, multipliers.size_price, sizes, uniformity)
        subgradient = self._violation(multipliers, links, head) - float(uniformity @ surplus)
        scale = price + tuning.RESILIENCE_UNIT * self.price_unit
        change = max(tuning.RESILIENCE_STEP * step_size * self._adam.direction(subgradient) * scale, -price)
        self.move_price(multipliers, change)
        if len(sizes):
            self._step_sizes(multipliers.size_price, sizes, options[row.end_link], step_size * price)
            multipliers.size_price[:] *= 1 + change / scale
        return change * self._lost_power

    def _violation(self, multipliers: Multipliers, links: Subgradient, head: Floats) -> float:
        """What the row, but for the surplus, and the balances of water miss by, as `move_price` weighs them."""
        core = self._core
        row = core.resilience
        follows = self._follows(multipliers)
        at_ends = row.power_share * (links.end_head - row.datum)
        at_ends += follows[core.ends] * (links.end_head - self._neutral_head[core.ends])
        at_nodes = follows * core.demand * (head - self._neutral_head)
        at_nodes -= row.at_least * (core.demand - row.served) * (head - row.datum)
        return float(links.flow @ (at_ends @ _OUTWARDS) + at_nodes.sum() + row.constant)

    def _step_sizes(self, size_price: Floats, of_nodes: Ints, of_links: Ints, step_size: float) -> None:
        """At each pipe's end, the node should choose the size that the link has. Steps are smoothed across options."""
        ends = np.arange(len(of_nodes))
        self._size_momentum *= tuning.MOMENTUM
        self._size_momentum[ends, of_links] += 1 - tuning.MOMENTUM
        self._size_momentum[ends, of_nodes] -= 1 - tuning.MOMENTUM
        size_price += (tuning.SIZE_STEP * step_size * self._end_unit)[:, None] * (self._size_momentum @ self._smoothing)
