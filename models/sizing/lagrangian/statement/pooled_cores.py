"""The cores of a relaxation's periods, and the two that pool many periods: a run's mean flows, and all the fires.

Like `core`, this compiles nothing, so that the checker of certificates can use it.
"""

from collections.abc import Sequence

from wdnopt.models.sizing.lagrangian.statement.core import (
    Core,
    CoreInputs,
    period_core,
)
from wdnopt.models.sizing.lagrangian.statement.fires import fires_core
from wdnopt.models.sizing.lagrangian.statement.mean_flows import volume_core

VOLUME_PERIOD = -1  # stands for the mean flows of a whole run
FIRES_PERIOD = -2  # stands for every hydrant's own water, in its own fire. It comes last among a relaxation's periods.


def cores_of(inputs: CoreInputs, periods: Sequence[int]) -> list[Core]:
    """The hanging trees are paid for in the first period. In the others they only need head."""
    pooled = {VOLUME_PERIOD: volume_core, FIRES_PERIOD: fires_core}
    return [
        pooled[period](inputs) if period in pooled else period_core(inputs, period, pays_for_trees=place == 0)
        for place, period in enumerate(periods)
    ]
