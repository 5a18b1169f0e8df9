"""How much goes into one relaxation: which periods, and how many commodities."""

import math

from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.core import VOLUME_PERIOD, Skeleton
from wdnopt.runtime.run import Run

_MOST_PERIODS = 3
# A further period adds little to the bound, and makes each step that much slower. So it waits until there is time.
_LINKS_A_SECOND = 8  # links times periods, for each second to spend
_ENTRIES_A_SECOND = 1.5e4  # commodities times links, for each second to spend: that leaves some thousand steps
_LEAST_ENTRIES, _MOST_ENTRIES = 1e5, 1.2e7  # the most takes about 1 GB, and 100 MB as a certificate
# The rest of a link's step takes as long as this many commodities do. So fewer would weaken the bound and save little.
_CHEAP_COMMODITIES, _COMMODITIES_A_SECOND = 350, 6
_STEPS_A_SECOND = 50  # what an evaluation budget is taken to be worth


def bounding_periods(system: System, skeleton: Skeleton, seconds: float = math.inf) -> list[int]:
    count = int(min(max(_LINKS_A_SECOND * seconds / (len(skeleton.links) + 1), 1), _MOST_PERIODS))
    if system.volumes is None:
        return system.critical_periods(count)
    # Only in the first period are the tanks' levels known.
    return [*dict.fromkeys([*system.critical_periods(1), 0][: max(count - 1, 1)]), VOLUME_PERIOD]


def seconds_of(run: Run) -> float:
    return run.budget / _STEPS_A_SECOND if run.budget else run.seconds_left


def entries_for(seconds: float, skeleton: Skeleton) -> float:
    cheap = min(_COMMODITIES_A_SECOND * seconds, _CHEAP_COMMODITIES) * len(skeleton.links)
    return min(max(_ENTRIES_A_SECOND * seconds, cheap, _LEAST_ENTRIES), _MOST_ENTRIES)
