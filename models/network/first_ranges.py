"""The ranges that hold for every acceptable design, before any interval arithmetic. Nothing here compiles."""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.laws import KIND, PUMP_CURVE, PUMP_POWER
from wdnopt.hydraulics.plain_losses import greatest_gains
from wdnopt.hydraulics.system import System
from wdnopt.models.ruled_system import allowed_options
from wdnopt.topology import bridge_flows


class UnboundedError(Exception):
    """The network has no finite ranges that we can prove. The message names the reason."""


def first_ranges(system: System, periods: list[int]) -> tuple[Bools, Floats, Floats]:
    """The options, flows and heads of a `Domain`. Flows in loops are unlimited."""
    if system.unmodelled:
        raise UnboundedError(", ".join(system.unmodelled))
    demand = system.demand_m3_s[periods]
    if (demand < 0).any():
        raise UnboundedError("negative demands")
    flow = _flow_ranges(system, demand)
    cut_off = system.may_be_cut_off()
    head = np.array([_head_ranges(system, t, flow[row, :, 0], cut_off[t]) for row, t in enumerate(periods)])
    return allowed_options(system), flow, head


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
        speed = system.speed[period, [link]]
        if system.laws[link, 0, KIND] == PUMP_POWER and speed[0] > 0 and not least_flow[link] > 0:
            raise UnboundedError("constant-power pumps")
        gain = greatest_gains(system.laws[[link]], least_flow[[link]].clip(0), speed)[0]
        if system.is_source[system.start[link]]:
            greatest = max(greatest, high[system.start[link]] + gain)
        else:
            boost += gain
    low_end = np.where(cut_off, high[cut_off].min(initial=least), least) - boost
    high_end = np.where(cut_off, low[cut_off].max(initial=greatest), greatest) + boost
    return np.column_stack([np.maximum(low, low_end), np.minimum(high, high_end)])


def limit_total_flow(system: System, demand: Floats, flow: Floats) -> None:
    """Water ends at a consumer or in a source, or circles through a pump or a shut link. No link carries more."""
    into_sources = flow[:, system.is_source[system.end], 1].clip(0).sum(axis=1)
    into_sources += (-flow[:, system.is_source[system.start], 0]).clip(0).sum(axis=1)
    boosters = [link for link in _pumps(system) if not system.is_source[[system.start[link], system.end[link]]].any()]
    circling = flow[:, boosters, 1].clip(0).sum(axis=1) + system.backflow_m3_s[system.may_shut].sum()
    most = (demand.sum(axis=1) + into_sources + circling)[:, None] * (1 + 1e-12) + 1e-13
    flow[..., 0], flow[..., 1] = np.maximum(flow[..., 0], -most), np.minimum(flow[..., 1], most)
