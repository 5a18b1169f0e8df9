"""Proofs of infeasibility that take no solver and name what is to blame."""

import numpy as np

from wdnopt.errors import listing
from wdnopt.files.network import Network
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import KIND, OFFSET, PUMP_CURVE, PUMP_TABLE
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.topology import bridge_flows


def quick_proof(network: Network, system: System) -> str | None:
    """Say why no design can meet the (tolerant) system's limits, or None if these checks cannot tell."""
    return _head_above_sources(network, system.without_cut_off_zones()) or _too_much_flow(network, system)


def _head_above_sources(network: Network, system: System) -> str | None:
    lifts = system.laws[:, 0, KIND] >= PUMP_CURVE
    if (system.laws[lifts, 0, KIND] == PUMP_TABLE).any():
        return None  # a tabulated curve can be followed above its first point
    gains = np.where(system.speed[:, lifts] > 0, system.laws[lifts, 0, OFFSET], 0.0) * system.speed[:, lifts] ** 2
    top = system.max_head_m[:, system.is_source].max(axis=1) + gains.sum(axis=1)
    top[system.may_inject.any(axis=1)] = np.inf  # injected water can stand higher than any source
    excess = np.where(system.is_source, -np.inf, system.min_head_m - top[:, None])
    period, node = np.unravel_index(excess.argmax(), excess.shape)
    if not excess[period, node] > 0:
        return None
    others = [network.node_ids[other] for other in np.flatnonzero(excess.max(axis=0) > 0) if other != node]
    return (
        f"Node {network.node_ids[node]} needs a head of {system.min_head_m[period, node]:.2f} m, but no source "
        f"gives more than {top[period]:.2f} m. " + f"The same holds for {listing(others)}. " * bool(others)
    ) + "Lower the minimum pressure, or check the elevations."


def _too_much_flow(network: Network, system: System) -> str | None:
    if system.unmodelled or np.isinf(system.max_flow_m3_s).all():
        return None
    flow = np.abs(bridge_flows(system.start, system.end, system.is_source, system.demand_m3_s))
    is_built = np.isfinite(system.area_m2)
    most = np.where(is_built, system.max_flow_m3_s, TRICKLE_M3_S).max(axis=2)[system.limit_set]
    for period, at in np.argwhere((flow > most) & is_built.any(axis=1))[:1]:
        velocity = flow[period, at] / system.area_m2[at, is_built[at]].max()
        return (
            f"Pipe {network.link_ids[at]} alone must carry {1000 * flow[period, at]:.2f} L/s, which is "
            f"{velocity:.2f} m/s in its largest size. Raise the limit on pipes, or list a larger size."
        )
    return None
