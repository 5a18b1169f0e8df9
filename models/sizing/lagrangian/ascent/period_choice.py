"""How much goes into one relaxation: which periods, and how many commodities and knots."""

import math
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

import numpy as np

from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.statement.core import Skeleton
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import (
    FIRES_PERIOD,
    INCREMENTS_PERIOD,
    MEANS_PERIOD,
    base_periods,
)
from wdnopt.runtime.run import Run

_MOST_PERIODS, _MOST_CASES, _MOST_BESIDE_INCREMENTS = 3, 6, 4
# A further period adds little to the bound, and makes each step that much slower. So it waits until there is time.
_LINKS_A_SECOND = 8  # links times periods, for each second to spend
_FINE_LINKS_A_SECOND = 2.5  # likewise, up to which the knots are fine
_FLOW_PRICED_LINKS_A_SECOND = 8  # and up to which flow has prices. They make a step about a third slower
_ENTRIES_A_SECOND = 1.5e4  # commodities times links, for each second to spend: that leaves some thousand steps
_LEAST_ENTRIES, _MOST_ENTRIES = 1e5, 1.2e7  # the most takes about 1 GB, and 100 MB as a certificate
_MOST_ENTRIES_A_LINK = 5000  # so that the certificate of 1,000 pipes stays under 50 MB
# The rest of a link's step takes as long as this many commodities do. So fewer would weaken the bound and save little.
_CHEAP_COMMODITIES, _COMMODITIES_A_SECOND = 350, 6
_STEPS_A_SECOND = 50  # what an evaluation budget is taken to be worth


class RankedCases(NamedTuple):
    """Periods of load cases and fires, with the likeliest to bind first."""

    periods: Sequence[int]
    binding_elsewhere: Container[int] = ()  # the fires that nearly fail at another node than their hydrant


class Knots(NamedTuple):
    """How many each price has. With none, flow has no price."""

    of_head: int = tuning.KNOTS
    of_flow: int = tuning.FLOW_KNOTS


def bounding_periods(
    system: System,
    skeleton: Skeleton,
    seconds: float = math.inf,
    ranked: Callable[[list[int]], RankedCases] = RankedCases,
) -> list[int]:
    affordable = max(_LINKS_A_SECOND * seconds / (len(skeleton.links) + 1), 1)
    ordinary = sorted({period for (_, case), period in system.period_of.items() if case is None})
    cases = sorted(set(range(len(system.demand_m3_s))).difference(ordinary))
    fires = set() if system.fires is None else set(system.fires.periods.tolist())
    # A load case is there because it is severe, so one always joins. Many fires are left to their pooled period.
    are_all_pooled = len(cases) == len(fires) >= _MOST_CASES
    case_count = int(min(max(affordable - 1, 0 if are_all_pooled else 1), _MOST_CASES, len(cases)))
    tightest, binding_elsewhere = ranked(cases) if case_count else RankedCases([])
    chosen = list(tightest[:case_count])
    count = int(min(max(affordable - case_count, 1), _MOST_PERIODS))
    if system.volumes is None:
        periods = system.critical_periods(count, ordinary)
    else:  # the first period may join the peak, since only there are the tanks' levels known
        (peak,) = system.critical_periods(1, ordinary)
        periods = [peak, 0, MEANS_PERIOD] if count > 2 and peak != 0 else [peak, MEANS_PERIOD]
    if fires.issubset(chosen):
        return periods + chosen
    if not (bases := base_periods(system)):
        return [*periods, *chosen, FIRES_PERIOD]
    # Increments see each fire's own hydrant. So a fire needs a period only for what it does to other nodes.
    chosen = [period for period in tightest if period not in fires or period in binding_elsewhere]
    periods = [periods[0], *chosen[: min(case_count, _MOST_BESIDE_INCREMENTS)]]
    if set(bases).isdisjoint(periods):
        periods.append(bases[0])
    return [*periods, INCREMENTS_PERIOD]


def knots_for(seconds: float, skeleton: Skeleton, periods: Sequence[int]) -> Knots:
    """With tanks, the bound rests on the mean flows and on branching. Prices of flow would only slow those down."""
    links = len(skeleton.links) * len(periods)
    prices_flow = MEANS_PERIOD not in periods and links <= _FLOW_PRICED_LINKS_A_SECOND * seconds
    return Knots(
        of_head=tuning.FINE_KNOTS if links <= _FINE_LINKS_A_SECOND * seconds else tuning.KNOTS,
        of_flow=tuning.FLOW_KNOTS if prices_flow else 0,
    )


def seconds_of(run: Run) -> float:
    return run.budget / _STEPS_A_SECOND if run.budget else run.seconds_left


def entries_for(seconds: float, skeleton: Skeleton) -> float:
    links = len(skeleton.links)
    wanted = max(_ENTRIES_A_SECOND * seconds, min(_COMMODITIES_A_SECOND * seconds, _CHEAP_COMMODITIES) * links)
    return float(np.clip(min(wanted, _MOST_ENTRIES_A_LINK * links), _LEAST_ENTRIES, _MOST_ENTRIES))
