"""The steps of the pooled fires' multipliers. They have tolls and weights, but no prices of head or water."""

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.commodities import CommodityAscent
from wdnopt.models.sizing.lagrangian.ascent.schedule import Step
from wdnopt.models.sizing.lagrangian.ascent.subgradient_kernel import add_fires
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.subproblems.dual import PricedFires
from wdnopt.models.sizing.lagrangian.subproblems.threads import in_parts


class FireAscent(CommodityAscent):
    def __init__(self, core: Core, commodity_of: Ints, start: Multipliers | None, scale: float) -> None:
        super().__init__(core, commodity_of, scale, 1.0)
        if start is None:
            tolls = np.tile(self._toll_unit / 3, (len(core.ends), 2, 1))
            weights = tuning.FIRST_WEIGHT * self._weight_unit
            unpriced = np.zeros(core.head.shape)
            start = Multipliers(tolls, weights, self._reference_head, core.head, unpriced[core.ends], unpriced)
        self._begin(start.copy())
        self.priced = PricedFires(core, self.commodities, self.multipliers)

    def step(self, step: Step, options: Ints, threads: int) -> None:
        """`options` are those that the links have chosen."""
        links = self.priced.links
        in_parts(threads, self.route)
        in_parts(threads, lambda part: add_fires(links, options, self.subgradient, part.number, *part.of(len(options))))
        self._step_weights(step.size, self.core.head[:, 0])
        self._update_mean(step)
        in_parts(threads, lambda part: self.step_tolls(step, part))
