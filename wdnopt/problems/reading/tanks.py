"""Reads a [tanks] table."""

from collections.abc import Mapping

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.errors import InputError, listing
from wdnopt.files.network import Network
from wdnopt.files.refusals import tanks_read_as_reservoirs
from wdnopt.files.tables import Reading
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.reading.spec import TanksSpec
from wdnopt.problems.tanks import TankLimits, start_levels_m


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
        tank = network.node_index.get(name)
        if tank is None or not network.is_tank[tank]:
            tanks = listing([network.node_ids[node] for node in np.flatnonzero(network.is_tank)])
            misread = tanks_read_as_reservoirs(network.file)
            raise InputError(
                " ".join([f'{place}: "{name}" is not a tank of {network.name}. Use one of {tanks}.', *misread])
            )
        least_m, greatest_m = network.tank_level_range_m[tank]
        span = f'the level of tank "{name}" runs from {unit.number(least_m, ".3f")} to {unit(greatest_m, ".3f")}'
        if not 0 <= level_m <= greatest_m + TOLERANCE:
            raise InputError(
                f"{place}: {span}, so it cannot be {unit(level_m, 'g')}. "
                "Give the height above the tank's own elevation, in the unit that the key names."
            )
        if level_m < least_m - TOLERANCE:
            reading.warn(f"{place}: {span}, so even an empty tank meets {unit(level_m, 'g')}.")
        levels_m[tank] = level_m
    return levels_m
