"""How much goes into one relaxation: which periods, and how many commodities."""

from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.core import VOLUME_PERIOD, Skeleton
from wdnopt.runtime.run import Run

_MOST_PERIODS = 3
_ENTRIES_A_SECOND = 1.5e4  # commodities times links, for each second to spend: that leaves some thousand steps
_LEAST_ENTRIES, _MOST_ENTRIES = 1e5, 5e6  # the most keeps a certificate of one leaf under its limit
_STEPS_A_SECOND = 50  # what an evaluation budget is taken to be worth


def bounding_periods(system: System, skeleton: Skeleton) -> list[int]:
    if system.volumes is not None:
        return [*system.critical_periods(1), VOLUME_PERIOD]
    return system.critical_periods(_MOST_PERIODS)


def entries_for(run: Run) -> float:
    seconds = run.budget / _STEPS_A_SECOND if run.budget else run.seconds_left
    return min(max(_ENTRIES_A_SECOND * seconds, _LEAST_ENTRIES), _MOST_ENTRIES)
