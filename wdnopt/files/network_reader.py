"""Reads a network through the EPANET toolkit, so that it means what it means to EPANET."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.engine import EpanetError, en
from wdnopt.errors import InputError, listing
from wdnopt.files.inp import InpFile
from wdnopt.files.loads import Clock, Patterns
from wdnopt.files.network import HeadLoss, Network, Pump, ValveKind
from wdnopt.files.refusals import check_pump_lines, misread_tanks
from wdnopt.files.text import GUESSED_ENCODINGS
from wdnopt.files.timers import NO_SETTING, read_timetables
from wdnopt.files.toolkit import KW_PER_HP, Project
from wdnopt.files.units import CFS_M3_S, FOOT_M, HORSEPOWER_M4_S
from wdnopt.files.wntr_models import from_wntr
from wdnopt.graphs import link_graph

MAX_LINKS = 200_000
MAX_PERIODS = 10_000
MAX_LINK_PERIODS = 20_000_000

_METRIC_UNITS = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")
_PLACEHOLDER_MM, _PLACEHOLDER_INCHES = 1000, 40
_WATER_VISCOSITY_M2_S = 1.1e-5 * FOOT_M**2
# EPANET takes HTOL in feet and QTOL in cubic feet per second, whatever the file's units. These are its defaults.
_HEAD_TOLERANCE_FT, _FLOW_TOLERANCE_CFS = 0.0005, 0.0001
_PSI_PER_FOOT = 0.4333
_PSI_PER_UNIT = {en.PSI: 1.0, en.KPA: 1 / 6.895, en.BAR: 1 / 0.068948}


def open_network(source: Any, folder: Path, encoding: str | None, demand_factor: float = 1.0) -> Network:
    """Take a network given as a path, as a WNTR model, or already read."""
    if isinstance(source, Network):
        return source
    is_path = isinstance(source, str | Path)
    file = InpFile.read(folder / source, encoding) if is_path else from_wntr(source)
    return read_network(replace(file, demand_factor=demand_factor), encoding_is_stated=is_path and bool(encoding))


def read_network(file: InpFile, encoding_is_stated: bool = False) -> Network:
    check_pump_lines(file)
    options = file.options()
    is_metric = options.get("UNIT", "").upper().startswith(_METRIC_UNITS)
    file, unsized = file.with_placeholders(_PLACEHOLDER_MM if is_metric else _PLACEHOLDER_INCHES)
    with Project(file) as project:
        clock = Clock.of(project)
        _check_size(project, clock)
        units = project.units
        nodes, links = range(1, project.node_count + 1), range(1, project.link_count + 1)
        node_type = np.array([en.getnodetype(project.handle, i) for i in nodes])
        link_type = project.link_types
        start, end = np.array([en.getlinknodes(project.handle, i) for i in links], np.int64).T - 1
        is_junction = node_type == en.JUNCTION
        if len(cut_off := unreachable(is_junction, start, end)):
            names = listing([project.node_ids[i] for i in cut_off])
            raise InputError(f"{file.name}: no link joins {names} to a reservoir or tank. Connect or delete them.")
        project.open_solver()  # this is when EPANET checks pumps and fits their curves
        pressure_unit_m = _pressure_unit_m(project)
        is_controlled, top_setting, fixed_setting = _settings(project, pressure_unit_m)
        levels = np.column_stack([project.node_values(en.MINLEVEL), project.node_values(en.MAXLEVEL)])
        is_unsized = np.isin(project.link_ids, unsized)
        patterns = Patterns.of(project, node_type)
        leaks = _leaks(project)
        has_outflow = project.node_values(en.EMITTER) > 0
        has_outflow[start[list(leaks)]] = has_outflow[end[list(leaks)]] = True
        demand_model, no_demand, full_demand, demand_exponent = en.getdemandmodel(project.handle)
        is_tank = node_type == en.TANK
        is_ruled = np.isin(np.arange(project.link_count), [link for link, _ in _rule_actions(project)])
        return Network(
            file=file,
            units=units,
            head_loss=HeadLoss(int(en.getoption(project.handle, en.HEADLOSSFORM))),
            viscosity_m2_s=en.getoption(project.handle, en.SP_VISCOS) * _WATER_VISCOSITY_M2_S,
            duration_s=clock.duration_s,
            pressure_unit_m=pressure_unit_m,
            head_tolerance_m=float(options.get("HTOL", _HEAD_TOLERANCE_FT)) * FOOT_M,
            flow_tolerance_m3_s=float(options.get("QTOL", _FLOW_TOLERANCE_CFS)) * CFS_M3_S,
            node_ids=project.node_ids,
            is_junction=is_junction,
            is_tank=is_tank,
            is_consumer=np.array([bool(is_junction[i - 1]) and _consumes(project, i) for i in nodes]),
            elevation_m=project.node_values(en.ELEVATION) * units.length,
            tank_level_range_m=levels * units.length,
            tank_volumes={i - 1: _tank_volumes(project, i) for i in nodes if node_type[i - 1] == en.TANK},
            may_overflow=is_tank & (project.node_values(en.CANOVERFLOW) > 0),
            has_outflow=has_outflow & is_junction,
            full_demand_pressure_m=full_demand * pressure_unit_m if demand_model == en.PDA else -np.inf,
            no_demand_pressure_m=no_demand * pressure_unit_m,
            demand_exponent=demand_exponent,
            coordinates=np.array([_coordinates(project, i) for i in nodes]),
            link_ids=project.link_ids,
            start=start.copy(),
            end=end.copy(),
            is_pipe=link_type <= en.PIPE,
            is_check_valve=link_type == en.CVPIPE,
            is_one_way=np.isin(link_type, (en.CVPIPE, en.PUMP, en.PRV, en.PSV)),
            is_open=project.link_values(en.INITSTATUS) > 0,
            is_controlled=is_controlled,
            timetables=read_timetables(project, is_ruled, is_tank[start] | is_tank[end]),
            top_setting=top_setting,
            fixed_setting=fixed_setting,
            length_m=project.link_values(en.LENGTH) * units.length,
            diameter_m=np.where(is_unsized, 0.0, project.link_values(en.DIAMETER) * units.diameter),
            roughness=project.link_values(en.ROUGHNESS) * units.roughness,
            minor_loss=project.link_values(en.MINORLOSS),
            leaks=leaks,
            pumps={i - 1: _pump(project, i) for i in links if link_type[i - 1] == en.PUMP},
            specific_gravity=en.getoption(project.handle, en.SP_GRAVITY),
            demand_charge=en.getoption(project.handle, en.DEMANDCHARGE),
            valve_kind=np.where(link_type > en.PUMP, link_type, ValveKind.NONE),
            valve_curves={i - 1: _head_curve(project, i, en.GPV_CURVE) for i in links if link_type[i - 1] == en.GPV},
            clock=clock,
            patterns=patterns,
            periods=patterns.loads(clock, clock.certain_times_s),
            warnings=(*_assumptions(file, "UNIT" in options, encoding_is_stated), *misread_tanks(file)),
        )


def _assumptions(file: InpFile, units_are_stated: bool, encoding_is_stated: bool) -> Iterator[str]:
    if not units_are_stated:
        yield (
            f"{file.name} names no units, so GPM, feet and inches were assumed, as EPANET does. "
            'If it is metric, add a line such as "Units LPS" under [OPTIONS].'
        )
    if not encoding_is_stated and file.encoding in GUESSED_ENCODINGS:
        yield (
            f"{file.name} is not in UTF-8, so {GUESSED_ENCODINGS[file.encoding]} was assumed. "
            'If ids look garbled, name its code page in the problem file, as in encoding = "cp1251".'
        )


def unreachable(is_junction: Bools, start: Ints, end: Ints) -> Ints:
    """Return the junctions that these links do not join to any source."""
    _, label = connected_components(link_graph(start, end, len(is_junction)), directed=False)
    return np.flatnonzero(~np.isin(label, label[~is_junction]))


def _check_size(project: Project, clock: Clock) -> None:
    if not project.link_count:
        raise InputError(f"{project.name}: holds no pipes. Give an EPANET .inp file with a [PIPES] section.")
    if project.link_count > MAX_LINKS:
        raise InputError(f"{project.name}: {project.link_count:,} links, above the limit of {MAX_LINKS:,}. Split it.")
    steps = clock.duration_s // max(clock.hydraulic_step_s, 1) + 1
    most = min(MAX_PERIODS, MAX_LINK_PERIODS // project.link_count)
    if steps > most:
        raise InputError(
            f"{project.name}: [TIMES] gives {steps:,} periods, above the limit of {most:,} for a network of this size. "
            "Shorten the duration or lengthen the time step."
        )


def _consumes(project: Project, node: int) -> bool:
    categories = range(1, en.getnumdemands(project.handle, node) + 1)
    return any(en.getbasedemand(project.handle, node, category) != 0 for category in categories)


def _coordinates(project: Project, node: int) -> tuple[float, float]:
    try:
        return en.getcoord(project.handle, node)
    except EpanetError:  # the toolkit's way of saying that there are none
        return np.nan, np.nan


def _tank_volumes(project: Project, tank: int) -> tuple[Floats, Floats]:
    handle = project.handle
    length = project.units.length
    if curve := int(en.getnodevalue(handle, tank, en.VOLCURVE)):
        return _curve(project, curve, length, length**3)
    levels = np.array([-1.0, en.getnodevalue(handle, tank, en.MAXLEVEL) * length + 1])
    return levels, levels * np.pi / 4 * (en.getnodevalue(handle, tank, en.TANKDIAM) * length) ** 2


def _leaks(project: Project) -> dict[int, tuple[float, float]]:
    area, expansion = project.link_values(en.LEAK_AREA), project.link_values(en.LEAK_EXPAN)
    return {pipe: (area[pipe], expansion[pipe]) for pipe in np.flatnonzero((area > 0) | (expansion > 0)).tolist()}


def _pressure_unit_m(project: Project) -> float:
    """The head of one unit of pressure."""
    unit, gravity = (en.getoption(project.handle, option) for option in (en.PRESS_UNITS, en.SP_GRAVITY))
    if unit in (en.METERS, en.FEET):
        return 1.0 if unit == en.METERS else FOOT_M
    return _PSI_PER_UNIT[int(unit)] / _PSI_PER_FOOT * FOOT_M / gravity


def _actions(project: Project) -> Iterator[tuple[int, float]]:
    """Yield the link, counted from 0, and the setting of every action of a control or a rule."""
    handle = project.handle
    for control in range(1, en.getcount(handle, en.CONTROLCOUNT) + 1):
        _, link, setting, _, _ = en.getcontrol(handle, control)
        yield link - 1, setting
    yield from _rule_actions(project)


def _rule_actions(project: Project) -> Iterator[tuple[int, float]]:
    handle = project.handle
    for rule in range(1, en.getcount(handle, en.RULECOUNT) + 1):
        _, then_count, else_count, _ = en.getrule(handle, rule)
        for get_action, count in ((en.getthenaction, then_count), (en.getelseaction, else_count)):
            for action in range(1, count + 1):
                link, _, setting = get_action(handle, rule, action)
                yield link - 1, setting


def _settings(project: Project, pressure_unit_m: float) -> tuple[Bools, Floats, Floats]:
    """Return the network's `is_controlled`, `top_setting` and `fixed_setting`."""
    link_type = project.link_types
    is_pump = link_type == en.PUMP
    is_controlled = np.zeros(project.link_count, dtype=bool)
    top = project.link_values(en.INITSETTING)
    fixed = top.copy()
    fixed[np.isin(link_type, (en.PRV, en.PSV))] *= pressure_unit_m
    fixed[link_type == en.FCV] *= project.units.flow
    is_active = project.link_values(en.INITSTATUS) > 1  # a valve that [STATUS] holds open ignores its setting
    fixed[~is_active & ~is_pump] = np.nan
    fixed[is_pump & (fixed == 0)] = 1.0  # opening a pump sets its speed to 1
    for link, setting in _actions(project):
        is_controlled[link] = True
        speed = setting if abs(setting) < NO_SETTING else 1.0
        top[link] = max(top[link], speed, 1.0)
        if not is_pump[link] or speed not in (0, fixed[link]):
            fixed[link] = np.nan
    for link in np.flatnonzero(is_pump).tolist():
        if pattern := int(en.getlinkvalue(project.handle, link + 1, en.LINKPATTERN)):
            fixed[link] = np.nan
            top[link] = max(top[link], *project.pattern(pattern))
    return is_controlled, np.select([is_pump, link_type == en.PBV], [top, top * pressure_unit_m]), fixed


def _pump(project: Project, link: int) -> Pump:
    kind = en.getpumptype(project.handle, link)
    energy = *_efficiency(project, link), _tariff(project, link)
    if kind == en.CONST_HP:
        horsepower = en.getlinkvalue(project.handle, link, en.PUMP_POWER) / (KW_PER_HP if project.units.metric else 1.0)
        return Pump(horsepower * HORSEPOWER_M4_S, np.empty(0), np.empty(0), False, *energy)
    return Pump(0.0, *_head_curve(project, link, en.PUMP_HCURVE), kind == en.POWER_FUNC, *energy)


def _efficiency(project: Project, link: int) -> tuple[Floats, Floats]:
    if curve := int(en.getlinkvalue(project.handle, link, en.PUMP_ECURVE)):
        return _curve(project, curve, project.units.flow, 1.0)
    return np.empty(0), np.array([en.getoption(project.handle, en.GLOBALEFFIC)])


def _tariff(project: Project, link: int) -> Floats:
    """A pump's own price and its own pattern each take the place of the network's."""
    handle = project.handle
    price = en.getlinkvalue(handle, link, en.PUMP_ECOST) or en.getoption(handle, en.GLOBALPRICE)
    pattern = int(en.getlinkvalue(handle, link, en.PUMP_EPAT) or en.getoption(handle, en.GLOBALPATTERN))
    return price * (project.pattern(pattern) if pattern else np.ones(1))


def _head_curve(project: Project, link: int, which: int) -> tuple[Floats, Floats]:
    """The flows and the heads of a pump's or a valve's curve."""
    curve = int(en.getlinkvalue(project.handle, link, which))
    return _curve(project, curve, project.units.flow, project.units.length)


def _curve(project: Project, curve: int, x_unit: float, y_unit: float) -> tuple[Floats, Floats]:
    """The two coordinates of a curve's points, in SI."""
    handle = project.handle
    points = np.array([en.getcurvevalue(handle, curve, i + 1) for i in range(en.getcurvelen(handle, curve))])
    return points[:, 0] * x_unit, points[:, 1] * y_unit
