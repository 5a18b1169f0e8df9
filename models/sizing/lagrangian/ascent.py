"""One period's multipliers, and the subgradient steps that improve them.

The multipliers differ by orders of magnitude, so each has a step of its own. They never come to rest, but circle
the best values. The Lagrangian is concave, so their running mean tends to be better, and that is what is proven.
"""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.head_loss import flow_at
from wdnopt.jit import kernel
from wdnopt.models.sizing.lagrangian import tuning
from wdnopt.models.sizing.lagrangian.band_kernel import DEPTH, Proof, bound_links
from wdnopt.models.sizing.lagrangian.core import Core
from wdnopt.models.sizing.lagrangian.estimate_kernel import DRAWS, NET, REMEMBERED, Estimates, estimate_links
from wdnopt.models.sizing.lagrangian.first_tolls import first_tolls
from wdnopt.models.sizing.lagrangian.head_kernel import empty_ends, solve_nodes
from wdnopt.models.sizing.lagrangian.knapsack_kernel import empty_load
from wdnopt.models.sizing.lagrangian.knots import knots_of, narrowed, zone_heads
from wdnopt.models.sizing.lagrangian.prices import LEAST_PRICED_RANGE_M, Commodities, Prices
from wdnopt.models.sizing.lagrangian.route_kernel import route, routes_of
from wdnopt.models.sizing.lagrangian.slope_kernel import Slopes, add_head_slopes, add_link_slopes, step_tolls

MOST_PARTS = 2
_MOVING = ("toll", "weight", "head_price", "water_price")


@kernel
def _fill_conductances(laws: Floats, out: Floats) -> None:
    for link in range(len(laws)):
        for option in range(laws.shape[1]):
            out[link, option] = min(max(flow_at(laws[link, option], 1.0, 1.0), 1e-12), 1e6)


def span(count: int, part: int, parts: int) -> tuple[int, int]:
    return count * part // parts, count * (part + 1) // parts


class Ascent:
    """`scale` is a guess at the cost above that of the cheapest options. `start` holds multipliers to go on from.

    Methods that take `part` and `parts` do a share of the links or commodities, for threads to run side by side.
    """

    def __init__(self, core: Core, commodity_of: Ints, scale: float, start: Prices | None, importance: float) -> None:
        self.core, self.commodities = core, Commodities.of(commodity_of, core.routed_demand)
        (links, options), nodes, demand = core.cost.shape, len(core.head), self.commodities.demand
        count, usual_top = len(demand), zone_heads(core)
        head_span = max(float(np.max(usual_top - core.head[:, 0], where=core.needs_head, initial=0)), 1.0)
        reference = np.where(core.is_origin, core.head[:, 1], usual_top)
        # What each commodity may be expected to pay in all: mostly by its demand, and a little for being there.
        size = scale * (0.2 / max(count, 1) + 0.8 * demand / (demand.sum() or 1.0))
        self.link_unit = scale / max(links, 1)
        toll_share = tuning.TOLL_UNIT / (nodes / core.is_origin.sum()) ** 0.25
        self._toll_unit = (min(toll_share, tuning.MOST_TOLL_UNITS / max(links, 1)) * size).astype(np.float32)
        # Water that may come in at any head makes the weights useless.
        self._weight_unit = tuning.WEIGHT_UNIT * size / head_span * ((reference - usual_top).max() < 10 * head_span)
        self.importance = importance  # this period's share of all that is paid, by which its steps are scaled
        if start is None:
            knots = knots_of(core, usual_top)
            ends = np.zeros((links, 2, knots.shape[1]))
            weight = tuning.FIRST_WEIGHT * self._weight_unit
            tolls = first_tolls(core, self.commodities, weight)
            tolls += self._toll_unit / 6
            tolls *= importance
            start = Prices(tolls, importance * weight, reference, knots, ends, np.zeros(knots.shape))
        self.prices = narrowed(start, core)
        self.mean = self.prices._replace(**{name: getattr(self.prices, name).copy() for name in _MOVING})
        knots = self.prices.knots
        self.estimates = Estimates(
            memory=np.zeros((links, 2, REMEMBERED, NET + 1)),
            plans=np.zeros((links, options, NET + 1)),
            outside=core.cost.copy(),
            conductance=np.empty((links, options)),
            behind=np.zeros((links, 2)),
            draws=np.zeros((links, 2, DRAWS)),
            chosen=np.zeros(links, dtype=np.int64),
            is_shared=False,
        )
        _fill_conductances(core.laws, self.estimates.conductance)
        moved = (np.zeros_like(getattr(self.prices, name)) for name in _MOVING)
        self.slopes = Slopes(*moved, collected=np.zeros(count), flow=np.zeros(links), end_head=knots[core.ends, 0])  # type: ignore[misc]
        self._part_slopes = [
            self.slopes._replace(weight=np.zeros(count), collected=np.zeros(count)) for _ in range(MOST_PARTS)
        ]
        self._scratch = [(empty_load(count), empty_ends(knots.shape[1])) for _ in range(MOST_PARTS)]
        self._routes = [routes_of(core, count, np.float32) for _ in range(MOST_PARTS)]
        self.paid, self._floor = np.zeros(count), np.empty_like(core.cost)
        self.at_knots = np.zeros(knots.shape)
        self.node_value, self.node_head, self.throughput, self._surge = np.zeros((4, nodes))
        self._weight_momentum, self._weight_square = np.zeros((2, count))
        self._growth = np.ones(count, dtype=np.float32)
        self._steps = 0
        place = np.arange(knots.shape[1])
        self._smoothing = np.exp(-np.abs(place[:, None] - place) / tuning.SMOOTHING_KNOTS)
        self._is_priced = knots[:, -1] - knots[:, 0] >= LEAST_PRICED_RANGE_M

    def estimate(self, prices: Prices, part: int, parts: int) -> None:
        """Plan the links' states under these multipliers."""
        links, patience = span(len(self.core.ends), part, parts), tuning.PATIENCE * self.link_unit
        scratch = self._scratch[part]
        estimate_links(
            self.core, self.commodities.demand, prices, self.estimates, *scratch, self._steps, patience, *links
        )

    def route(self, part: int, parts: int) -> None:
        own = span(len(self.paid), part, parts)
        route(self._routes[part], self.commodities, self.prices.toll, self.paid, self.slopes.toll, 1.0, *own)

    def solve_nodes(self, prices: Prices) -> None:
        weight = self.commodities.by_node(prices.weight, len(self.node_head))
        solve_nodes(self.core, prices, weight, self.at_knots, self.node_value, self.node_head)

    def add_slopes(self, options: Ints, part: int, parts: int) -> None:
        """Note what the links do under the options that they have chosen."""
        plans, links = self.estimates.plans, span(len(options), part, parts)
        scratch, slopes = self._scratch[part], self._part_slopes[part]
        add_link_slopes(self.core, self.commodities.demand, self.prices, plans, options, *scratch, slopes, *links)

    def review(self, target: Floats, part: int, parts: int) -> None:
        """Search a few links in full, in turn, so that no cheap state stays hidden from the estimates for long."""
        slices = tuning.REVIEW_STEPS * parts
        links = span(len(target), (self._steps * parts + part) % slices, slices)
        self.bound_links(
            self.prices, self.proof_of(target, self._floor), tuning.REVIEW_TOLERANCE * self.link_unit, part, links
        )

    def proof_of(self, target: Floats, floor: Floats) -> Proof:
        return Proof(target, floor, np.empty((len(target), 2)), self.estimates.memory, self.estimates.outside)

    def bound_links(
        self, prices: Prices, proof: Proof, tolerance: float, part: int, links: tuple[int, int], is_fixing: bool = False
    ) -> None:
        scratch = (*self._scratch[part], np.empty((DEPTH + 2, 5)))
        bound_links(
            self.core, self.commodities.demand, prices, proof, *scratch, tolerance, is_fixing, self._steps, *links
        )

    def exact_terms(self, prices: Prices) -> Floats:
        """The minima of the nodes and the commodities, in double precision."""
        self.solve_nodes(prices)
        paid = np.empty_like(self.paid)
        route(
            routes_of(self.core, len(paid), np.float64),
            self.commodities,
            prices.toll,
            paid,
            self.slopes.toll,
            0.0,
            0,
            len(paid),
        )
        return np.append(self.node_value, paid)

    def step(self, pace: float, prices_heads: bool) -> None:
        """Move all multipliers but the tolls along the slopes that have been added."""
        self._steps += 1
        self.solve_nodes(self.prices)
        core, flows = self.core, np.repeat(np.abs(self.slopes.flow), 2)
        through = (np.bincount(core.ends.ravel(), flows, len(core.head)) + np.abs(core.demand)) / 2
        self._surge = np.maximum(through, tuning.SURGE_MEMORY * self._surge)
        self.throughput += max(0.02, 1 / self._steps) * (through - self.throughput)
        self._step_weights(pace)
        if prices_heads:
            self._step_head_prices(pace * self.importance)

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
        for name in _MOVING[1:]:
            mean = getattr(self.mean, name)
            mean += share * (getattr(self.prices, name) - mean)

    def _step_weights(self, pace: float) -> None:
        """Each weight moves in proportion to itself, and against its own noise."""
        prices, commodities = self.prices, self.commodities
        above = (self.node_head - prices.reference_head)[commodities.sinks] * commodities.share
        head_lost = -np.add.reduceat(above, commodities.sink_start[:-1]) if len(above) else above
        slope, collected = -head_lost, np.zeros(len(head_lost))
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
        # Tolls that are too high draw a commodity onto many links, whose losses then raise its weight, and so its tolls.
        # To break that circle, they all fall while the links collect more than its own path pays.
        overpaid = (collected - self.paid) / (collected + self.paid + 1e-300)
        self._growth -= tuning.BALANCING * pace**2 * overpaid
        prices.weight[:] += change

    def _step_head_prices(self, pace: float) -> None:
        """Steps are smoothed across knots. They grow with a node's flow, and for water fall with its square."""
        core, prices, slopes, through = self.core, self.prices, self.slopes, self.throughput
        add_head_slopes(core, prices.knots, self.node_head, slopes)
        usual = through.mean() + 1e-12
        unit = (
            pace
            * (1 - tuning.HEAD_MEMORY)
            * self.link_unit
            * (through / usual + 1e-6) ** tuning.FLOW_POWER
            * self._is_priced
        )
        smoothed = (slopes.head_price.reshape(-1, len(self._smoothing)) @ self._smoothing).reshape(
            slopes.head_price.shape
        )
        prices.head_price[:] += (tuning.HEAD_STEP * unit[core.ends])[:, :, None] * smoothed
        flow = np.maximum(through, tuning.SURGE_SHARE * self._surge) + tuning.LEAST_THROUGHPUT * usual
        water_unit = tuning.WATER_STEP * unit / flow**2
        prices.water_price[:] += water_unit[:, None] * (slopes.water_price @ self._smoothing)
        np.clip(
            prices.water_price, core.water_price_range[:, :1], core.water_price_range[:, 1:], out=prices.water_price
        )
        slopes.head_price[:] *= tuning.HEAD_MEMORY
        slopes.water_price[:] *= tuning.HEAD_MEMORY
