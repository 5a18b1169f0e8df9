"""The subgradient ascent of all periods at once. Each has multipliers of its own, and all share each link's option."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.commodities import CommodityAscent
from wdnopt.models.sizing.lagrangian.ascent.estimate_kernel import DRAWS, NET, empty_estimates, remember_found
from wdnopt.models.sizing.lagrangian.ascent.fires import FireAscent
from wdnopt.models.sizing.lagrangian.ascent.means import MeansAscent
from wdnopt.models.sizing.lagrangian.ascent.one_period import PeriodAscent
from wdnopt.models.sizing.lagrangian.ascent.period_choice import Knots
from wdnopt.models.sizing.lagrangian.ascent.schedule import Step
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.decisions import Decisions
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRE_PERIODS, MEANS_PERIOD
from wdnopt.models.sizing.lagrangian.subproblems.dual import Lagrangian
from wdnopt.models.sizing.lagrangian.subproblems.threads import Part, in_parts

_NO_STATE = 1e30  # stands for the net cost of an option in which no state has been found


class Ascent:
    """It goes on from `start`, or else begins with so many `knots`. `scale` is as in `CommodityAscent`."""

    def __init__(
        self, header: Certificate, cores: list[Core], start: Sequence[Multipliers] | None, scale: float, knots: Knots
    ) -> None:
        self._all: list[CommodityAscent] = []
        for place, (period, core) in enumerate(zip(header.periods, cores, strict=True)):
            own = core, header.commodity_of[place], start[place] if start else None, scale
            if period in FIRE_PERIODS:
                self._all.append(FireAscent(*own, self._all))
            elif period == MEANS_PERIOD:
                self._all.append(MeansAscent(*own))
            else:
                self._all.append(PeriodAscent(*own, tuning.FIRST_SCALING if place else 1.0, knots))
        self.periods = [period for period in self._all if isinstance(period, PeriodAscent)]  # the ordinary ones
        self.places = [self._all.index(period) for period in self.periods]
        self._pooled = [period for period in self._all if isinstance(period, MeansAscent | FireAscent)]
        self._cost = cores[0].cost  # by link and option, as are the charges that come on top
        self._charges = np.zeros(self._cost.shape)
        self.options = np.zeros(len(self._cost), dtype=np.int64)  # those that the links chose in the last step
        self._draws = np.zeros((len(self._cost), 2, DRAWS))
        self.decisions = Decisions(cores[0].leader)
        is_shared = self.decisions.is_shared | (len(self.periods) > 1)
        for ordinary in self.periods:
            ordinary.estimates = empty_estimates(ordinary.core, self._draws, self.options, is_shared)

    def means(self) -> tuple[Multipliers, ...]:
        """A copy of the mean multipliers, by period."""
        return tuple(period.mean.copy() for period in self._all)

    def step(self, step: Step, rng: np.random.Generator, threads: int) -> None:
        def solve_subproblems(part: Part) -> None:
            for period in self.periods:
                period.estimate(period.priced, part)
                period.route(part)

        def complete_subgradient(part: Part) -> None:
            for period, target in zip(self.periods, targets, strict=True):
                period.add_links(part)
                period.review(target, part)

        def step_tolls(part: Part) -> None:
            for period in self.periods:
                period.step_tolls(step, part)

        self._charge(sum((period.charges(threads) for period in self._all), np.zeros(self._cost.shape)))
        rng.random(out=self._draws)
        in_parts(threads, solve_subproblems)
        _, targets = self._choose_options()
        in_parts(threads, complete_subgradient)
        most_paid = max(float(period.paid.sum()) for period in self.periods)
        for period in self.periods:
            if most_paid > 0:  # a period that does not bind takes small steps, or its noise costs more than it gains
                wanted = max((float(period.paid.sum()) / most_paid) ** 2, tuning.LEAST_SCALING)
                period.scaling += 0.05 * (wanted - period.scaling)
            period.step(step)
        in_parts(threads, step_tolls)
        for pooled in self._pooled:
            pooled.step(step, self.options, threads)

    def guide(self, lagrangian: Lagrangian, tolerance: float, rng: np.random.Generator, threads: int) -> None:
        """Have a Lagrangian proven: tell it about where each decision's minimum lies, and learn what it finds."""
        self._charge(lagrangian.charges)
        rng.random(out=self._draws)
        for period, priced in zip(self.periods, lagrangian.periods, strict=True):
            in_parts(threads, partial(period.estimate, priced))
        minima, _ = self._choose_options()
        lagrangian.prove(minima, tolerance)
        for period, bounds in zip(self.periods, lagrangian.link_bounds, strict=False):  # none, if it showed nothing
            remember_found(period.estimates, bounds.found, period.steps, 0, len(self._cost))

    def _charge(self, charges: Floats) -> None:
        charges = np.where(np.isfinite(self._cost), charges.clip(None, _NO_STATE), 0.0)
        for period in self.periods:
            period.estimates.outside[:] += charges - self._charges
        self._charges = charges

    def _choose_options(self) -> tuple[Floats, list[Floats]]:
        """Give each decision the option that is cheapest over all its links and all periods, by the estimates.

        Return each decision's least total and, by period, the net cost above which an option cannot be the cheapest.
        """
        decisions = self.decisions
        cost = self._cost + self._charges
        nets = [np.minimum(period.estimates.plans[..., NET], _NO_STATE) for period in self.periods]
        total = cost + sum(nets)
        by_decision = decisions.sums(total)
        self.options[:] = by_decision.argmin(axis=1)[decisions.of_link]
        minima = by_decision.min(axis=1, initial=np.inf)
        enough = minima[decisions.of_link, None]
        if decisions.are_shared:
            of_others = self._hoped_of_other_links(total)
            enough = np.where(decisions.is_shared[:, None], enough.clip(None, _NO_STATE) - of_others, enough)
            self.periods[0].estimates.outside[:] = cost + of_others
        else:
            of_others = np.zeros((1, 1))
        if len(nets) == 1:
            return minima, [enough - cost]
        least = [net.min(axis=1, keepdims=True) for net in nets]
        # An option with no state yet is taken to do as well as the best, so that the other periods still try it.
        hoped = [np.where(net < _NO_STATE, net, low) for net, low in zip(nets, least, strict=True)]
        targets = []
        for place, period in enumerate(self.periods):
            period.estimates.outside[:] = cost + of_others + sum(hoped[:place] + hoped[place + 1 :])
            targets.append(enough - cost - sum(least[:place] + least[place + 1 :]))
        return minima, targets

    def _hoped_of_other_links(self, total: Floats) -> Floats:
        """By link and option. A link with no state in an option yet is taken to do as well there as in its best."""
        has_state = total < _NO_STATE / 2
        hoped = np.where(has_state, total, total.min(axis=1, keepdims=True))
        return self.decisions.of_others(np.where(hoped < _NO_STATE / 2, hoped, 0.0))
