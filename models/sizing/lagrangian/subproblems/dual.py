"""The Lagrangian dual function: the sum of the subproblems' minima, which is a lower bound for any multipliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.laws import OFFSET, SCALE
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate, Leaf, flaw
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities, Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.arc_kernel import PricedLinks
from wdnopt.models.sizing.lagrangian.subproblems.band_kernel import LinkBounds, bound_links, empty_bands, empty_bounds
from wdnopt.models.sizing.lagrangian.subproblems.fire_kernel import FireLinks, earn_from_fires
from wdnopt.models.sizing.lagrangian.subproblems.head_kernel import NodeMinima, empty_ends, solve_nodes
from wdnopt.models.sizing.lagrangian.subproblems.knapsack_kernel import empty_load
from wdnopt.models.sizing.lagrangian.subproblems.route_kernel import path_costs
from wdnopt.models.sizing.lagrangian.subproblems.surplus_kernel import largest_diameters, paid_for_resilience
from wdnopt.models.sizing.lagrangian.subproblems.threads import MOST_THREADS, Part, in_parts

_ROUNDING = 1e-9  # relative to the magnitudes that are summed


class PricedPeriod:
    """The subproblems of a period whose links have states: an ordinary one, or that of the mean flows."""

    def __init__(self, core: Core, commodities: Commodities, multipliers: Multipliers) -> None:
        self.core, self.commodities, self.multipliers = core, commodities, multipliers
        self.largest_diameters = largest_diameters(core.resilience)
        demand = commodities.demand
        knots = multipliers.knots.shape[1]
        self.links = [
            PricedLinks(core, demand, multipliers, empty_load(len(demand)), empty_ends(knots), empty_bands())
            for _ in range(MOST_THREADS)
        ]

    def charges(self, threads: int) -> Floats:
        """By link and option, what it pays in this period whatever its state."""
        return self.core.resilience.charges(self.multipliers.size_price, self.core.cost.shape)

    def node_minima(self) -> NodeMinima:
        nodes = len(self.core.head)
        at_knots = paid_for_resilience(self.core, self.multipliers, self.largest_diameters)
        minima = NodeMinima(np.empty(nodes), np.empty(nodes), at_knots)
        solve_nodes(self.core, self.multipliers, self.commodities.by_node(self.multipliers.weight, nodes), minima)
        return minima

    def other_terms(self) -> Floats:
        """All its terms but the links': of the nodes, of the commodities, and the constant of resilience."""
        paths = path_costs(self.core, self.commodities, self.multipliers.toll)
        constant = self.multipliers.resilience_price * self.core.resilience.constant
        return np.concatenate([self.node_minima().value, paths, constant])


class PricedFires:
    """The subproblems of the pooled fires, with the methods of `PricedPeriod`. Each commodity is one fire's water."""

    def __init__(self, core: Core, commodities: Commodities, multipliers: Multipliers) -> None:
        self.core, self.commodities, self.multipliers = core, commodities, multipliers
        draw = commodities.demand
        most_flow = core.most_flow.clip(0, draw.max(initial=0)) * ~core.is_origin[core.ends[:, ::-1], None]
        reference = multipliers.reference_head[core.ends]
        fall = reference - reference[:, ::-1] + core.laws[:, :1, OFFSET]
        resistance = core.laws[..., SCALE].copy()
        self.links = FireLinks(resistance, most_flow, fall, draw, multipliers.toll, multipliers.weight)

    def charges(self, threads: int) -> Floats:
        earned = np.empty(self.core.cost.shape)
        in_parts(threads, lambda part: earn_from_fires(self.links, earned, *part.of(len(earned))))
        return -earned

    def other_terms(self) -> Floats:
        """A hydrant's node is cheapest at its least head."""
        above_reference = (self.core.head[:, 0] - self.multipliers.reference_head)[self.commodities.sinks]
        paths = path_costs(self.core, self.commodities, self.multipliers.toll)
        return np.append(self.multipliers.weight * above_reference, paths)


class Lagrangian:
    """Of all periods, which share each link's option. `cores` are those of the designs that `leaf` stands for.

    Only the leaf's path and multipliers are read. Its bound is not trusted.
    """

    def __init__(self, header: Certificate, cores: list[Core], leaf: Leaf, threads: int) -> None:
        self.path, self.multipliers, self._threads = leaf.path, leaf.multipliers, threads
        self._flaw = flaw(replace(header, leaves=(replace(leaf, path=()),)), cores)
        periods = [
            (core, Commodities.of(commodity_of, core.routed_demand), multipliers)
            for core, commodity_of, multipliers in zip(cores, header.commodity_of, leaf.multipliers, strict=True)
        ]
        pooled = [PricedFires(*periods.pop())] if header.has_fires else []
        self.periods = [PricedPeriod(*period) for period in periods]
        self._all: list[PricedPeriod | PricedFires] = [*self.periods, *pooled]
        self.charges = sum((period.charges(threads) for period in self._all), np.zeros(cores[0].cost.shape))
        self._cost = cores[0].cost + self.charges
        self.link_bounds: list[LinkBounds] = []  # by period
        self.bound = -np.inf

    def prove(self, estimate: Floats, tolerance: float) -> None:
        """Set `bound`, which is within about the tolerance of the dual function's value.

        `estimate` is a guess at each link's minimum. It only says where the search may stop: a wrong one costs time
        or weakens the bound. Multipliers that a certificate could not hold, as with a wrong sign, show nothing.
        """
        if self._flaw:
            return
        first, *others = self.periods
        tolerance /= max(len(estimate), 1)
        of_others = [self._bound(period, np.full(self._cost.shape, np.inf), tolerance) for period in others]
        # Once the others are known in full, the first period need only keep each option above the link's estimate.
        target = _what_is_left(estimate[:, None] - self._cost, of_others)
        self.link_bounds = [self._bound(first, target, tolerance), *of_others]
        by_link = self._link_minima()
        if np.isinf(by_link).any():
            self.bound = np.inf
            return
        terms = np.concatenate([by_link, *(period.other_terms() for period in self._all)])
        # A link's term is a difference of tolls and prices, so rounding goes with those and not with the term.
        head_prices = sum(np.abs(own.multipliers.head_price).max(axis=2, initial=0).sum() for own in self.periods)
        self.bound = float(terms.sum() - _ROUNDING * (np.abs(terms).sum() + head_prices))

    def reduced_costs(self, gap: float) -> tuple[Floats, list[Floats]]:
        """After `prove`: how far at least each option raises the bound, and by period the links' ranges of flow.

        No state outside those ranges raises the bound by less than `gap`.
        """
        least = self._link_minima()[:, None]
        net_costs = []
        flow_ranges = []
        for period, own in zip(self.periods, self.link_bounds, strict=True):
            target = _what_is_left(least + gap - self._cost, [other for other in self.link_bounds if other is not own])
            finer = self._bound(period, target, 0.0, is_fixing=True)
            net_costs.append(np.maximum(finer.net_cost, own.net_cost))
            flow_ranges.append(finer.flow_range)
        return self._cost + sum(net_costs) - least, flow_ranges

    def _link_minima(self) -> Floats:
        return (self._cost + sum(bounds.net_cost for bounds in self.link_bounds)).min(axis=1)

    def _bound(self, period: PricedPeriod, target: Floats, tolerance: float, is_fixing: bool = False) -> LinkBounds:
        def bound_part(part: Part) -> None:
            bound_links(period.links[part.number], target, tolerance, is_fixing, bounds, *part.of(len(target)))

        bounds = empty_bounds(*target.shape)
        in_parts(self._threads, bound_part)
        return bounds


def _what_is_left(target: Floats, others: Sequence[LinkBounds]) -> Floats:
    """A target less what other periods have shown. An option with no state in one of them needs nothing shown."""
    shown = sum((bounds.net_cost for bounds in others), np.zeros_like(target))
    return np.subtract(target, shown, out=np.full_like(target, -np.inf), where=np.isfinite(shown))
