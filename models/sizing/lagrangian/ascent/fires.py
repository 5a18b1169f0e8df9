"""The multipliers of the pooled fires: tolls, weights, and the share of each node's trees that the fires pay for."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.commodities import CommodityAscent
from wdnopt.models.sizing.lagrangian.ascent.one_period import PeriodAscent
from wdnopt.models.sizing.lagrangian.ascent.schedule import Adam, Step
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import add_fires, add_increments
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.periods import PricedIncrements, PricedLoneFires, priced_fires
from wdnopt.models.sizing.lagrangian.subproblems.threads import Part, in_parts


class FireAscent(CommodityAscent):
    """`others` are the ascents of the relaxation's other periods, in their order."""

    priced: PricedLoneFires | PricedIncrements

    def __init__(
        self, core: Core, commodity_of: Ints, start: Multipliers | None, scale: float, others: list[CommodityAscent]
    ) -> None:
        super().__init__(core, commodity_of, scale, 1.0)
        first, base = others[0], others[0 if core.increments is None else core.increments.base]
        assert isinstance(first, PeriodAscent) and isinstance(base, PeriodAscent)
        self._first, self._base = first, base
        if start is None:
            tolls = np.tile(self._toll_unit / 3, (len(core.ends), 2, 1))
            start = self._unpriced(tolls, tuning.FIRST_WEIGHT * self._weight_unit)
            is_dearer = _least_tree_costs(core) > _least_tree_costs(first.core)
            start = start._replace(tree_share=is_dearer.astype(float))
        self._begin(start.completed(core, True).copy())
        self.priced = priced_fires(core, self.commodities, self.multipliers, [other.priced for other in others])
        self._has_trees = bool(core.step_cost.any())
        self._share_adam = Adam(1e-9 * scale)
        self._steps = 0

    def charges(self, threads: int) -> Floats:
        if not isinstance(self.priced, PricedIncrements) or not self._steps:
            return self.priced.charges(threads)
        work = self.priced.earnings.values.size * len(self.paid)
        turns = int(np.clip(work / tuning.EARNINGS_A_STEP, tuning.LEAST_EARNING_TURNS, tuning.MOST_EARNING_TURNS))
        return self.priced.charges(threads, self._steps, turns)

    def step(self, step: Step, options: Ints, threads: int) -> None:
        """`options` are those that the links have chosen. The other periods must have taken their steps."""
        priced = self.priced

        def add_links(part: Part) -> None:
            own = (self.subgradient, part.number, *part.of(len(options)))
            if isinstance(priced, PricedIncrements):
                add_increments(priced.links[part.number], self._base.estimates, *own)
            else:
                add_fires(priced.links, options, *own)

        self._steps += 1
        in_parts(threads, self.route)
        in_parts(threads, add_links)
        _, at = priced.node_minima()
        before_m = self._base.node_head if isinstance(priced, PricedIncrements) else self.multipliers.reference_head
        self._step_weights(step.size, before_m - self.core.step_head[at])
        if self._has_trees:
            dearer = self.core.step_cost[at] - self._first.core.tree_costs_at(self._first.node_head)
            share = self.multipliers.tree_share
            share[:] = (share + tuning.TREE_SHARE_STEP * step.size * self._share_adam.direction(dearer)).clip(0, 1)
        self._update_mean(step)
        in_parts(threads, lambda part: self.step_tolls(step, part))


def _least_tree_costs(core: Core) -> Floats:
    return core.step_cost[core.step_start[1:] - 1]
