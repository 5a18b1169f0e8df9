"""The rows that an operated network adds to a formulation: valves' settings, leaks, and tanks as states over time."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdnopt.arrays import Floats
from wdnopt.files.network import Network
from wdnopt.hydraulics.system import System
from wdnopt.models.network.network_model import LITRES
from wdnopt.models.network.vertex_lp import Pieces
from wdnopt.models.sizing.operated.pieces import HeadRange
from wdnopt.models.sizing.operated.reference_run import ReferenceRun

_SAME_LEVEL_M = 1e-6


def add_valve_settings(model: Any, pieces: Pieces, needs: dict[int, HeadRange]) -> None:
    @model.Constraint(list(needs), ["lowest", "highest"])
    def valve_setting(m: Any, piece: int, end: str) -> Any:
        """A head keeps to its piece's range while that is in use, and otherwise only to its own."""
        if not math.isfinite(limit := getattr(needs[piece], end)):
            return pyo.Constraint.Skip
        head = m.head[int(pieces.block[piece]) // len(m.links), needs[piece].node]
        if end == "lowest":
            return head >= head.lb + (limit - head.lb) * m.in_use[piece]
        return head <= head.ub + (limit - head.ub) * m.in_use[piece]


def loosen_balances(model: Any, system: System) -> None:
    """A junction with a leak or a pressure-driven demand draws at least its stated demand, except under suction."""
    for period, node in model.mass_balance:
        if system.may_draw_less[period, node]:
            model.mass_balance[period, node].deactivate()
        elif system.may_draw_more[node]:
            least = LITRES * system.demand_m3_s[period, node]
            model.mass_balance[period, node].set_value(model.net_inflow[period, node] >= least)


def add_tanks(model: Any, network: Network, run: ReferenceRun) -> None:
    """A tank's inflow holds over each step, as in EPANET. A load case has the levels of its time, or its own."""
    steps = [period for period, (_, name) in enumerate(run.keys) if name is None]
    times_s = np.array([run.keys[step][0] for step in steps])
    column_of = {tank: column for column, tank in enumerate(np.flatnonzero(network.is_tank).tolist())}
    model.tanks = pyo.Set(initialize=list(column_of))

    def spill_range(_: Any, step: int, tank: int) -> tuple[float, float | None]:
        """Only a tank that is full in the reference run spills."""
        level_m = run.tank_head_m[step + 1, column_of[tank]] - network.elevation_m[tank]
        is_full = level_m >= network.tank_level_range_m[tank, 1] - _SAME_LEVEL_M
        return 0.0, None if is_full and network.may_overflow[tank] else 0.0

    model.spill = pyo.Var(steps[:-1], model.tanks, bounds=spill_range, initialize=0.0)

    @model.Constraint(steps[:-1], model.tanks)
    def tank_balance(m: Any, step: int, tank: int) -> Any:
        area_m2 = _area_m2(network, tank, run.tank_head_m[step : step + 2, column_of[tank]])
        stored_m3 = (m.net_inflow[step, tank] - m.spill[step, tank]) / LITRES * float(times_s[step + 1] - times_s[step])
        return m.head[step + 1, tank] == m.head[step, tank] + stored_m3 / area_m2

    @model.Constraint([period for period, (_, name) in enumerate(run.keys) if name is not None], model.tanks)
    def tank_in_load_case(m: Any, period: int, tank: int) -> Any:
        if run.is_stated[period, tank]:
            return pyo.Constraint.Skip
        return m.head[period, tank] == m.head[steps[np.searchsorted(times_s, run.keys[period][0])], tank]


def _area_m2(network: Network, tank: int, heads_m: Floats) -> float:
    """The tank's mean area between two heads. That is its true area unless it has a volume curve."""
    low_m, high_m = np.sort(heads_m - network.elevation_m[tank]) + np.array([-_SAME_LEVEL_M, _SAME_LEVEL_M])
    low_m3, high_m3 = np.interp([low_m, high_m], *network.tank_volumes[tank])
    return max(float((high_m3 - low_m3) / (high_m - low_m)), 1e-6)
