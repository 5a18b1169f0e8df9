"""Head-loss laws as rows of numbers, made from a network. `head_loss.py` evaluates them, in m3/s and metres."""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.files.network import HeadLoss, Network, Pump
from wdnopt.files.units import CFS_M3_S, FOOT_M
from wdnopt.hydraulics.allowances import power_curve, valve_gain_m

# A law is a row of numbers: its kind, then these fields, then the points of a tabulated pump curve.
KIND, SCALE, SHAPE, OFFSET, MINOR, POINTS = range(6)
(
    CLOSED,
    POWER_LAW,  # SCALE q^SHAPE + MINOR q^2
    DARCY,  # (f SCALE + MINOR) q^2; SHAPE is the relative roughness and OFFSET viscosity times diameter
    PUMP_CURVE,  # gains OFFSET - SCALE q^SHAPE
    PUMP_POWER,  # gains SCALE / q
    PUMP_TABLE,  # gains by straight lines through SHAPE points, and shuts at OFFSET
    FREE,  # not modelled: passes any flow, and gains at most OFFSET
) = range(7)

# EPANET's constants, which it states in feet.
_HAZEN_WILLIAMS = 4.727 * FOOT_M**4.871 / CFS_M3_S**1.852
_GRAVITY_M_S2 = 32.2 * FOOT_M
_MINOR_LOSS = 0.02517 / FOOT_M
_OPEN_VALVE = 1e-6 * FOOT_M / CFS_M3_S  # the linear resistance of a valve that has no loss coefficient


def link_laws(network: Network, diameter_m: Floats, roughness: Floats) -> Floats:
    """The laws by link, option and field. Both arrays are by link and option; a diameter of 0 is a closed pipe."""
    points = max((len(pump.flow_m3_s) for pump in network.pumps.values() if not pump.is_power_curve), default=0)
    laws = np.zeros((*diameter_m.shape, POINTS + 2 * points))
    pipes = network.is_pipe
    laws[pipes, :, :POINTS] = pipe_laws(
        network, network.length_m[pipes, None], diameter_m[pipes], roughness[pipes], network.minor_loss[pipes, None]
    )
    laws[~pipes, :, KIND] = np.where(network.may_open, FREE, CLOSED)[~pipes, None]
    laws[~pipes, :, OFFSET] = valve_gain_m(network)[~pipes, None]
    for link, pump in network.pumps.items():
        law = pump_law(pump)
        laws[link, :, : len(law)] = law
    return laws


def pipe_laws(network: Network, length_m: Floats, diameter_m: Floats, roughness: Floats, minor_loss: Floats) -> Floats:
    """A law for each entry of `diameter_m`, under the network's formula. The other arrays broadcast against it."""
    laws = np.zeros((*diameter_m.shape, POINTS))
    diameter = np.where(diameter_m > 0, diameter_m, 1.0)
    laws[..., KIND] = POWER_LAW
    laws[..., MINOR] = _MINOR_LOSS * minor_loss / diameter**4
    if network.head_loss == HeadLoss.HAZEN_WILLIAMS:
        laws[..., SCALE] = _HAZEN_WILLIAMS * length_m / roughness**1.852 / diameter**4.871
        laws[..., SHAPE] = 1.852
    elif network.head_loss == HeadLoss.CHEZY_MANNING:
        feet = diameter / FOOT_M
        laws[..., SCALE] = (
            (4 * roughness / (1.49 * np.pi * feet**2)) ** 2 * (feet / 4) ** -1.333 * length_m / CFS_M3_S**2
        )
        laws[..., SHAPE] = 2.0
    else:
        laws[..., KIND] = DARCY
        laws[..., SCALE] = 8 * length_m / (_GRAVITY_M_S2 * np.pi**2 * diameter**5)
        laws[..., SHAPE] = roughness / diameter
        laws[..., OFFSET] = network.viscosity_m2_s * diameter
    laws[diameter_m == 0] = CLOSED
    return laws


def valve_law(network: Network, link: int, coefficient: float) -> list[float]:
    """The law of a valve that does not regulate. A general purpose valve's curve is a table of negative gains."""
    if link in network.valve_curves:
        flow, loss = network.valve_curves[link]
        if len(flow) == 1:
            flow, loss = np.append(0.0, flow), np.append(0.0, loss)
        return [PUMP_TABLE, 0.0, len(flow), 0.0, 0.0, *np.column_stack([flow, -loss]).ravel()]
    if coefficient == 0:
        return [POWER_LAW, _OPEN_VALVE, 1.0, 0.0, 0.0]
    return [POWER_LAW, _MINOR_LOSS * coefficient / network.diameter_m[link] ** 4, 2.0, 0.0, 0.0]


def pump_law(pump: Pump) -> list[float]:
    flow, head = pump.flow_m3_s, pump.head_m
    if pump.power_m4_s:
        return [PUMP_POWER, pump.power_m4_s, 0.0, np.inf, 0.0]
    if not pump.is_power_curve:
        return [PUMP_TABLE, 0.0, len(flow), head[0], 0.0, *np.column_stack([flow, head]).ravel()]
    shut_off, scale, exponent = power_curve(pump)
    return [PUMP_CURVE, scale, exponent, shut_off, 0.0]
