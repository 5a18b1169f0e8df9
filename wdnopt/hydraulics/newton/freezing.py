"""Freezes a network with tanks, valves or controls as one run of EPANET found it, for the compiled solver.

In a frozen period a tank is a fixed head, and each link has the status and setting that it had in that run. Valves
still regulate and check valves still shut. So the frozen system gives EPANET's heads for the design that was run.

For another design it is an approximation, and EPANET must check what the solver accepts. Tank levels, outflows that
depend on pressure, controls on a junction's pressure and the stalling of a constant-power pump all move with it.
"""

from dataclasses import replace

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.files.network import Network, ValveKind
from wdnopt.hydraulics.epanet.snapshots import Snapshot, has_pressure_driven_outflow, has_storage
from wdnopt.hydraulics.laws import POINTS, valve_law
from wdnopt.hydraulics.newton.valves import (
    BREAKING,
    FLOW_CONTROL,
    MODE,
    PLAIN,
    REDUCING,
    SETTING,
    SUSTAINING,
    FrozenSystem,
)
from wdnopt.hydraulics.system import System
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.scenarios import ScenarioKey

_MODES = {
    ValveKind.PRV: REDUCING,
    ValveKind.PSV: SUSTAINING,
    ValveKind.FCV: FLOW_CONTROL,
    ValveKind.PBV: BREAKING,
}


def can_freeze(network: Network) -> bool:
    """Whether the solver has a law for every link. It has none for a positional control valve."""
    return not (network.valve_kind == ValveKind.PCV).any()


def freezes_faithfully(network: Network) -> bool:
    """Whether a frozen system holds for nearly every design, since no level or outflow depends on the pipes."""
    return can_freeze(network) and not has_storage(network) and not has_pressure_driven_outflow(network)


def frozen_system(
    network: Network, system: System, snapshots: list[Snapshot], merges: bool = True
) -> FrozenSystem | None:
    """The system with a period for each distinct snapshot, but for those of load cases that it does not have.

    Without `merges`, snapshots that are alike keep periods of their own.
    None if a throttle valve's coefficient changes from one period to another.
    """
    if (laws := _with_valve_laws(network, system.laws, snapshots)) is None:
        return None
    own_periods, distinct, period_of = _distinct_periods(system, snapshots, merges)
    columns = list(zip(*distinct, strict=True))
    is_off, setting, tank_head_m, is_empty, is_full, drawn_m3_s = map(np.array, columns[1:])
    valves = _valves(network, setting)
    slack_m = _slack_at_held_nodes(system, valves)
    min_head_m = system.min_head_m[own_periods] - slack_m
    max_head_m = system.max_head_m[own_periods] + slack_m
    min_head_m[:, network.is_tank] = max_head_m[:, network.is_tank] = tank_head_m

    demand_m3_s = system.demand_m3_s[own_periods]
    if has_pressure_driven_outflow(network):
        demand_m3_s = np.maximum(demand_m3_s, drawn_m3_s)

    is_set_pump = network.is_controlled & ~network.is_pipe & (network.valve_kind == ValveKind.NONE)
    speed = np.where(is_off, 0.0, np.where(is_set_pump, setting, system.speed[own_periods]))
    direction, is_blocked = _directions(network, system, is_empty, is_full)
    return replace(
        FrozenSystem(**vars(system), valves=valves, direction=direction),
        laws=laws,
        demand_m3_s=demand_m3_s,
        may_inject=system.may_inject[own_periods],
        may_draw_less=system.may_draw_less[own_periods],
        min_head_m=min_head_m,
        max_head_m=max_head_m,
        limit_set=system.limit_set[own_periods],
        speed=speed * ~is_blocked,
        period_of=period_of,
    )


def _distinct_periods(
    system: System, snapshots: list[Snapshot], merges: bool
) -> tuple[list[int], list[Snapshot], dict[ScenarioKey, int]]:
    """By frozen period, the system's period that has its loads, and its snapshot; and by key, the frozen period.

    A control or a tank can add a period to a run. It has the loads of the last regular period before it.
    """
    regular_s = np.array(sorted(time_s for time_s, name in system.period_of if name is None))
    own_periods = list[int]()
    distinct = list[Snapshot]()
    period_of = dict[ScenarioKey, int]()
    numbers: dict[bytes, int] = {}
    for snapshot in snapshots:
        time_s, name = snapshot.key
        if name is None:
            time_s = int(regular_s[np.searchsorted(regular_s, time_s, side="right") - 1])
        if (own := system.period_of.get((time_s, name))) is None:
            continue
        content = np.hstack([own if merges else len(distinct), *snapshot[1:]]).tobytes()
        if content not in numbers:
            numbers[content] = len(distinct)
            own_periods.append(own)
            distinct.append(snapshot)
        period_of.setdefault((time_s, name), numbers[content])
    return own_periods, distinct, period_of


def _with_valve_laws(network: Network, laws: Floats, snapshots: list[Snapshot]) -> Floats | None:
    """Give each valve the law that it follows while it does not regulate."""
    is_off = np.array([snapshot.is_off for snapshot in snapshots])
    setting = np.array([snapshot.setting for snapshot in snapshots])
    fields = max((POINTS + 2 * (len(flow) + 1) for flow, _ in network.valve_curves.values()), default=0)
    laws = np.pad(laws, ((0, 0), (0, 0), (0, max(fields - laws.shape[2], 0))))
    for link in np.flatnonzero(network.valve_kind != ValveKind.NONE).tolist():
        coefficients = {network.minor_loss[link]}
        if network.valve_kind[link] == ValveKind.TCV and not is_off[:, link].all():
            coefficients = set(np.nan_to_num(setting[~is_off[:, link], link], nan=network.minor_loss[link]))
        if len(coefficients) > 1:
            return None
        law = valve_law(network, link, coefficients.pop())
        laws[link, :, : len(law)] = law
    return laws


def _valves(network: Network, setting: Floats) -> Floats:
    kind = network.valve_kind
    valves = np.zeros((*setting.shape, 2))
    valves[..., MODE] = np.where(np.isnan(setting), PLAIN, [_MODES.get(own, PLAIN) for own in kind])
    unit = np.where(kind == ValveKind.FCV, network.units.flow, network.pressure_unit_m)
    datum = np.select(
        [kind == ValveKind.PRV, kind == ValveKind.PSV],
        [network.elevation_m[network.end], network.elevation_m[network.start]],
    )
    valves[..., SETTING] = datum + np.nan_to_num(setting) * unit
    return valves


def _slack_at_held_nodes(system: System, valves: Floats) -> Floats:
    """By period and node. A valve may hold a junction exactly at its limit, which rounding must not make it break."""
    slack_m = np.zeros((len(valves), len(system.is_source)))
    for mode, held in ((REDUCING, system.end), (SUSTAINING, system.start)):
        periods, links = np.nonzero(valves[..., MODE] == mode)
        slack_m[periods, held[links]] = TOLERANCE / 4
    return slack_m * ~system.is_source


def _directions(network: Network, system: System, is_empty: Bools, is_full: Bools) -> tuple[Floats, Bools]:
    """Water cannot leave an empty tank or enter a full one. The arguments are by period and tank.

    Return, by period and link, the direction in which water may pass, and whether it may pass in neither.
    """
    gives_none, takes_none = np.zeros((2, len(is_empty), len(network.is_tank)), dtype=bool)
    gives_none[:, network.is_tank] = is_empty
    takes_none[:, network.is_tank] = is_full
    no_forward = gives_none[:, system.start] | takes_none[:, system.end]
    no_backward = takes_none[:, system.start] | gives_none[:, system.end] | system.one_way
    return np.where(no_backward, 1.0, -1.0 * no_forward), no_forward & no_backward
