"""The multipliers of the period of means: tolls, a price of energy in each zone, and a price of water at each node.

A node's price of water is what it is worth at the node's least head. So when energy gets dearer, that price falls by
the head that the node lies below its zone's sources. The links then pay at once for the power that they lose.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from wdnopt.arrays import Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE, PUMP_POWER, PUMP_TABLE
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.commodities import CommodityAscent
from wdnopt.models.sizing.lagrangian.ascent.first_tolls import first_tolls
from wdnopt.models.sizing.lagrangian.ascent.schedule import Adam, Step
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import add_means
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.energy_row import EnergyRow
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.periods import PricedMeans
from wdnopt.models.sizing.lagrangian.subproblems.threads import Part, in_parts
from wdnopt.topology import net_inflow


class MeansAscent(CommodityAscent):
    priced: PricedMeans

    def __init__(self, core: Core, commodity_of: Ints, start: Multipliers | None, scale: float) -> None:
        super().__init__(core, commodity_of, scale, 1.0)
        assert core.energy is not None
        self._row = row = core.energy
        self._level, self._level_head = _pressure_levels(core, row)
        self._is_priced = np.isinf(core.water_price_range).any(axis=1)
        self._below_zone = (self._level_head - row.least_head) * self._is_priced
        demand = max(float(core.demand.sum()), 1e-9)
        self._head_span = max(float(core.demand @ self._below_zone) / demand, 1.0)
        self._energy_unit = scale / (demand * self._head_span)
        self._water_adam = Adam(1e-3 * demand / len(core.head))
        self._level_adam = Adam(1e-3 * demand)
        self._begin(self._first_multipliers() if start is None else start.completed(core, False).copy())
        self.priced = PricedMeans(core, self.commodities, self.multipliers)

    def _first_multipliers(self) -> Multipliers:
        core = self.core
        price = tuning.FIRST_ENERGY * self._energy_unit * self._row.is_priced.any()
        tolls = first_tolls(core._replace(energy=None), self.commodities, price * self.commodities.demand)
        of_zones = np.maximum(price * self._row.is_priced, self._first_pumping_prices())
        first = self._unpriced(tolls + self._toll_unit / 6, np.zeros(len(self.paid))).completed(core, False)
        self._move_energy_prices(first, of_zones)
        self._move_water_prices(first, self._first_prices_of_lifting() * self._is_priced)
        return first

    def _first_pumping_prices(self) -> Floats:
        """By zone: energy is worth there what its cheapest pump pays for it."""
        core, row = self.core, self._row
        price = np.full(len(row.is_priced), np.inf)
        np.minimum.at(price, row.zone[core.ends[:, 1]], np.where(core.power_price > 0, core.power_price, np.inf))
        return np.where(np.isfinite(price) & row.is_priced, price, 0.0)

    def _first_prices_of_lifting(self) -> Floats:
        """By node: water is worth what it costs to pump it from an origin to the head of its pressure level."""
        core, level = self.core, self._level
        inlet, outlet = core.ends.T
        of_lift = core.power_price * (self._level_head[outlet] - self._level_head[inlet]).clip(0)
        price = np.full(level.max() + 1, np.inf)
        price[level[core.is_origin]] = 0.0
        for _ in range(len(price)):
            np.minimum.at(price, level[outlet], price[level[inlet]] + of_lift)
        return np.where(np.isfinite(price), price, 0.0)[level]

    def _move_energy_prices(self, multipliers: Multipliers, change: Floats) -> None:
        multipliers.energy_price[:] += change
        self._move_water_prices(multipliers, -change[self._row.zone] * self._below_zone)

    def _move_water_prices(self, multipliers: Multipliers, change: Floats) -> None:
        multipliers.mean_water_price[:] = (multipliers.mean_water_price + change).clip(*self.core.water_price_range.T)

    def step(self, step: Step, options: Ints, threads: int) -> None:
        """`options` are those that the links have chosen."""

        def add_links(part: Part) -> None:
            add_means(
                priced.links[part.number], priced.means, options, self.subgradient, part.number, *part.of(len(options))
            )

        priced, multipliers = self.priced, self.multipliers
        in_parts(threads, self.route)
        in_parts(threads, add_links)
        flow = self.subgradient.flow - self._row.lent_flow
        drawn = self._row.draws_at(multipliers.mean_water_price)
        lacking = drawn - net_inflow(len(drawn), self.core.ends[:, 0], self.core.ends[:, 1], flow)
        lost, missed = self._powers(flow, options)
        missed -= np.bincount(self._row.zone, lacking * self._below_zone)

        scale = multipliers.energy_price + tuning.ENERGY_UNIT * self._energy_unit
        change = tuning.ENERGY_STEP * step.size * self._adam.direction(missed) * scale
        change = np.maximum(change, -multipliers.energy_price) * self._row.is_priced
        self._move_energy_prices(multipliers, change)
        water_step = tuning.MEAN_WATER_STEP * step.size * self._head_span * scale[self._row.zone]
        of_levels = self._level_adam.direction(np.bincount(self._level, lacking * self._is_priced))[self._level]
        direction = self._water_adam.direction(lacking) + tuning.LEVEL_STEP * of_levels
        self._move_water_prices(multipliers, water_step * direction)

        following = change @ lost / (self.paid.sum() + scale @ lost + 1e-300)
        self._grow_tolls(step.size, following)
        self._update_mean(step)
        in_parts(threads, lambda part: self.step_tolls(step, part))

    def _powers(self, flow: Floats, options: Ints) -> tuple[Floats, Floats]:
        """By zone, the power that its links lose, and by how much its row of energy is missed."""
        row, price = self._row, self.multipliers.energy_price
        links = np.arange(len(flow))
        inlet, outlet = row.zone[self.core.ends].T
        beyond_slack = (np.abs(self.subgradient.flow) - row.slack).clip(0)
        power = row.resistance[links, options] * beyond_slack ** (row.exponent[links, options] + 1)
        is_paid_back = price[outlet] < self.core.power_price
        power = np.where(is_paid_back, 0.0, power)  # a dearer row would still pay such a pump no more than it pays
        at_inlet = flow * row.inlet_surplus[links, (price[inlet] < price[outlet]).astype(int)]
        lost = np.bincount(outlet, power, len(price)).astype(float)
        given = flow * (row.fall - row.gain * is_paid_back) - row.power * is_paid_back
        missed = np.bincount(inlet, at_inlet, len(price)) - np.bincount(outlet, given + at_inlet, len(price))
        return lost, lost + missed - row.allowed_power(self.core.ends, price)


def _pressure_levels(core: Core, row: EnergyRow) -> tuple[Ints, Floats]:
    """By node, its part of the network between pumps and reducing valves, and about the head of that part's water."""
    first, second = core.ends.T
    is_reducing = np.isfinite(core.outlet_head)
    is_pump = np.isin(core.laws[:, 0, KIND], (PUMP_CURVE, PUMP_POWER, PUMP_TABLE))
    joins = ~is_pump & ~is_reducing & (core.speed > 0)
    levels, level = connected_components(link_graph(first[joins], second[joins], len(core.head)), directed=False)
    head = np.full(levels, -np.inf)
    np.maximum.at(head, level[second[is_reducing]], core.outlet_head[is_reducing])
    holds_water = core.is_origin | (row.draw[:, 0] < row.draw[:, 1])
    np.maximum.at(head, level[holds_water], row.least_head[holds_water])
    needed = np.full(levels, -np.inf)
    np.maximum.at(needed, level, row.least_head)
    return level, np.where(head > -np.inf, head, needed + tuning.USUAL_SURPLUS_M)[level]
