"""Reads a [tanks] table, and the levels that a load case gives its tanks."""

from collections.abc import Mapping

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.errors import InputError, listing, named
from wdnopt.files.display_units import SI, Unit
from wdnopt.files.network import Network
from wdnopt.files.refusals import tanks_read_as_reservoirs
from wdnopt.files.tables import Reading
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.reading.spec import CaseSpec, TanksSpec
from wdnopt.problems.scenarios import TankLevels
from wdnopt.problems.tanks import TankLimits, start_levels_m

_LAST_WATER_M = 1e-3  # a load case leaves a tank so much above its minimum level, at which EPANET would shut it


def read_tanks(spec: TanksSpec, network: Network, place: str, reading: Reading) -> TankLimits:
    if not (spec.recover or spec.end_level_m or spec.min_level_m):
        return TankLimits.none(len(network.node_ids))
    misread = " ".join(tanks_read_as_reservoirs(network.file))
    if not network.is_tank.any():
        raise InputError(f"{place}: {misread or f'{network.name} has no tanks. Remove these limits.'}")
    if network.duration_s == 0:
        raise InputError(
            f"{place}: {network.name} has a single period, in which no level changes. "
            "Set a Duration in its [TIMES], or remove these limits."
        )
    start_m = start_levels_m(network)
    level = reading.units.level
    end_m = _levels(spec.end_level_m, network, f"{place}.end_level_{level.suffix}", reading)
    reserve_m = _levels(spec.min_level_m, network, f"{place}.min_level_{level.suffix}", reading)
    for tank in np.flatnonzero(reserve_m > start_m + TOLERANCE):
        raise InputError(
            f'{place}.min_level_{level.suffix}: tank "{network.node_ids[tank]}" starts at '
            f"{level(start_m[tank], '.3f')}, below its reserve of {level(reserve_m[tank], 'g')}. "
            f"Lower the reserve, or raise the tank's initial level in {network.name}."
        )
    return TankLimits(np.where(np.isinf(end_m) & spec.recover, start_m, end_m), reserve_m)


def _levels(by_name: Mapping[str, float], network: Network, place: str, reading: Reading) -> Floats:
    levels_m = np.full(len(network.node_ids), -np.inf)
    unit = reading.units.level
    for name, level_m in by_name.items():
        tank = _tank(name, network, place)
        least_m, greatest_m = network.tank_level_range_m[tank]
        if not 0 <= level_m <= greatest_m + TOLERANCE:
            raise _out_of_range(tank, level_m, network, place, unit)
        if level_m < least_m - TOLERANCE:
            reading.warn(f"{place}: {_span(tank, network, unit)}, so even an empty tank meets {unit(level_m, 'g')}.")
        levels_m[tank] = level_m
    return levels_m


def read_case_levels(case: CaseSpec, tanks: TanksSpec, network: Network, place: str, reading: Reading) -> TankLevels:
    """A tank at its lowest is at its reserve, or else at its minimum level, and still gives water.

    A tank at its highest is full, and takes no more.
    """
    stated = case.tank_levels or case.tank_levels_m
    if not stated:
        return ()
    if case.tank_levels and case.tank_levels_m:
        raise InputError(f"{place}: two keys give the tanks' levels. Keep one of them.")
    place = f"{place}.tank_levels"
    if not network.is_tank.any():
        misread = " ".join(tanks_read_as_reservoirs(network.file))
        raise InputError(f"{place}: {misread or f'{network.name} has no tanks. Remove this key.'}")
    if isinstance(stated, str):
        stated = {network.node_ids[tank]: stated for tank in np.flatnonzero(network.is_tank)}
    if case.tank_levels and reading.units is not SI and not all(isinstance(level, str) for level in stated.values()):
        raise InputError(
            f"{place}: these levels name no unit, and the study is in {reading.units.name} units. "
            "Rename the key to tank_levels_ft or tank_levels_m."
        )
    levels_m = {}
    for name, level in stated.items():
        tank = _tank(name, network, place)
        least_m, greatest_m = network.tank_level_range_m[tank].tolist()
        if isinstance(level, str):
            level_m = greatest_m if level == "highest" else tanks.min_level_m.get(name, least_m)
        elif least_m - TOLERANCE <= level <= greatest_m + TOLERANCE:
            level_m = level
        else:
            raise _out_of_range(tank, level, network, place, reading.units.level)
        level_m = max(level_m, least_m + _LAST_WATER_M)
        levels_m[tank] = greatest_m if level_m > greatest_m - TOLERANCE else level_m
    _warn_of_rules({network.node_ids[tank] for tank in levels_m}, network, reading)
    return tuple(sorted(levels_m.items()))


def _warn_of_rules(tanks: set[str], network: Network, reading: Reading) -> None:
    """EPANET looks at its rules only between steps, so none of them sees a level that a load case sets."""
    clauses = (tokens for _, tokens in network.file.records("RULES"))
    tested = {tokens[2].strip('"') for tokens in clauses if len(tokens) > 2 and tokens[1].upper() in ("TANK", "NODE")}
    if names := sorted(tanks & tested):
        reading.warn(
            f"The rules of {network.name} on {named('tank', names)} do not act on tank_levels. Their links stay as the "
            "run has them at that time. Name a pump under closed to have it off, or use [CONTROLS], which do act."
        )


def _tank(name: str, network: Network, place: str) -> int:
    tank = network.node_index.get(name)
    if tank is None or not network.is_tank[tank]:
        tanks = listing([network.node_ids[node] for node in np.flatnonzero(network.is_tank)])
        misread = tanks_read_as_reservoirs(network.file)
        raise InputError(
            " ".join([f'{place}: "{name}" is not a tank of {network.name}. Use one of {tanks}.', *misread])
        )
    return tank


def _span(tank: int, network: Network, unit: Unit) -> str:
    least_m, greatest_m = network.tank_level_range_m[tank]
    name = network.node_ids[tank]
    return f'the level of tank "{name}" runs from {unit.number(least_m, ".3f")} to {unit(greatest_m, ".3f")}'


def _out_of_range(tank: int, level_m: float, network: Network, place: str, unit: Unit) -> InputError:
    return InputError(
        f"{place}: {_span(tank, network, unit)}, so it cannot be {unit(level_m, 'g')}. "
        "Give the height above the tank's own elevation, in the unit that the key names."
    )
