"""How much goes into one relaxation: which periods, and how many commodities."""

import math

from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.core import VOLUME_PERIOD, Skeleton
from wdnopt.runtime.run import Run

_MOST_PERIODS = 3
# A further period adds little to the bound, and makes each step that much slower. So it waits until there is time.
_LINKS_A_SECOND = 8  # links times periods, for each second to spend
_ENTRIES_A_SECOND = 1.5e4  # commodities times links, for each second to spend: that leaves some thousand steps
_LEAST_ENTRIES, _MOST_ENTRIES = 1e5, 5e6  # the most keeps a certificate of one leaf under its limit
_STEPS_A_SECOND = 50  # what an evaluation budget is taken to be worth


def bounding_periods(system: System, skeleton: Skeleton, seconds: float = math.inf) -> list[int]:
    count = int(min(max(_LINKS_A_SECOND * seconds / (len(skeleton.links) + 1), 1), _MOST_PERIODS))
    if system.volumes is None:
        return system.critical_periods(count)
    # Only in the first period are the tanks' levels known.
    return [*dict.fromkeys([*system.critical_periods(1), 0][: max(count - 1, 1)]), VOLUME_PERIOD]


def seconds_of(run: Run) -> float:
    return run.budget / _STEPS_A_SECOND if run.budget else run.seconds_left


def entries_for(seconds: float) -> float:
    return min(max(_ENTRIES_A_SECOND * seconds, _LEAST_ENTRIES), _MOST_ENTRIES)
