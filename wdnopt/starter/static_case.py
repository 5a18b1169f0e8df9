"""The offer of a static load case, in which no water is drawn and pressures are at their greatest."""

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.problems.limits import Limits
from wdnopt.problems.scenarios import STATIC_DEMAND_FACTOR, Scenario
from wdnopt.starter.limits import comment, max_pressures
from wdnopt.starter.usual import Usual
from wdnopt.verification.inspection import Inspection, inspect
from wdnopt.verification.warnings.extremes import places_above

_CASE = """\
# [[load_cases]]  # no demand. Switch it on once pipes.csv has pressure ratings, in a column such as PN or rating_{unit}
# name = "static"
# demand_factor = 0
"""
_FULL_TANKS = '# tank_levels = "highest"\n'


def static_case(network: Network, file: InpFile | None, today: Inspection | None, usual: Usual) -> str:
    """Commented lines, or none where EPANET cannot solve that state. `file` holds today's pipes, if they work."""
    unit = usual.units.pressure
    offer = _CASE.format(unit=unit.suffix) + (_FULL_TANKS if network.is_tank.any() else "")
    if file is None or today is None:
        return f"\n{offer}"
    limits = Limits.none(len(network.node_ids))
    case = Scenario(0, limits, "static", demand_factor=STATIC_DEMAND_FACTOR, tank_levels_m=_full_tanks(network))
    static = inspect(file, network, limits, [case])
    if static.verification.faults:
        return ""
    greatest = unit.of(static.greatest_pressure_m)
    over = places_above(np.where(network.is_junction, greatest - max_pressures(today, usual), 0.0), 0)
    if not over:
        return f"\n{offer}"
    places = listing([f"{network.node_ids[node]} ({greatest[node]:.1f} {unit.symbol})" for node in over])
    remark = comment(f"With no demand, these nodes exceed their maximum pressure today, so raise it first: {places}.")
    return f"\n{remark}{offer}"


def _full_tanks(network: Network) -> tuple[tuple[int, float], ...]:
    return tuple(
        (tank, float(network.tank_level_range_m[tank, 1])) for tank in np.flatnonzero(network.is_tank).tolist()
    )
