"""The pumps' energy in the Pyomo formulations: exact in the nonlinear ones, and from below in the linear ones.

Each piece of a running pump has a variable `power`. Pieces are cut where the efficiency bends, so that it is straight
within each. docs/reference/python.md lists the components.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.arrays import Floats, Ints
from wdnopt.files.network import Pump
from wdnopt.hydraulics.newton.valves import FrozenSystem
from wdnopt.hydraulics.pump_power import (
    LEAST_EFFICIENCY,
    costs_of_a_kw,
    efficiencies,
    kw_per_m4_s,
    least_power_m4_s,
    percent_at_speed,
)
from wdnopt.hydraulics.system import System
from wdnopt.models.network.formulations import Formulation
from wdnopt.models.network.network_model import LITRES
from wdnopt.models.network.vertex_lp import Pieces
from wdnopt.models.sizing.energy import SOLVED_SHARE, PricedPump, has_certain_steps, priced_pumps
from wdnopt.problems.scenarios import ScenarioKey
from wdnopt.problems.sizing import SizingProblem

_LINEAR_PARTS = 8  # of a pump's range of flows. Its power is concave, so a line under it needs a short piece
_CELLS = 16  # in which a piece's power is bounded from below


def cut_at_bends(problem: SizingProblem, system: System, pieces: Pieces) -> tuple[Pieces, Ints]:
    """Return the new pieces, and for each the one that it comes from."""
    inner: dict[int, set[float]] = {}
    for piece, pump, own, speed in _running(problem, system, pieces):
        low, high = pieces.low[piece], pieces.high[piece]
        flows = _bends_m3_s(own, speed) / pump.share
        if system.is_tolerant and high - low > 1e-3 * high:
            flows = np.append(flows, np.linspace(low, high, _LINEAR_PARTS + 1))
        inner.setdefault(piece, set()).update(flows[(low < flows) & (flows < high)].tolist())
    if not inner:
        return pieces, np.arange(len(pieces.block))
    parts = [
        (piece, low, high)
        for piece in range(len(pieces.block))
        for low, high in pairwise([pieces.low[piece], *sorted(inner.get(piece, ())), pieces.high[piece]])
    ]
    origin, low, high = map(np.array, zip(*parts, strict=True))
    return Pieces._make(column[origin] for column in pieces)._replace(low=low, high=high), origin


def add_energy(formulation: Formulation, problem: SizingProblem, keys: list[ScenarioKey]) -> None:
    """`keys` is by period."""
    model, system, pieces = formulation.model, formulation.system, formulation.pieces
    if problem.energy is None:
        return
    if isinstance(system, FrozenSystem):
        steps = {time_s: period for period, (time_s, name) in enumerate(keys) if name is None}
    elif has_certain_steps(problem):
        steps = {time_s: system.period_of[time_s, None] for time_s in problem.network.periods.time_s.tolist()}
    else:
        model.doc += "; energy is left out, since tanks or controls decide how long each state lasts"
        return
    network = problem.network
    price = {}
    for pump in priced_pumps(problem, system):
        by_step = costs_of_a_kw(problem.energy, network, pump.options[0], np.array(list(steps)))
        price[pump.name] = np.bincount(list(steps.values()), by_step, len(keys))
    paid = {
        (pump.name, piece): (pump, own, speed, price[pump.name][pieces.block[piece] // len(system.start)])
        for piece, pump, own, speed in _running(problem, system, pieces)
    }
    paid = {key: row for key, row in paid.items() if row[-1]}
    model.power = pyo.Var(list(paid), domain=pyo.NonNegativeReals)

    @model.Constraint(list(paid), [1] if system.is_tolerant else [1, -1])
    def power_by_curve(m: Any, name: str, piece: int, sign: int) -> Any:
        """In kW. EPANET counts the size of a pump's gain, even where that is negative."""
        pump, own, speed, _ = paid[name, piece]
        low, high = pump.share * pieces.low[piece], pump.share * pieces.high[piece]
        flow = pump.share * m.flow[piece] / LITRES
        beyond_low = flow - low * m.in_use[piece]
        if system.is_tolerant:
            at_low, slope = _line_under_power(own, low, high, speed)
            on_line = at_low * m.in_use[piece] + slope * beyond_low
            return m.power[name, piece] >= SOLVED_SHARE * kw_per_m4_s(network) * on_line
        first, last = efficiencies(own, np.array([low, high]), speed).tolist()
        efficiency = first + (last - first) / max(high - low, 1e-12) * beyond_low if first != last else first
        return m.power[name, piece] * efficiency >= -sign * kw_per_m4_s(network) * flow * m.loss[piece]

    model.cost_of_energy = pyo.Expression(expr=sum(row[-1] * model.power[key] for key, row in paid.items()))
    model.cost.expr += model.cost_of_energy


def power_values(formulation: Formulation, problem: SizingProblem, state: Any) -> dict[tuple[str, int], float]:
    """By index of `power`, its value at the flows and losses that `state` holds."""
    values = {}
    for piece, pump, own, speed in _running(problem, formulation.system, formulation.pieces):
        flow_m3_s = pump.share * state.flow[piece].value / LITRES
        efficiency = efficiencies(own, np.array([flow_m3_s]), speed)[0]
        values[pump.name, piece] = kw_per_m4_s(problem.network) * flow_m3_s * abs(state.loss[piece].value) / efficiency
    return values


def _running(problem: SizingProblem, system: System, pieces: Pieces) -> Iterator[tuple[int, PricedPump, Pump, float]]:
    """Each piece in which a pump follows its curve, with that pump, the option that it then is, and its speed."""
    period_of, link_of = np.divmod(pieces.block, len(system.start))
    for pump in priced_pumps(problem, system):
        for piece in np.flatnonzero(link_of == pump.link).tolist():
            if math.isnan(pieces.least_loss[piece]):
                speed = float(system.speed[period_of[piece], pump.link])
                yield piece, pump, pump.options[pieces.option[piece]], speed


def _bends_m3_s(pump: Pump, speed: float) -> Floats:
    """The points of its efficiency curve, and where that crosses the least efficiency that EPANET counts."""
    if len(pump.efficiency_at_m3_s) < 2:
        return np.zeros(0)
    flow = pump.efficiency_at_m3_s * speed
    above = percent_at_speed(pump.efficiency_percent, speed) / 100 - LEAST_EFFICIENCY
    at = np.flatnonzero(above[:-1] * above[1:] < 0)
    return np.append(flow, flow[at] + np.diff(flow)[at] * above[at] / (above[at] - above[at + 1]))


def _line_under_power(pump: Pump, low: float, high: float, speed: float) -> tuple[float, float]:
    """Its value at `low` and its slope. It is the chord, lowered until it lies under the least power of every cell."""
    edges = np.linspace(low, high, _CELLS + 1)
    floors = np.array([least_power_m4_s(pump, *cell, speed) for cell in pairwise(edges)])
    slope = (floors[-1] - floors[0]) / (edges[-2] - low) if high - low > 1e-9 * high else 0.0
    chord = slope * (edges - low)
    return float((floors - np.maximum(chord[:-1], chord[1:])).min()), float(slope)
