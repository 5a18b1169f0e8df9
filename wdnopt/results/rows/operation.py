"""How tanks and pumps run under one design. This is stored in result.json, so a new field needs a default."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.network import Network
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import pump_law
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.pump_power import kw_per_m4_s, step_shares
from wdnopt.problems.pumps import HOURS_A_YEAR
from wdnopt.problems.tanks import TankLimits
from wdnopt.results.rows.numbers import finite
from wdnopt.results.rows.tables import Table
from wdnopt.verification.operation_log import OperationLog

_CURVE_POINTS = 30
_MOST_FIGURES = 300_000  # about 2 MB of JSON. Beyond it, not every period is kept


@dataclass(frozen=True)
class TankSeries:
    """Levels are above the tank's elevation. A limit that is not set is None."""

    id: str
    empty_level_m: float
    full_level_m: float
    min_level_m: float | None
    end_level_m: float | None
    level_m: tuple[float, ...]


@dataclass(frozen=True)
class PumpSeries:
    """A pump that is off has no flow, and None for its head."""

    id: str
    flow_l_s: tuple[float, ...]
    head_m: tuple[float | None, ...]
    curve: tuple[tuple[float, float], ...]  # flows in L/s and heads in m, at full speed
    energy_kwh_per_year: float | None = None  # were the run repeated all year
    efficiency_percent: float | None = None  # its mean over the time that it runs


@dataclass(frozen=True)
class Operation:
    times_s: tuple[int, ...]
    tanks: tuple[TankSeries, ...]
    pumps: tuple[PumpSeries, ...]


def operation_of(network: Network, log: OperationLog, limits: TankLimits | None = None) -> Operation | None:
    """None where the network has neither tanks nor pumps."""
    tanks = np.flatnonzero(network.is_tank)
    pumps = sorted(network.pumps)
    if not log.times_s or not (len(tanks) or pumps):
        return None
    levels_m, flows_m3_s, gains_m = map(np.array, (log.tank_levels_m, log.pump_flows_m3_s, log.pump_gains_m))
    kept = _kept_periods(levels_m, flows_m3_s > TRICKLE_M3_S)
    limits = limits or TankLimits.none(len(network.node_ids))
    stated_m = np.column_stack([network.tank_level_range_m, limits.min_level_m, limits.end_level_m])
    energy = _energy(network, log)
    return Operation(
        times_s=tuple(int(log.times_s[at]) for at in kept),
        tanks=tuple(
            _tank_series(network.node_ids[tank], stated_m[tank], own_m)
            for tank, own_m in zip(tanks, levels_m[kept].T, strict=True)
        ),
        pumps=tuple(
            replace(_pump_series(network, link, flows_m3_s[kept, at], gains_m[kept, at]), **energy[at])
            for at, link in enumerate(pumps)
        ),
    )


def _energy(network: Network, log: OperationLog) -> list[dict[str, Any]]:
    """By pump, its fields on energy."""
    shares = step_shares(np.array(log.times_s))
    given_kw = kw_per_m4_s(network) * np.abs(np.array(log.pump_flows_m3_s) * np.array(log.pump_gains_m))
    found = []
    for own_kw, taken_kw in zip(given_kw.T, np.array(log.pump_powers_kw).T, strict=True):
        runs = (taken_kw > 0) & (shares > 0)
        efficiency = np.average(own_kw[runs] / taken_kw[runs], weights=shares[runs]) if runs.any() else np.nan
        kwh, percent = finite(np.array([HOURS_A_YEAR * shares @ taken_kw, 100 * efficiency]), 3)
        found.append({"energy_kwh_per_year": kwh, "efficiency_percent": percent})
    return found


def energy_kwh_per_year(operation: Operation | None) -> float:
    """Of all the pumps."""
    return round(sum(pump.energy_kwh_per_year or 0.0 for pump in operation.pumps), 3) if operation else 0.0


def _kept_periods(levels_m: Floats, runs: Bools) -> list[int]:
    """All or, where those are too many, an even spread with each tank's lowest level and each switch of a pump."""
    stride = (levels_m.size + 2 * runs.size) // _MOST_FIGURES + 1
    switches = 1 + np.flatnonzero((runs[1:] != runs[:-1]).any(axis=1))
    return sorted({*range(0, len(runs), stride), len(runs) - 1, *levels_m.argmin(axis=0).tolist(), *switches.tolist()})


def _tank_series(name: str, stated_m: Floats, levels_m: Floats) -> TankSeries:
    empty_m, full_m, reserve_m, end_m = finite(stated_m, 6)
    return TankSeries(name, empty_m, full_m, reserve_m, end_m, tuple(finite(levels_m)))


def _pump_series(network: Network, link: int, flow_m3_s: Floats, gain_m: Floats) -> PumpSeries:
    pump = network.pumps[link]
    runs = flow_m3_s > TRICKLE_M3_S
    greatest_m3_s = max(flow_m3_s.max(), pump.flow_m3_s.max(initial=0.0), TRICKLE_M3_S)
    # A pump of constant power gains without end as its flow falls.
    along_m3_s = np.linspace(0.25 if pump.power_m4_s else 0.0, 1.3, _CURVE_POINTS) * greatest_m3_s
    curve_m = -losses(np.tile(pump_law(pump), (_CURVE_POINTS, 1)), along_m3_s, np.ones(_CURVE_POINTS))
    return PumpSeries(
        network.link_ids[link],
        tuple(finite(np.where(runs, 1000 * flow_m3_s, 0.0), 3)),
        tuple(finite(np.where(runs, gain_m, np.nan), 3)),
        tuple(zip(finite(1000 * along_m3_s[curve_m >= 0], 3), finite(curve_m[curve_m >= 0], 3), strict=True)),
    )


class Duty(NamedTuple):
    """One pump over a whole run. The flows and heads are those of the periods in which it runs."""

    id: str
    flows_l_s: list[float]
    heads_m: list[float]
    hours: float
    starts: int


def duties(operation: Operation | None) -> list[Duty]:
    """A pump that runs from the very beginning has not started then."""
    if operation is None:
        return []
    found = []
    lasts_h = np.diff(operation.times_s, append=operation.times_s[-1]) / 3600
    for pump in operation.pumps:
        runs = np.array(pump.flow_l_s) > 0
        flows_l_s = [flow for flow in pump.flow_l_s if flow]
        heads_m = [head for head in pump.head_m if head is not None]
        found.append(Duty(pump.id, flows_l_s, heads_m, float(lasts_h @ runs), int((runs[1:] & ~runs[:-1]).sum())))
    return found


def operation_tables(operation: Operation | None) -> dict[str, Table]:
    """A row for each period."""
    if operation is None:
        return {}
    tanks = {f"level_m {tank.id}": tank.level_m for tank in operation.tanks}
    pumps = {f"{key} {pump.id}": getattr(pump, key) for pump in operation.pumps for key in ("flow_l_s", "head_m")}
    hours = [round(time_s / 3600, 6) for time_s in operation.times_s]
    return {
        name: Table(["hours", *columns], list(zip(hours, *columns.values(), strict=True)))
        for name, columns in (("Tanks", tanks), ("Pumps", pumps))
        if columns
    }
