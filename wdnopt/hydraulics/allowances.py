"""What EPANET's links may do that the textbook's cannot, and how far that is accepted.

The definition of "accepted" rules out any state beyond these allowances, and the relaxations cover every state
within them. Both read them from here, so that they cannot drift apart.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.network import Network, Pump, ValveKind
from wdnopt.files.units import CFS_M3_S, FOOT_M

CLOSED_RESISTANCE = 1e8 * FOOT_M / CFS_M3_S  # EPANET's closed link loses this many metres for each m3/s
TRICKLE_M3_S = 1e-4 * CFS_M3_S  # no flow to speak of: EPANET's default QTOL, about 0.003 L/s
CUT_OFF_HEAD_M = TRICKLE_M3_S * CLOSED_RESISTANCE  # what it takes to force more than a trickle through a closed link
# Where tanks have end levels, the most water that they may gain beyond their net inflow, summed over tanks and steps,
# as a share of what junctions draw over the run. epanet/tank_balance.py says how EPANET comes to invent it.
INVENTED_WATER_SHARE = 1e-3  # they may lose as much, beyond what overflows
# Likewise the most energy that they may give back beyond what they took, as a head on all that junctions draw.
INVENTED_HEAD_M = 3.0
_SETTING_ALLOWANCE_M = 1e-3


def power_curve(pump: Pump) -> tuple[float, float, float]:
    """The shut-off head, scale and exponent of EPANET's fit: gain = shut-off head - scale * flow ** exponent."""
    flow, head = pump.flow_m3_s, pump.head_m
    if len(flow) == 1:  # EPANET's completion of a one-point curve
        flow = np.array([0.0, flow[0], 2 * flow[0]])
        head = np.array([1.33334 * head[0], head[0], 0.0])
    exponent = np.log((head[0] - head[2]) / (head[0] - head[1])) / np.log(flow[2] / flow[1])
    return head[0], (head[0] - head[1]) / flow[1] ** exponent, exponent


def backflow_m3_s(network: Network) -> Floats:
    """By link, the most water that may pass a check valve or a pump the wrong way."""
    most = np.full(len(network.link_ids), max(network.flow_tolerance_m3_s, TRICKLE_M3_S))
    for link, pump in network.pumps.items():
        own = _pump_backflow_m3_s(pump, network.head_tolerance_m) * max(network.top_setting[link], 1.0)
        most[link] = max(most[link], own)
    return most


def _pump_backflow_m3_s(pump: Pump, head_tolerance_m: float) -> float:
    """EPANET shuts a pump for its lift, not its flow. Until then it follows the curve on into backward flows."""
    if pump.power_m4_s:
        return 0.0
    if pump.is_power_curve:
        _, scale, exponent = power_curve(pump)
        return float((head_tolerance_m / scale) ** (1 / exponent))
    # A table's segment is chosen by the size of the flow and extended to its negative, so a flat one reaches far.
    flow, head = pump.flow_m3_s, pump.head_m
    fall = -np.diff(head) / np.diff(flow)
    backflow = (head[0] + head_tolerance_m - head[:-1] - fall * flow[:-1]) / fall
    first = np.append(0.0, flow[1:-1])
    last = np.append(flow[1:-1], np.inf)
    return float(np.minimum(backflow, last)[backflow >= first].max(initial=0.0))


def valve_gain_m(network: Network) -> Floats:
    """By link, the most head that water can gain in passing a valve.

    Any valve has EPANET's dead band. A pressure breaker holds its drop whichever way the water runs, and the
    first segment of a general purpose valve's curve is extended to zero flow, even into negative losses.
    """
    gain = network.top_setting + network.head_tolerance_m
    for link, (flow, loss) in network.valve_curves.items():
        at_zero = loss[0] - flow[0] * (loss[1] - loss[0]) / (flow[1] - flow[0]) if len(flow) > 1 else 0.0
        gain[link] += max(-at_zero, -loss.min(), 0.0)
    return gain


class Regulation(NamedTuple):
    """By link, what the valves that always keep their setting make sure of."""

    is_one_way: Bools  # pressure-reducing and pressure-sustaining valves shut against reverse flow
    outlet_head_m: Floats  # the most, while water passes; infinite but at pressure-reducing valves
    flow_m3_s: Floats  # the most forwards; infinite but at flow control valves


def regulation(network: Network) -> Regulation:
    kind = np.where(np.isnan(network.fixed_setting), ValveKind.NONE, network.valve_kind)
    held_m = network.elevation_m[network.end] + network.fixed_setting + network.head_tolerance_m + _SETTING_ALLOWANCE_M
    return Regulation(
        np.isin(kind, (ValveKind.PRV, ValveKind.PSV)),
        np.where(kind == ValveKind.PRV, held_m, np.inf),
        np.where(kind == ValveKind.FCV, network.fixed_setting * (1 + 1e-6) + 2 * TRICKLE_M3_S, np.inf),
    )
