"""The commodities' multipliers, and the subgradient steps that improve them.

The multipliers differ by orders of magnitude, so each has a step of its own. They never come to rest, but circle
the best values. The Lagrangian is concave, so their running mean tends to be better, and that is what is proven.
"""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.knots import zone_heads
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import Slopes, step_tolls
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities, Prices
from wdnopt.models.sizing.lagrangian.subproblems.route_kernel import route, routes_of

MOST_PARTS = 2
_MOVING = ("toll", "weight", "head_price", "water_price")
_AVERAGED = (*_MOVING, "resilience_price", "size_price")


def span(count: int, part: int, parts: int) -> tuple[int, int]:
    return count * part // parts, count * (part + 1) // parts


class CommodityAscent:
    """`scale` is a guess at the cost above that of the cheapest options. A subclass says what the links carry.

    Methods that take `part` and `parts` do a share of the links or commodities, for threads to run side by side.
    """

    def __init__(self, core: Core, commodity_of: Ints, scale: float, importance: float) -> None:
        self.core = core
        self.commodities = Commodities.of(commodity_of, core.routed_demand)
        links = len(core.ends)
        nodes = len(core.head)
        demand = self.commodities.demand
        count = len(demand)
        self._usual_top = zone_heads(core)
        head_span = max(float(np.max(self._usual_top - core.head[:, 0], where=core.needs_head, initial=0)), 1.0)
        self._reference_head = np.where(core.is_origin, core.head[:, 1], self._usual_top)
        # What each commodity may be expected to pay in all: mostly by its demand, and a little for being there.
        size = scale * (0.2 / max(count, 1) + 0.8 * demand / (demand.sum() or 1.0))
        toll_share = tuning.TOLL_UNIT / (nodes / core.is_origin.sum()) ** 0.25
        self._toll_unit = (min(toll_share, tuning.MOST_TOLL_UNITS / max(links, 1)) * size).astype(np.float32)
        # Water that may come in at any head makes the weights useless.
        has_ceiling = (self._reference_head - self._usual_top).max() < 10 * head_span
        self._weight_unit = tuning.WEIGHT_UNIT * size / head_span * has_ceiling
        self.importance = importance  # this period's share of all that is paid, by which its steps are scaled
        self._routes = [routes_of(core, count, np.float32) for _ in range(MOST_PARTS)]
        self.paid, self._weight_momentum, self._weight_square = np.zeros((3, count))
        self._growth = np.ones(count, dtype=np.float32)
        self.node_head = np.zeros(nodes)
        self._steps = 0

    def _begin(self, prices: Prices) -> None:
        self.prices, core, count = prices, self.core, len(self.paid)
        self.mean = prices._replace(**{name: getattr(prices, name).copy() for name in _AVERAGED})
        moved = {name: np.zeros_like(getattr(prices, name)) for name in _MOVING}
        self.slopes = Slopes(
            **moved, collected=np.zeros(count), flow=np.zeros(len(core.ends)), end_head=prices.knots[core.ends, 0]
        )
        self._part_slopes = [
            self.slopes._replace(weight=np.zeros(count), collected=np.zeros(count)) for _ in range(MOST_PARTS)
        ]

    def route(self, part: int, parts: int) -> None:
        own = span(len(self.paid), part, parts)
        route(self._routes[part], self.commodities, self.prices.toll, self.paid, self.slopes.toll, 1.0, *own)

    def _exact_paths(self, prices: Prices) -> Floats:
        """What each commodity's cheapest paths cost, in double precision."""
        paid = np.empty_like(self.paid)
        routes = routes_of(self.core, len(paid), np.float64)
        route(routes, self.commodities, prices.toll, paid, self.slopes.toll, 0.0, 0, len(paid))
        return paid

    def step_tolls(self, pace: float, share: float, part: int, parts: int) -> None:
        """Move the tolls, and take this share of them into their mean."""
        first, stop = span(len(self.core.ends), part, parts)
        toll, mean, slope = self.prices.toll[first:stop], self.mean.toll[first:stop], self.slopes.toll[first:stop]
        step_tolls(
            toll,
            slope,
            mean,
            self.importance * self._toll_unit,
            self._growth,
            tuning.TOLL_STEP * pace,
            tuning.MEMORY,
            share,
        )

    def take_into_mean(self, share: float) -> None:
        for name in _AVERAGED[1:]:
            mean = getattr(self.mean, name)
            mean += share * (getattr(self.prices, name) - mean)

    def _step_weights(self, pace: float) -> None:
        """Each weight moves in proportion to itself, and against its own noise."""
        prices, commodities = self.prices, self.commodities
        above = (self.node_head - prices.reference_head)[commodities.sinks] * commodities.share
        head_lost = -np.add.reduceat(above, commodities.sink_start[:-1]) if len(above) else above
        slope = -head_lost
        collected = np.zeros(len(head_lost))
        for part in self._part_slopes:
            slope += part.weight
            collected += part.collected
            part.weight[:] = part.collected[:] = 0
        self._weight_momentum += (1 - tuning.MEMORY) * (slope - self._weight_momentum)
        self._weight_square += 0.01 * (slope**2 - self._weight_square)
        direction = self._weight_momentum / (np.sqrt(self._weight_square / (1 - 0.99**self._steps)) + 1e-9)
        size = prices.weight + self.importance * self._weight_unit
        change = np.maximum(tuning.WEIGHT_STEP * pace * direction * size, -prices.weight)
        # Part of a commodity's tolls pays for the head that it loses, and that part follows its weight at once.
        self._growth[:] = (
            1
            - tuning.TOLL_DECAY * pace
            + change * head_lost / (np.maximum(self.paid, size * np.abs(head_lost)) + 1e-300)
        )
        # Tolls that are too high draw a commodity onto many links, whose losses raise its weight, and so its tolls.
        # To break that circle, they all fall while the links collect more than its own path pays.
        overpaid = (collected - self.paid) / (collected + self.paid + 1e-300)
        self._growth -= tuning.BALANCING * pace**2 * overpaid
        prices.weight[:] += change
