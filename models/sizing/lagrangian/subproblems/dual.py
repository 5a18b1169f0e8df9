"""The Lagrangian dual function: the sum of the subproblems' minima, which is a lower bound for any multipliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate, Leaf, flaw
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.decisions import Decisions
from wdnopt.models.sizing.lagrangian.statement.multipliers import Commodities
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRE_PERIODS, MEANS_PERIOD
from wdnopt.models.sizing.lagrangian.subproblems.band_kernel import LinkBounds, bound_links, empty_bounds
from wdnopt.models.sizing.lagrangian.subproblems.periods import Priced, PricedMeans, PricedPeriod, priced_fires
from wdnopt.models.sizing.lagrangian.subproblems.threads import Part, in_parts

_ROUNDING = 1e-9  # relative to the magnitudes that are summed
_ROUGHLY = 1000  # times the tolerance: how well the links that share a decision are bounded at first


class Lagrangian:
    """Of all periods, in which all the links of a decision have one option.

    `cores` are those of the designs that `leaf` stands for. Only the leaf's path and multipliers are read. Its bound
    is not trusted.
    """

    def __init__(self, header: Certificate, cores: list[Core], leaf: Leaf, threads: int) -> None:
        self.path, self.multipliers, self._threads = leaf.path, leaf.multipliers, threads
        self._flaw = flaw(replace(header, leaves=(replace(leaf, path=()),)), cores)
        self._all: list[Priced] = []
        for period, core, commodity_of, given in zip(
            header.periods, cores, header.commodity_of, leaf.multipliers, strict=True
        ):
            own = core, Commodities.of(commodity_of, core.routed_demand), given.completed(core, period in FIRE_PERIODS)
            if period in FIRE_PERIODS:
                self._all.append(priced_fires(*own, self._all))
            else:
                self._all.append(PricedMeans(*own) if period == MEANS_PERIOD else PricedPeriod(*own))
        self.periods = [period for period in self._all if isinstance(period, PricedPeriod)]  # the ordinary ones
        self.charges = sum((period.charges(threads) for period in self._all), np.zeros(cores[0].cost.shape))
        self._cost = cores[0].cost + self.charges
        self._decisions = Decisions(cores[0].leader)
        self.link_bounds: list[LinkBounds] = []  # by period
        self.bound = -np.inf

    def prove(self, estimate: Floats, tolerance: float) -> None:
        """Set `bound`, which is within about the tolerance of the dual function's value.

        `estimate` is a guess at each decision's minimum. It only says where the search may stop: a wrong one costs
        time or weakens the bound. Multipliers that a certificate could not hold, as with a wrong sign, show nothing.
        """
        if self._flaw:
            return
        first, *others = self.periods
        tolerance /= max(len(self._cost), 1)
        of_others = [self._bound(period, np.full(self._cost.shape, np.inf), tolerance) for period in others]
        # Once the others are known in full, the first period need only keep each option above the estimate.
        wanted = estimate[self._decisions.of_link, None]
        if self._decisions.are_shared:
            own = self._bound_shared(first, wanted, of_others, tolerance)
        else:
            own = self._bound(first, _what_is_left(wanted, self._cost, of_others), tolerance)
        self.link_bounds = [own, *of_others]
        minima = self._minima()
        if np.isinf(minima).any():
            self.bound = np.inf
            return
        terms = np.concatenate([minima, *(period.other_terms() for period in self._all)])
        # A link's term is a difference of tolls and prices, so rounding goes with those and not with the term.
        prices = [price for own in self.periods for price in (own.multipliers.head_price, own.multipliers.flow_price)]
        of_prices = sum(np.abs(price).max(axis=2, initial=0).sum() for price in prices)
        self.bound = float(terms.sum() - _ROUNDING * (np.abs(terms).sum() + of_prices))

    def reduced_costs(self, gap: float) -> tuple[Floats, list[Floats]]:
        """After `prove`: how far at least each option raises the bound, and by period the links' ranges of flow.

        No state outside those ranges raises the bound by less than `gap`.
        """
        decisions = self._decisions
        least = self._minima()[decisions.of_link, None]
        outside = self._outside(self.link_bounds)
        net_costs = []
        flow_ranges = []
        for period, own in zip(self.periods, self.link_bounds, strict=True):
            target = _what_is_left(least + gap, outside, [other for other in self.link_bounds if other is not own])
            finer = self._bound(period, target, 0.0, is_fixing=True)
            net_costs.append(np.maximum(finer.net_cost, own.net_cost))
            flow_ranges.append(finer.flow_range)
        return decisions.sums(self._cost + sum(net_costs))[decisions.of_link] - least, flow_ranges

    def _minima(self) -> Floats:
        """By decision."""
        return self._decisions.sums(self._cost + sum(bounds.net_cost for bounds in self.link_bounds)).min(axis=1)

    def _outside(self, by_period: Sequence[LinkBounds]) -> Floats:
        """By link and option, its cost with all that is shown of the other links of its decision."""
        return self._cost + self._decisions.of_others(self._cost + sum(bounds.net_cost for bounds in by_period))

    def _bound_shared(
        self, first: PricedPeriod, wanted: Floats, of_others: list[LinkBounds], tolerance: float
    ) -> LinkBounds:
        """Rough bounds show that most options of a shared decision are too dear. Only the rest are searched finely."""
        is_shared = self._decisions.is_shared[:, None]
        rough = self._bound(
            first, np.where(is_shared, np.inf, np.full(self._cost.shape, -np.inf)), _ROUGHLY * tolerance
        )
        target = _what_is_left(wanted, self._outside([rough, *of_others]), of_others)
        target[rough.net_cost >= target] = -np.inf
        fine = self._bound(first, target, tolerance)
        found = np.where(fine.found[..., :1] < rough.found[..., :1], fine.found, rough.found)
        return fine._replace(net_cost=np.maximum(rough.net_cost, fine.net_cost), found=found)

    def _bound(self, period: PricedPeriod, target: Floats, tolerance: float, is_fixing: bool = False) -> LinkBounds:
        def bound_part(part: Part) -> None:
            bound_links(period.links[part.number], target, tolerance, is_fixing, bounds, *part.of(len(target)))

        bounds = empty_bounds(*target.shape)
        in_parts(self._threads, bound_part)
        return bounds


def _what_is_left(target: Floats, cost: Floats, others: Sequence[LinkBounds]) -> Floats:
    """A target less the cost and what other periods have shown. An option with no state needs nothing shown."""
    shown = sum((bounds.net_cost for bounds in others), cost)
    return np.subtract(target, shown, out=np.full_like(cost, -np.inf), where=np.isfinite(shown))
