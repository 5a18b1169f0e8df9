"""Figures of results. They are drawn without pyplot, so they need no screen and leave no state behind."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator

from wdnopt.problems.options import CLEAN
from wdnopt.reports.cost_scale import CostScale
from wdnopt.reports.layout import link_paths, positions
from wdnopt.reports.subject import Subject

BLUE, ORANGE, GREY, GREEN, INK = "#1f5fa8", "#c2571a", "#9aa3ad", "#009e73", "#1c2530"


class _NotebookFigure(Figure):
    """A notebook shows a figure that pyplot did not make only if it can draw itself."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=90)


def overview(result: Subject) -> Figure:
    figure = _NotebookFigure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_map(left, result)
    _draw_chart(right, result)
    return figure


def chart(result: Subject) -> Figure:
    """Cost and bound over time, or the front with its bound."""
    figure = Figure(figsize=(6.4, 3.5), layout="constrained")
    _draw_chart(figure.subplots(), result)
    return figure


def png(figure: Figure, dpi: int = 160) -> bytes:
    figure.savefig(data := io.BytesIO(), format="png", dpi=dpi)
    return data.getvalue()


def svg(figure: Figure) -> str:
    with matplotlib.rc_context({"svg.hashsalt": "wdnopt", "svg.fonttype": "none"}):  # the salt makes it repeatable
        figure.savefig(
            text := io.StringIO(), format="svg", dpi=200, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw_chart(axes: Any, result: Subject) -> None:
    (_draw_history if hasattr(result, "cost") else _draw_front)(axes, result)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False)


def _draw_history(axes: Any, result: Any) -> None:
    times = [*(point.seconds for point in result.history), result.seconds]
    for key, label, colour in (("cost", "best verified design", BLUE), ("lower_bound", "proven lower bound", ORANGE)):
        values = np.array([getattr(point, key) for point in (*result.history, result)], dtype=float)
        if np.isfinite(values).any():
            axes.step(times, values, where="post", color=colour, label=label, marker="o", markevery=[-1])
    top = 1.6 * result.cost if result.cost and axes.get_ylim()[1] > 1.6 * result.cost else 1.05 * axes.get_ylim()[1]
    axes.set(xlabel="seconds", xlim=(0, None), ylim=(0, max(top, 1e-9)))
    _label_costs(axes, result)


def _label_costs(axes: Any, result: Subject) -> None:
    axes.set_ylabel(f"cost ({result.currency})" if result.currency else "cost", parse_math=False)
    axes.yaxis.set_major_formatter(EngFormatter())


def _draw_front(axes: Any, result: Any) -> None:
    resilience, price = result._outline().T
    is_costed = result.problem == "front"
    size_of_unit = 1.0 if is_costed else result._display.pressure.size
    price = price / size_of_unit
    written = np.array([bool(point.file) for point in result.points], dtype=bool)
    if result.bounds and len(price):
        levels, least = (result._floor() / [1.0, size_of_unit]).T
        tops = (b.resilience_upper_bound for b in getattr(result, "resilience_bounds", ()) if b.max_azp_m is None)
        levels = levels.clip(resilience[0] - 0.05 * np.ptp(resilience))
        levels = np.append(levels, resilience[-1] if is_costed else min(tops, default=levels[-1]))
        least, bottom = np.append(least, least[-1]), 0.9 * least.min() if is_costed else least.min() - 0.5
        axes.step(levels, least, where="post", color=ORANGE, label="proven: no design lies below")
        axes.fill_between(levels, least, bottom, step="post", color=ORANGE, alpha=0.1, linewidth=0)
    size = 2 if len(price) > 300 or not is_costed else 5
    axes.plot(resilience, price, ".", markersize=size, color=BLUE, label="verified designs", rasterized=True)
    axes.plot(resilience[written], price[written], "o", markerfacecolor="white", color=BLUE, label="written as files")
    axes.set(xlabel="resilience", ylabel=f"average zone pressure ({result._display.pressure.symbol})")
    if is_costed:
        _dress_for_costs(axes, result)


def _dress_for_costs(axes: Any, result: Any) -> None:
    axes.set(xlabel=result._index_name())
    _label_costs(axes, result)
    if not result.points:
        return
    cheapest, knee, dearest = (result.points[at] for at in (0, result.knee, -1))
    axes.plot(knee.resilience, knee.cost, "D", color=BLUE, label="knee")
    scale = CostScale.between(cheapest.cost, dearest.cost)
    lowest = min([cheapest.cost, *(bound.cost_lower_bound for bound in result.bounds)])
    low, high = scale.forward(np.array([max(lowest, (cheapest.cost - scale.shift) / 2), dearest.cost]))
    room = 0.05 * (high - low) or 0.05
    axes.set_yscale("function", functions=(scale.forward, scale.backward))
    axes.set_ylim(*scale.backward(np.array([low - room, high + room])))
    if high - low > 1:  # round figures, of which none crowds the one below
        ticks = [0.0]
        for cost in np.outer(10.0 ** np.arange(16), (1, 2, 3, 5)).flat:
            ticks += [cost] if np.ptp(scale.forward(np.array([ticks[-1], cost]))) > room else []
        axes.yaxis.set_major_locator(FixedLocator(ticks))
    axes.yaxis.set_major_formatter(EngFormatter())


def _draw_map(axes: Any, result: Subject) -> None:
    points = positions(result)
    diameters = np.array([link.diameter_mm for link in result.links])
    colours = [{"added": ORANGE, "sized": BLUE, "unbuilt": "none"}.get(link.role, GREY) for link in result.links]
    colours = [GREEN if link.action == CLEAN else colour for link, colour in zip(result.links, colours, strict=True)]
    widths = 0.4 + 4 * diameters / (diameters.max() or 1) * min(1, 20 / len(diameters) ** 0.5)
    axes.add_collection(LineCollection(link_paths(result, points), linewidths=widths, colors=colours))
    unit = result._display.pressure
    pressure = unit.of(np.array([node.min_pressure_m for node in result.nodes], dtype=float))
    if np.isfinite(pressure).any():
        dots = axes.scatter(*points.T, c=pressure, s=min(30, 3000 / len(points)), cmap="viridis", zorder=3)
        axes.figure.colorbar(dots, label=f"worst pressure ({unit.symbol})", shrink=0.7)
    axes.scatter(*points[[node.kind != "junction" for node in result.nodes]].T, marker="s", color="black", zorder=4)
    axes.set(aspect="equal")
    axes.set_axis_off()
