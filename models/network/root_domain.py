"""Finite ranges that hold for every acceptable design, before any branching."""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE, PUMP_POWER
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.topology import bridge_flows
from wdnopt.models.network.domain import Domain, equations_of, propagate


class UnboundedError(Exception):
    """The network has no finite ranges that we can prove. The message names the reason."""


def root_domain(system: System, periods: list[int]) -> Domain | None:
    """Return None where interval arithmetic alone shows that no design meets the limits."""
    if system.unmodelled:
        raise UnboundedError(", ".join(system.unmodelled))
    demand = system.demand_m3_s[periods]
    if (demand < 0).any():
        raise UnboundedError("negative demands")
    flow = _flow_ranges(system, demand)
    cut_off = system.may_be_cut_off()
    head = np.array([_head_ranges(system, t, flow[row, :, 0], cut_off[t]) for row, t in enumerate(periods)])
    counts = np.ones(system.decision.max() + 2, dtype=np.int64)
    counts[system.decision] = system.option_count
    domain = Domain(np.arange(system.laws.shape[1]) < counts[:, None], flow, head)
    equations = equations_of(system, periods)
    for _ in range(2):  # the first pass limits the flows into sources, and those limit all others for the second
        if (head[..., 0] > head[..., 1]).any() or propagate(equations, domain) >= 0:
            return None
        most = _greatest_flow(system, demand, flow)[:, None]
        flow[..., 0], flow[..., 1] = np.maximum(flow[..., 0], -most), np.minimum(flow[..., 1], most)
    if not np.isfinite(flow).all():
        raise UnboundedError("constant-power pumps")
    return domain


def _pumps(system: System) -> Ints:
    return np.flatnonzero(system.laws[:, 0, KIND] >= PUMP_CURVE)


def _flow_ranges(system: System, demand: Floats) -> Floats:
    """By period, link, and low or high. A bridge's flow is known but for rounding; the others are unlimited."""
    exact = bridge_flows(system.start, system.end, system.is_source, demand)
    rounding = np.abs(exact) * 1e-12 + 1e-13
    return np.stack([np.fmax(exact - rounding, -np.inf), np.fmin(exact + rounding, np.inf)], axis=-1)


def _head_ranges(system: System, period: int, least_flow: Floats, cut_off: Bools) -> Floats:
    """By node, and low or high.

    Only pumps raise the head. So it peaks at a source or a pump's outlet, and dips at a consumer or a pump's inlet.
    EPANET can give any head to a zone that is cut off. Nothing depends on that head, so the zone's range
    need only hold some head that meets its limits.
    """
    low, high = system.min_head_m[period], system.max_head_m[period]
    greatest = high[system.is_source].max()
    least = min(low[np.isfinite(low)].min(), system.lowest_setting_m)
    boost = 0.0
    for link in _pumps(system):
        law, speed = system.laws[link, 0], system.speed[period, link]
        if law[KIND] == PUMP_POWER and speed > 0 and not least_flow[link] > 0:
            raise UnboundedError("constant-power pumps")
        gain = max(-head_loss(law, max(least_flow[link], 0.0), speed)[0], 0.0)
        if system.is_source[system.start[link]]:
            greatest = max(greatest, high[system.start[link]] + gain)
        else:
            boost += gain
    low_end = np.where(cut_off, high[cut_off].min(initial=least), least) - boost
    high_end = np.where(cut_off, low[cut_off].max(initial=greatest), greatest) + boost
    return np.column_stack([np.maximum(low, low_end), np.minimum(high, high_end)])


def _greatest_flow(system: System, demand: Floats, flow: Floats) -> Floats:
    """Water ends at a consumer or in a source, or circles through a pump or a shut link. No link carries more."""
    into_sources = flow[:, system.is_source[system.end], 1].clip(0).sum(axis=1)
    into_sources += (-flow[:, system.is_source[system.start], 0]).clip(0).sum(axis=1)
    boosters = [link for link in _pumps(system) if not system.is_source[[system.start[link], system.end[link]]].any()]
    circling = flow[:, boosters, 1].clip(0).sum(axis=1) + system.backflow_m3_s[system.may_shut].sum()
    return (demand.sum(axis=1) + into_sources + circling) * (1 + 1e-12) + 1e-13
