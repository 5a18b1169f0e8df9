"""The power that a pump takes, by EPANET's formula (`getenergy` in its hydraul.c)."""

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.files.network import Network, Pump
from wdnopt.files.toolkit import KW_PER_HP
from wdnopt.files.units import HORSEPOWER_M4_S
from wdnopt.hydraulics.laws import pump_law
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.problems.pumps import HOURS_A_YEAR, Energy

LEAST_EFFICIENCY = 0.01  # EPANET takes any lower one as this


def kw_per_m4_s(network: Network) -> float:
    """The power in a flow of 1 m3/s that is lifted by 1 m."""
    return network.specific_gravity * KW_PER_HP / HORSEPOWER_M4_S


def gains_m(pump: Pump, flow_m3_s: Floats, speed: float) -> Floats:
    laws = np.tile(pump_law(pump), (flow_m3_s.size, 1))
    return -losses(laws, flow_m3_s.ravel(), np.full(flow_m3_s.size, speed)).reshape(flow_m3_s.shape)


def efficiencies(pump: Pump, flow_m3_s: Floats, speed: float) -> Floats:
    """As shares of 1. A curve is read at the flow that full speed would give, and corrected for the speed."""
    if not len(pump.efficiency_at_m3_s):
        percent = np.full(flow_m3_s.shape, pump.efficiency_percent[0])
    else:
        at_full_speed = np.interp(flow_m3_s / speed, pump.efficiency_at_m3_s, pump.efficiency_percent)
        percent = percent_at_speed(at_full_speed, speed)
    return np.clip(percent / 100, LEAST_EFFICIENCY, 1.0)


def percent_at_speed(at_full_speed: Floats, speed: float) -> Floats:
    """EPANET's correction of efficiencies, in percent, for a pump's speed."""
    return 100 - (100 - at_full_speed) * speed**-0.1


def best_efficiency(pump: Pump, top_speed: float) -> float:
    """At any flow, and at any speed up to this."""
    return float(efficiencies(pump, np.append(pump.efficiency_at_m3_s, 0.0) * top_speed, top_speed).max())


def powers_m4_s(pump: Pump, flow_m3_s: Floats, speed: float) -> Floats:
    """What it takes at these flows, in the unit of flow times head."""
    return flow_m3_s * np.abs(gains_m(pump, flow_m3_s, speed)) / efficiencies(pump, flow_m3_s, speed)


def least_power_m4_s(pump: Pump, low_m3_s: float, high_m3_s: float, speed: float, cells: int = 64) -> float:
    """It takes no less at any flow within this range.

    The range is cut into cells, in each of which the gain falls and the efficiency is straight. So within a cell the
    flow, the size of the gain and the efficiency are each no better than at one of its ends.
    """
    low_m3_s, high_m3_s = max(low_m3_s, 0.0), max(high_m3_s, 0.0)
    bends = (pump.efficiency_at_m3_s * speed).clip(low_m3_s, high_m3_s)
    flow = np.sort(np.append(np.linspace(low_m3_s, high_m3_s, cells + 1), bends))
    gain, efficiency = gains_m(pump, flow, speed), efficiencies(pump, flow, speed)
    least_gain = np.maximum(gain[1:], -gain[:-1]).clip(0)
    return float((flow[:-1] * least_gain / np.maximum(efficiency[:-1], efficiency[1:])).min())


def step_shares(times_s: Ints) -> Floats:
    """By step of a run, the share of the year that it stands for. A state holds until the next; a lone one all year."""
    return np.diff(times_s, append=times_s[-1]) / times_s[-1] if times_s[-1] else np.ones(1)


def kwh_prices(energy: Energy, network: Network, pump: Pump, times_s: Ints) -> Floats:
    tariff, clock = energy.tariff(pump), network.clock
    return tariff[(times_s + clock.pattern_start_s) // clock.pattern_step_s % len(tariff)]


def costs_of_a_kw(energy: Energy, network: Network, pump: Pump, times_s: Ints) -> Floats:
    """By step of a run, the present worth of each kW that this pump takes in it."""
    return energy.worth * HOURS_A_YEAR * step_shares(times_s) * kwh_prices(energy, network, pump, times_s)
