"""Figures of results. They are drawn without pyplot, so they need no screen and leave no state behind."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from wdnopt.problems.options import CLEAN
from wdnopt.reports.layout import link_paths, positions
from wdnopt.reports.report import BLUE, GREEN, GREY, ORANGE
from wdnopt.results.result import Result

ChartDrawer = Callable[[Any], None]  # draws on matplotlib axes


class _NotebookFigure(Figure):
    """A notebook shows a figure that pyplot did not make only if it can draw itself."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=90)


def overview(result: Result, draw_chart: ChartDrawer) -> Figure:
    figure = _NotebookFigure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_map(left, result)
    _draw_dressed(right, draw_chart)
    return figure


def chart(draw_chart: ChartDrawer) -> Figure:
    figure = Figure(figsize=(6.4, 3.5), layout="constrained")
    _draw_dressed(figure.subplots(), draw_chart)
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


def _draw_dressed(axes: Any, draw_chart: ChartDrawer) -> None:
    draw_chart(axes)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False)


def _draw_map(axes: Any, result: Result) -> None:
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
