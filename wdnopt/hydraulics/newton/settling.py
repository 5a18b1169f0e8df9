"""Gives the compiled solver a network with valves, tanks or controls, provided that it has no memory.

Without memory, each period stands alone: a tank is a fixed head, and a control on the time or on a tank's level acts
alike in every design. So one run of EPANET shows what each link is told to do, and the solver does the rest.

Two things do depend on the design, and are taken as that run found them: controls on a junction's pressure, and
whether a constant-power pump has stalled. EPANET must therefore check what the solver accepts.
"""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.engine import en
from wdnopt.files.network import Network, ValveKind
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.hydraulics.laws import KIND, POINTS, PUMP_POWER, valve_law
from wdnopt.hydraulics.newton.valves import (
    BREAKING,
    FLOW_CONTROL,
    MODE,
    PLAIN,
    REDUCING,
    SETTING,
    SUSTAINING,
    SettledSystem,
)
from wdnopt.hydraulics.system import System
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.sizing import Design, SizingProblem

_SHUT_FOR_NOW, _CLOSED, _ACTIVE = 1, 2, 4  # EPANET's internal states of a link
_MODES = {
    ValveKind.PRV: REDUCING,
    ValveKind.PSV: SUSTAINING,
    ValveKind.FCV: FLOW_CONTROL,
    ValveKind.PBV: BREAKING,
}
_AT_LIMIT_M = 1e-9  # a tank is full or empty only at its very limit, so this allows for no more than rounding


class _Orders(NamedTuple):
    """What the links are told to do in one period. Arrays are by link."""

    period: int  # the system's period with these loads
    is_off: Bools
    setting: Floats  # in the file's units; NaN at a valve that is held open or closed, and 0 at a pipe


def can_settle(network: Network) -> bool:
    """Whether the network has no memory, and nothing else that the solver lacks."""
    return not (
        (network.duration_s > 0 and network.is_tank.any())
        or network.has_outflow.any()
        or network.full_demand_pressure_m > -np.inf
        or (network.valve_kind == ValveKind.PCV).any()
    )


def settled_system(problem: SizingProblem, system: System, design: Design) -> SettledSystem | None:
    """The system with its links as EPANET sets them under this design.

    None if EPANET cannot solve the design, or if a throttle valve's coefficient changes from one period to another.
    """
    network, file = problem.network, problem.network.file.with_pipes(problem.edits(design))
    with Project(file.data, file.name, file.encoding) as project:
        may_overflow = project.node_values(en.CANOVERFLOW) > 0
        try:
            orders = _orders(problem, system, project)
        except UnsolvableError:
            return None
    periods, is_off, setting = map(np.array, zip(*orders, strict=True))
    if (laws := _with_valve_laws(network, system.laws, is_off, setting)) is None:
        return None
    is_set_pump = network.is_controlled & ~network.is_pipe & (network.valve_kind == ValveKind.NONE)
    valves = _valves(network, setting)
    room = _room_at_held_nodes(system, valves)
    first = {own: at for at, own in reversed(list(enumerate(periods.tolist())))}  # by the system's period
    settled = SettledSystem(**{field.name: getattr(system, field.name) for field in fields(System)}, valves=valves)
    settled = replace(
        settled,
        laws=laws,
        demand_m3_s=system.demand_m3_s[periods],
        may_inject=system.may_inject[periods],
        may_draw_less=system.may_draw_less[periods],
        min_head_m=system.min_head_m[periods] - room,
        max_head_m=system.max_head_m[periods] + room,
        limit_set=system.limit_set[periods],
        speed=np.where(is_off, 0.0, np.where(is_set_pump, setting, system.speed[periods])),
        period_of={key: first[own] for key, own in system.period_of.items() if own in first},
    )
    return _with_tanks_at_limits(network, settled, may_overflow)


def _orders(problem: SizingProblem, system: System, project: Project) -> list[_Orders]:
    """Those of each distinct period. A control can add a period, which is given the loads of the one before."""
    network, period, found = problem.network, 0, dict[bytes, _Orders]()
    is_valve, has_power = network.valve_kind != ValveKind.NONE, system.laws[:, 0, KIND] == PUMP_POWER
    for state in Simulation(project, network, problem.limits, problem.cases).states(afresh=True):
        own = system.period_of.get(state.key, period)
        period = own if state.load_case is None else period
        status, setting = project.link_values(en.PUMP_STATE), project.link_values(en.SETTING) * ~network.is_pipe
        # The toolkit gives 0 for a valve without a setting. One that has a setting may have shut of its own accord.
        is_held = is_valve & (setting == 0) & (status != _ACTIVE) & np.isnan(network.fixed_setting)
        shuts_itself = network.is_check_valve | (np.isin(network.valve_kind, (ValveKind.PRV, ValveKind.PSV)) & ~is_held)
        is_off = (status == _CLOSED) & (network.is_controlled | is_valve) & ~shuts_itself
        is_off |= has_power & (status <= _SHUT_FOR_NOW)
        orders = _Orders(own, is_off, np.where(is_held, np.nan, setting))
        found.setdefault(np.hstack(orders).tobytes(), orders)
    return list(found.values())


def _with_valve_laws(network: Network, laws: Floats, is_off: Bools, setting: Floats) -> Floats | None:
    """Give each valve the law that it follows while it does not regulate."""
    points = max((len(flow) for flow, _ in network.valve_curves.values()), default=0)
    laws = np.pad(laws, ((0, 0), (0, 0), (0, max(POINTS + 2 * (points + 1) * bool(points) - laws.shape[2], 0))))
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
    kind, valves = network.valve_kind, np.zeros((*setting.shape, 2))
    valves[..., MODE] = np.where(np.isnan(setting), PLAIN, [_MODES.get(own, PLAIN) for own in kind])
    unit = np.where(kind == ValveKind.FCV, network.units.flow, network.pressure_unit_m)
    datum = np.select(
        [kind == ValveKind.PRV, kind == ValveKind.PSV],
        [network.elevation_m[network.end], network.elevation_m[network.start]],
    )
    valves[..., SETTING] = datum + np.nan_to_num(setting) * unit
    return valves


def _room_at_held_nodes(system: System, valves: Floats) -> Floats:
    """By period and node. A valve may hold a junction exactly at its limit, which rounding must not make a breach."""
    room = np.zeros((len(valves), len(system.is_source)))
    for mode, held in ((REDUCING, system.end), (SUSTAINING, system.start)):
        periods, links = np.nonzero(valves[..., MODE] == mode)
        room[periods, held[links]] = TOLERANCE / 4
    return room * ~system.is_source


def _with_tanks_at_limits(network: Network, system: SettledSystem, may_overflow: Bools) -> SettledSystem:
    """Water cannot leave an empty tank or enter a full one, so its links are one-way. Some must be turned round."""
    level = system.max_head_m[0] - network.elevation_m
    is_empty = network.is_tank & (level <= network.tank_level_range_m[:, 0] + _AT_LIMIT_M)
    is_full = network.is_tank & (level >= network.tank_level_range_m[:, 1] - _AT_LIMIT_M) & ~may_overflow
    no_forward = is_empty[system.start] | is_full[system.end]
    no_backward = is_full[system.start] | is_empty[system.end] | system.one_way
    is_turned = no_forward & ~no_backward
    start: Ints = np.where(is_turned, system.end, system.start)
    return replace(
        system,
        start=start,
        end=system.start + system.end - start,
        one_way=no_forward | no_backward,
        speed=system.speed * ~(no_forward & no_backward),
    )
