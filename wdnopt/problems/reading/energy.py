"""Reads [energy], and refuses a problem in which energy has no sound price."""

from collections.abc import Iterator, Sequence

import numpy as np

from wdnopt.errors import InputError, named
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.problems.pumps import Energy, PumpChoice
from wdnopt.problems.reading.pumps import check_efficiency
from wdnopt.problems.reading.spec import EnergySpec
from wdnopt.problems.study import Criterion
from wdnopt.problems.tanks import TankLimits


def read_energy(
    spec: EnergySpec | None, network: Network, tanks: TankLimits, choices: Sequence[PumpChoice], reading: Reading
) -> Energy | None:
    """None where there is no energy to price."""
    place = f"{reading.name}, energy"
    if spec is None:
        if choices:
            reading.warn("Pumps are chosen by their price alone, whatever energy they use. To count it, add [energy].")
        return None
    if spec.discount_rate >= 1:
        raise InputError(
            f"{place}.discount_rate: {spec.discount_rate:g} would be {spec.discount_rate:.0%} a year. "
            f"Give it as a share, such as {spec.discount_rate / 100:g}."
        )
    if not network.pumps:
        reading.warn(f"[energy] has no effect, since {network.name} has no pumps.")
        return None
    _check_tanks(network, tanks, place, reading)
    if spec.price_per_kwh is None:
        _check_tariffs(network, place, reading)
    replaced = {choice.pump for choice in choices if all(option.efficiency for option in choice.options)}
    for link, pump in network.pumps.items():
        if network.link_ids[link] not in replaced:
            check_efficiency(pump.efficiency_percent.tolist(), f"{network.name}, pump {network.link_ids[link]}")
    return Energy(spec.years, spec.discount_rate, spec.price_per_kwh)


def _check_tanks(network: Network, tanks: TankLimits, place: str, reading: Reading) -> None:
    free = [network.node_ids[tank] for tank in np.flatnonzero(network.is_tank & np.isinf(tanks.end_level_m))]
    if free and network.duration_s:
        raise InputError(
            f"{place}: there is no end level for {named('tank', free)}, so the cheapest design would live on stored "
            "water that no pump has paid for. Add [tanks] with recover = true, or give each tank an end_level_m."
        )
    if free:
        reading.warn(
            f"The single period of {network.name} is taken to run all year, and no energy is counted for refilling "
            f"{named('tank', free)}. Set a Duration in its [TIMES], and add [tanks] with recover = true."
        )


def _check_tariffs(network: Network, place: str, reading: Reading) -> None:
    if unpriced := [network.link_ids[link] for link, pump in network.pumps.items() if not pump.tariff.any()]:
        raise InputError(
            f'{place}: the key "price_per_kwh" is missing, and {network.name} has no price for '
            f"{named('pump', unpriced)}. Add that key, or a Global Price under the network's [ENERGY]."
        )
    if negative := [network.link_ids[link] for link, pump in network.pumps.items() if pump.tariff.min() < 0]:
        raise InputError(
            f"{place}: the tariff of {named('pump', negative)} is below zero at times, which would pay for wasting "
            "energy. Correct its pattern, or add the key price_per_kwh."
        )
    if network.demand_charge:
        reading.warn(f"The Demand Charge of {network.name} is not counted. Only the price of each kWh is.")


def energy_criteria(energy: Energy | None) -> Iterator[Criterion]:
    if energy is not None:
        price = "the network's own tariffs" if energy.price_per_kwh is None else f"{energy.price_per_kwh:g} for a kWh"
        yield Criterion(
            "Energy",
            f"The simulated run is taken to repeat all year, at {price}. The cost counts {energy.years} years of that, "
            f"discounted at {100 * energy.discount_rate:g}% a year, which is {energy.worth:.2f} times one year's bill.",
        )
