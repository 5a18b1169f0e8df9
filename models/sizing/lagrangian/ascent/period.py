"""One period's multipliers: the links' estimates under them, and the steps of the prices of head and of water."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.head_loss import flow_at
from wdnopt.jit import kernel
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.commodities import MOST_PARTS, CommodityAscent, span
from wdnopt.models.sizing.lagrangian.ascent.estimate_kernel import DRAWS, NET, REMEMBERED, Estimates, estimate_links
from wdnopt.models.sizing.lagrangian.ascent.first_tolls import first_tolls
from wdnopt.models.sizing.lagrangian.ascent.knots import knots_of, narrowed
from wdnopt.models.sizing.lagrangian.ascent.resilience import ResilienceAscent
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import add_head_slopes, add_link_slopes
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import LEAST_PRICED_RANGE_M, Prices
from wdnopt.models.sizing.lagrangian.subproblems.band_kernel import DEPTH, Proof, bound_links
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import empty_ends, solve_nodes
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import empty_load


@kernel
def _fill_conductances(laws: Floats, out: Floats) -> None:
    for link in range(len(laws)):
        for option in range(laws.shape[1]):
            out[link, option] = min(max(flow_at(laws[link, option], 1.0, 1.0), 1e-12), 1e6)


class Ascent(CommodityAscent):
    """`start` holds multipliers to go on from. They keep their own knots."""

    def __init__(
        self, core: Core, commodity_of: Ints, scale: float, start: Prices | None, importance: float, knot_count: int
    ) -> None:
        super().__init__(core, commodity_of, scale, importance)
        links, options = core.cost.shape
        nodes = len(core.head)
        self.link_unit = scale / max(links, 1)
        self._resilience = ResilienceAscent(core, self._usual_top, scale) if core.resilience.at_least else None
        if start is None:
            knots = knots_of(core, self._usual_top, knot_count)
            weight = tuning.FIRST_WEIGHT * self._weight_unit
            power_price = tuning.FIRST_RESILIENCE * self._resilience.price_unit if self._resilience else 0.0
            tolls = first_tolls(core, self.commodities, weight + power_price * self.commodities.demand)
            tolls += self._toll_unit / 6
            tolls *= importance
            unpriced = np.zeros(knots.shape)
            start = Prices(tolls, importance * weight, self._reference_head, knots, unpriced[core.ends], unpriced)
            if self._resilience:
                sizes = np.zeros(core.resilience.end_diameter.shape)
                start = start._replace(resilience_price=np.zeros(1), size_price=sizes)
                self._resilience.move_price(start, importance * power_price)
        self._begin(narrowed(start, core))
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
        self._scratch = [(empty_load(len(self.paid)), empty_ends(knots.shape[1])) for _ in range(MOST_PARTS)]
        self._floor = np.empty_like(core.cost)
        self.at_knots = np.zeros(knots.shape)
        self.node_value, self.throughput, self._surge = np.zeros((3, nodes))
        place = np.arange(knots.shape[1])
        self._smoothing = np.exp(-np.abs(place[:, None] - place) / tuning.SMOOTHING_KNOTS)
        self._is_priced = knots[:, -1] - knots[:, 0] >= LEAST_PRICED_RANGE_M

    def estimate(self, prices: Prices, part: int, parts: int) -> None:
        """Plan the links' states under these multipliers."""
        links = span(len(self.core.ends), part, parts)
        patience = tuning.PATIENCE * self.link_unit
        scratch = self._scratch[part]
        estimate_links(
            self.core, self.commodities.demand, prices, self.estimates, *scratch, self._steps, patience, *links
        )

    def solve_nodes(self, prices: Prices) -> None:
        weight = self.commodities.by_node(prices.weight, len(self.node_head))
        if self._resilience:
            self._resilience.price_nodes(prices, self.at_knots)
        else:
            self.at_knots[:] = 0.0
        solve_nodes(self.core, prices, weight, self.at_knots, self.node_value, self.node_head)

    def add_slopes(self, options: Ints, part: int, parts: int) -> None:
        """Note what the links do under the options that they have chosen."""
        plans = self.estimates.plans
        links = span(len(options), part, parts)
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
        """The minima of the nodes and the commodities, and the constant of resilience, in double precision."""
        self.solve_nodes(prices)
        constant = prices.resilience_price * self.core.resilience.constant
        return np.concatenate([self.node_value, self._exact_paths(prices), constant])

    def step(self, pace: float, prices_heads: bool) -> None:
        """Move all multipliers but the tolls along the slopes that have been added."""
        self._steps += 1
        self.solve_nodes(self.prices)
        core = self.core
        flows = np.repeat(np.abs(self.slopes.flow), 2)
        through = (np.bincount(core.ends.ravel(), flows, len(core.head)) + np.abs(core.demand)) / 2
        self._surge = np.maximum(through, tuning.SURGE_MEMORY * self._surge)
        self.throughput += max(0.02, 1 / self._steps) * (through - self.throughput)
        self._step_weights(pace)
        if self._resilience:
            rise = self._resilience.step(self.prices, self.slopes, self.node_head, self.estimates.chosen, pace)
            self._growth += np.clip(rise / (self.paid.sum() + self.link_unit), -pace, pace)
        if prices_heads:
            self._step_head_prices(pace * self.importance)

    def _step_head_prices(self, pace: float) -> None:
        """Steps are smoothed across knots. They grow with a node's flow, and for water fall with its square."""
        core = self.core
        prices = self.prices
        slopes = self.slopes
        through = self.throughput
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
