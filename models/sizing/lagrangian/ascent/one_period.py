"""One period's multipliers: the links' estimates under them, and the steps of the prices of head, water and flow."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.commodities import CommodityAscent
from wdnopt.models.sizing.lagrangian.ascent.estimate_kernel import Estimates, estimate_links, remember_found
from wdnopt.models.sizing.lagrangian.ascent.first_tolls import first_tolls
from wdnopt.models.sizing.lagrangian.ascent.flow_prices import FlowPriceAscent, with_flow_prices
from wdnopt.models.sizing.lagrangian.ascent.knots import knots_of, narrowed
from wdnopt.models.sizing.lagrangian.ascent.period_choice import Knots
from wdnopt.models.sizing.lagrangian.ascent.resilience import ResilienceAscent
from wdnopt.models.sizing.lagrangian.ascent.schedule import Step, smoothing
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import add_heads, add_links
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.band_kernel import bound_links, empty_bounds
from wdnopt.models.sizing.lagrangian.subproblems.periods import PricedPeriod
from wdnopt.models.sizing.lagrangian.subproblems.threads import Part


class PeriodAscent(CommodityAscent):
    """`start` holds multipliers to go on from. They keep their own knots."""

    priced: PricedPeriod
    estimates: Estimates  # set by the ascent of all periods, which share some of its arrays

    def __init__(
        self, core: Core, commodity_of: Ints, start: Multipliers | None, scale: float, scaling: float, knots: Knots
    ) -> None:
        super().__init__(core, commodity_of, scale, scaling)
        self._resilience = ResilienceAscent(core, self._zone_head, scale) if core.resilience.at_least else None
        self._begin(narrowed(start or self._first_multipliers(knots), core))
        self.priced = PricedPeriod(core, self.commodities, self.multipliers)
        self._flow_prices = FlowPriceAscent(self.priced) if self.multipliers.flow_price.size else None
        self._link_unit = scale / max(len(core.ends), 1) * (tuning.FLOW_PRICED_UNIT if self._flow_prices else 1.0)
        self._reviewed = empty_bounds(*core.cost.shape)
        self._smoothing = smoothing(self.multipliers.knots.shape[1], tuning.SMOOTHING_KNOTS)
        # By node: its head in the last step, and the running mean and the fading peak of the flow through it.
        self.node_head, self.throughput, self._surge = np.zeros((3, len(core.head)))
        self.steps = 0

    def _first_multipliers(self, counts: Knots) -> Multipliers:
        core = self.core
        knots = knots_of(core, self._zone_head, counts.of_head)
        weight = tuning.FIRST_WEIGHT * self._weight_unit
        power_price = tuning.FIRST_RESILIENCE * self._resilience.price_unit if self._resilience else 0.0
        tolls = first_tolls(self.core, self.commodities, weight + power_price * self.commodities.demand)
        tolls += self._toll_unit / 6
        tolls *= self.scaling
        weight *= self.scaling
        unpriced = np.zeros(knots.shape)
        first = Multipliers(tolls, weight, self._reference_head, knots, unpriced[self.core.ends], unpriced)
        if core.power_price.any():
            first.water_price[:] = _first_water_prices(core, first, self._zone_head)
        if self._resilience:
            size_price = np.zeros(self.core.resilience.end_diameter.shape)
            first = first._replace(resilience_price=np.zeros(1), size_price=size_price)
            self._resilience.move_price(first, self.scaling * power_price)
        return with_flow_prices(first, core, counts.of_flow)

    def estimate(self, priced: PricedPeriod, part: Part) -> None:
        """Plan the links' states, under the multipliers of this step or under their mean."""
        patience = tuning.PATIENCE * self._link_unit
        estimate_links(priced.links[part.number], self.estimates, self.steps, patience, *part.of(len(self.core.ends)))

    def add_links(self, part: Part) -> None:
        """Add to the subgradient what the links do under the options that they have chosen."""
        links = self.priced.links[part.number]
        add_links(links, self.estimates, self.subgradient, part.number, *part.of(len(self.core.ends)))

    def review(self, target: Floats, part: Part) -> None:
        """Search a few links in full, in turn, so that no cheap state stays hidden from the estimates for long."""
        turns = tuning.REVIEW_STEPS * part.parts
        first, stop = Part((self.steps * part.parts + part.number) % turns, turns).of(len(target))
        if first < stop:
            tolerance = tuning.REVIEW_TOLERANCE * self._link_unit
            bound_links(self.priced.links[part.number], target, tolerance, False, self._reviewed, first, stop)
            remember_found(self.estimates, self._reviewed.found, self.steps, first, stop)

    def step(self, step: Step) -> None:
        """Move all multipliers but the tolls along the subgradient."""
        core = self.core
        self.steps += 1
        self.node_head = self.priced.node_minima().head
        at_ends = np.repeat(np.abs(self.subgradient.flow), 2)
        through = (np.bincount(core.ends.ravel(), at_ends, len(core.head)) + np.abs(core.demand)) / 2
        self._surge = np.maximum(through, tuning.SURGE_DECAY * self._surge)
        self.throughput += max(0.02, 1 / self.steps) * (through - self.throughput)
        self._step_weights(step.size, self.multipliers.reference_head - self.node_head)
        if self._resilience:
            options = self.estimates.chosen
            rise = self._resilience.step(self.priced, self.subgradient, self.node_head, options, step.size)
            self._toll_growth += np.clip(rise / (self.paid.sum() + self._link_unit), -step.size, step.size)
        if step.moves_head_prices:
            self._step_prices(step.size * self.scaling)
        self._update_mean(step)

    def _step_prices(self, step_size: float) -> None:
        """Steps are smoothed across knots. They grow with a node's flow, and for water fall with its square."""
        core, multipliers, subgradient = self.core, self.multipliers, self.subgradient
        add_heads(core, multipliers.knots, self.node_head, subgradient)
        usual_flow = self.throughput.mean() + 1e-12
        by_flow = (self.throughput / usual_flow + 1e-6) ** tuning.FLOW_POWER
        node_step = step_size * (1 - tuning.MOMENTUM) * self._link_unit * by_flow
        if self._flow_prices:
            self._flow_prices.step(subgradient.flow, node_step)
        node_step *= multipliers.is_priced()

        smoothed = subgradient.head_price.reshape(-1, len(self._smoothing)) @ self._smoothing
        head_step = tuning.HEAD_STEP * node_step[core.ends]
        multipliers.head_price[:] += head_step[:, :, None] * smoothed.reshape(subgradient.head_price.shape)

        flow = np.maximum(self.throughput, tuning.SURGE_SHARE * self._surge) + tuning.LEAST_THROUGHPUT * usual_flow
        water_step = tuning.WATER_STEP * node_step / flow**2
        moved = multipliers.water_price + water_step[:, None] * (subgradient.water_price @ self._smoothing)
        multipliers.water_price[:] = moved.clip(core.water_price_range[:, :1], core.water_price_range[:, 1:])

        subgradient.head_price[:] *= tuning.MOMENTUM
        subgradient.water_price[:] *= tuning.MOMENTUM


def _first_water_prices(core: Core, first: Multipliers, zone_head: Floats) -> Floats:
    """By node and knot. Water is worth what it costs to pump it to its head. Each pipe then pays for what it loses."""
    is_pumped = core.power_price > 0
    lowest_inlet_m = zone_head[core.ends[is_pumped, 0]].min()
    price = core.power_price[is_pumped].min() * (first.knots - lowest_inlet_m) * first.is_priced()[:, None]
    return price.clip(core.water_price_range[:, :1], core.water_price_range[:, 1:])
