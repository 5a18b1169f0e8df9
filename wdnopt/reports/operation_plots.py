"""Small charts of tanks and pumps, as SVG. Ids stay out of them, and go into the page as captions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator, StrMethodFormatter

from wdnopt.files.display_units import DisplayUnits
from wdnopt.reports.plots import svg
from wdnopt.reports.report import BLUE, GREY, INK, ORANGE
from wdnopt.results.rows.operation import Operation, PumpSeries, TankSeries, duties

_MOST_TANKS, _MOST_PUMPS = 9, 6  # each chart takes time to draw; the tables have them all
_TICK_HOURS = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 672, 2688)
_MOST_TICKS = 7


def tank_charts(after: Operation | None, before: Operation | None, units: DisplayUnits) -> dict[str, str]:
    """By id, for the tanks that come nearest to empty."""
    if after is None or len(after.times_s) < 2:
        return {}

    def least_share(at: int) -> float:
        tank = after.tanks[at]
        return (min(tank.level_m) - tank.empty_level_m) / (tank.full_level_m - tank.empty_level_m or 1.0)

    charts = {}
    for at in sorted(sorted(range(len(after.tanks)), key=least_share)[:_MOST_TANKS]):
        axes = _axes_over_time(after, f"level ({units.level.symbol})")
        for run, style in _styled(after, before):
            axes.plot(_hours(run), units.level.of(np.array(run.tanks[at].level_m)), **style)
        _draw_limits(axes, after.tanks[at], _hours(after)[-1], units)
        charts[after.tanks[at].id] = svg(axes.figure)
    return charts


def pump_charts(after: Operation | None, before: Operation | None, units: DisplayUnits) -> dict[str, dict[str, str]]:
    """By id and then by what they show, for the pumps that deliver most."""
    if after is None:
        return {}
    delivered = {at: duty.hours * np.mean(duty.flows_l_s) for at, duty in enumerate(duties(after)) if duty.flows_l_s}
    charts: dict[str, dict[str, str]] = {}
    for at in sorted(sorted(delivered, key=lambda at: -delivered[at])[:_MOST_PUMPS]):
        own = charts[after.pumps[at].id] = {}
        if len(after.times_s) > 1:
            axes = _axes_over_time(after, f"flow ({units.flow.symbol})")
            for run, style in _styled(after, before):
                axes.step(_hours(run), units.flow.of(np.array(run.pumps[at].flow_l_s)), where="post", **style)
            axes.set_ylim(bottom=0)
            own["flow over time"] = svg(axes.figure)
        runs = [(run.pumps[at], style["color"]) for run, style in _styled(after, before)]
        own["operating points"] = _operating_points(runs, units)
    return charts


def _operating_points(runs: list[tuple[PumpSeries, str]], units: DisplayUnits) -> str:
    axes = _axes(f"flow ({units.flow.symbol})", f"head ({units.level.symbol})")
    scale = np.array([units.flow.size, units.level.size])
    axes.plot(*(np.array(runs[-1][0].curve).reshape(-1, 2) / scale).T, ":", color=INK, linewidth=1)
    for pump, colour in runs:
        if pump.curve and not _lies_on(pump.curve, runs[-1][0].curve):  # it has been replaced
            axes.plot(*(np.array(pump.curve) / scale).T, ":", color=colour, linewidth=1)
        points = np.array([point for point in zip(pump.flow_l_s, pump.head_m, strict=True) if point[0]]).reshape(-1, 2)
        # Points that would cover each other are drawn once.
        _, distinct = np.unique(
            (100 * points / np.abs(points).max(axis=0, initial=1e-9)).round(), return_index=True, axis=0
        )
        size = 8 if colour == GREY else 5
        axes.plot(*(points[distinct] / scale).T, "o", color=colour, markersize=size, markeredgewidth=0, clip_on=False)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set(xlim=(0, None), ylim=(min(axes.dataLim.y0, 0), None))
    return svg(axes.figure)


def _lies_on(curve: Sequence[tuple[float, float]], other: Sequence[tuple[float, float]]) -> bool:
    """Within a few percent of the head, where both have flows."""
    (flow, head), (other_flow, other_head) = np.array(curve).T, np.array(other or curve).T
    on_other = np.interp(flow, other_flow, other_head, np.nan, np.nan)
    return not (np.abs(head - on_other) > 0.03 * head.max()).any()


def _draw_limits(axes: Any, tank: TankSeries, last_hour: float, units: DisplayUnits) -> None:
    level = units.level.of
    if tank.min_level_m is not None:
        axes.axhline(level(tank.min_level_m), color=ORANGE, linestyle="--", linewidth=1)
    if tank.end_level_m is not None:
        axes.plot(last_hour, level(tank.end_level_m), "<", color=ORANGE, clip_on=False)
    padding_m = 0.03 * (tank.full_level_m - tank.empty_level_m) or 0.1
    axes.set_ylim(level(tank.empty_level_m - padding_m), level(tank.full_level_m + padding_m))


def _styled(after: Operation, before: Operation | None) -> list[tuple[Operation, dict[str, Any]]]:
    """In the order of drawing."""
    earlier = [(before, {"color": GREY, "linewidth": 1.0})] if before else []
    return [*earlier, (after, {"color": BLUE, "linewidth": 1.4})]


def _hours(run: Operation) -> list[float]:
    return [time_s / 3600 for time_s in run.times_s]


def _axes_over_time(run: Operation, label: str) -> Any:
    axes = _axes("hours", label)
    last = _hours(run)[-1]
    step = next((step for step in _TICK_HOURS if last <= _MOST_TICKS * step), last / _MOST_TICKS)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.set_xlim(0, last)
    return axes


def _axes(x_label: str, y_label: str) -> Any:
    axes = Figure(figsize=(3.5, 2.1)).add_axes((0.235, 0.21, 0.7, 0.76))
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes
