"""A system that also knows what ratings and rules of building say of its options, and what energy costs."""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.system import System
from wdnopt.problems.buildable import BuildingRules


@dataclass(frozen=True, eq=False, kw_only=True)
class RuledSystem(System):
    """Leaving any of this out is a relaxation. So a certificate's fingerprint does not cover it."""

    rules: BuildingRules
    is_ruled_out: Bools  # [decision, option] its rating is below a pressure that is certain
    folds_every_tree: bool = False  # as the first certificates did, even where that parts the links of one decision
    power_price: Floats | None = None  # [link, option] see `PumpEnergy.power_prices`; None where no pump has one
    only_period: int | None = None  # that of a run of one period, which pays that price. Otherwise the means do


def allowed_options(system: System) -> Bools:
    """By decision and option, what a design may take. The last row, that of decision -1, serves the other links."""
    counts = np.ones(system.decision.max() + 2, dtype=np.int64)
    counts[system.decision] = system.option_count
    allowed = np.arange(system.laws.shape[1]) < counts[:, None]
    if isinstance(system, RuledSystem):
        allowed[:-1] &= ~system.is_ruled_out
    return allowed
