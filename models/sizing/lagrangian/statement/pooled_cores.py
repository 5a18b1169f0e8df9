"""The cores of a relaxation's periods. Besides the system's own, some pool many: a run's means, or all the fires.

Like `core`, this compiles nothing, so that the checker of certificates can use it.
"""

from collections.abc import Sequence

from wdnopt.hydraulics.system import System
from wdnopt.models.ruled_system import RuledSystem
from wdnopt.models.sizing.lagrangian.statement import fires
from wdnopt.models.sizing.lagrangian.statement.core import Core, CoreInputs, period_core
from wdnopt.models.sizing.lagrangian.statement.mean_flows import means_core
from wdnopt.models.sizing.lagrangian.statement.plant import with_known_plant

MEANS_PERIOD = -1  # the mean flows of a whole run
FIRES_PERIOD = -2  # every hydrant's own water, in its own fire, as if nothing else flowed
INCREMENTS_PERIOD = -3  # the same water, on top of the base flows
BASE_PERIOD = -4  # the fires' base state, where no period of the system is that
FIRE_PERIODS = (FIRES_PERIOD, INCREMENTS_PERIOD)  # at most one is used, and it comes last
POOLED_PERIODS = (MEANS_PERIOD, *FIRE_PERIODS)  # their links have no heads


def base_periods(system: System) -> list[int]:
    """Any of these can be the base of the increments. There is none where the fires cannot be taken so."""
    return [*fires.periods_like_the_base(system), BASE_PERIOD] if fires.takes_increments(system) else []


def are_periods_of(system: System, periods: Sequence[int]) -> bool:
    """Whether a relaxation of the system can have these periods, in this order."""
    bases = base_periods(system)
    known = {*range(len(system.demand_m3_s)), *bases}
    if system.volumes is not None:
        known.add(MEANS_PERIOD)
    *others, last = periods or [FIRES_PERIOD]
    if not known.issuperset(others) or next(iter(periods), last) in POOLED_PERIODS:
        return False
    if last == INCREMENTS_PERIOD:
        return not set(bases).isdisjoint(others)
    return last in known or (last == FIRES_PERIOD and system.fires is not None)


def cores_of(inputs: CoreInputs, periods: Sequence[int]) -> list[Core]:
    """The hanging trees are paid for in the first period and in the fires. In the others they only need head.

    Pumps pay for their power in just one: the run's only period, or else its means.
    """
    system = inputs.system
    known = inputs._replace(system=with_known_plant(system, inputs.losses))
    cores: list[Core] = []
    for period in periods:
        if period == MEANS_PERIOD:
            cores.append(means_core(known))
        elif period == FIRES_PERIOD:
            cores.append(fires.fires_core(known))
        elif period == INCREMENTS_PERIOD:
            bases = base_periods(system)
            place = next(place for place, other in enumerate(periods) if other in bases)
            cores.append(fires.increments_core(known, cores[place], place))
        elif period == BASE_PERIOD:
            cores.append(period_core(known._replace(system=fires.with_hydrants_shut(system)), 0, not cores))
        else:
            cores.append(period_core(known, period, pays_for_trees=not cores))
    if isinstance(system, RuledSystem) and system.power_price is not None:
        paying = MEANS_PERIOD if system.only_period is None else system.only_period
        if paying in periods:
            place = periods.index(paying)
            cores[place] = cores[place].with_power_prices(system.power_price[inputs.skeleton.links])
    return cores
