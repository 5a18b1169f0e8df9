"""Points of a front as users see them: by name, in files, and verified as files."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.operation import OpenDesign, Point
from wdnopt.problems.control import Build, ControlProblem
from wdnopt.verification.inspection import Inspected, inspect


@dataclass(frozen=True)
class PointRow:
    azp_m: float
    resilience: float
    file: str | None
    new_pipes: dict[str, float]  # those that are built, with their diameters in mm
    pressure_valves: dict[str, list[float]]  # those that are installed, with their settings in m by period
    open_boundary_valves: tuple[str, ...]


def point_row(problem: ControlProblem, point: Point, file: str | None) -> PointRow:
    pipes, installed, opened = problem.parts(point.build)
    return PointRow(
        point.azp_m,
        point.resilience,
        file,
        {
            pipe.id: round(1000 * pipe.diameters_m[k - 1], 6)
            for pipe, k in zip(problem.new_pipes, pipes, strict=True)
            if k
        },
        {valve.id: point.settings_m[:, at].tolist() for at, valve in enumerate(problem.valves) if installed[at]},
        tuple(problem.network.link_ids[pipe] for pipe, on in zip(problem.boundaries, opened, strict=True) if on),
    )


def decisions_of(problem: ControlProblem, row: PointRow, place: str) -> tuple[Build, Floats]:
    build = []
    settings = np.zeros((len(problem.times_s), len(problem.valves)))
    for pipe in problem.new_pipes:
        distance = np.abs(1000 * np.array([0.0, *pipe.diameters_m]) - row.new_pipes.get(pipe.id, 0.0))
        if distance.min() > 0.01:
            raise InputError(
                f'{place}: new pipe "{pipe.id}" has a diameter that the problem does not list. Use a listed one.'
            )
        build.append(int(distance.argmin()))
    for at, valve in enumerate(problem.valves):
        own = row.pressure_valves.get(valve.id)
        if len(own) != len(settings) if own else not valve.optional:
            raise InputError(
                f'{place}: valve "{valve.id}" lacks a setting for each period. Give a design of this problem.'
            )
        build.append(int(own is not None))
        settings[:, at] = own or 0.0
    build += [int(problem.network.link_ids[pipe] in row.open_boundary_valves) for pipe in problem.boundaries]
    return tuple(build), settings


def inspect_control(problem: ControlProblem, file: InpFile) -> Inspected:
    """EPANET's verdict on a design file, opened afresh, with its objective values."""
    network = read_network(file)
    limits = problem.hard_limits
    own = [network.node_index[name] for name in problem.network.node_ids]
    low = np.full(len(network.node_ids), -np.inf)
    high = np.full(len(network.node_ids), np.inf)
    low[own], high[own] = limits.min_pressure_m, limits.max_pressure_m
    limits = limits.with_pressures(low, high)
    inspection = inspect(file, network, limits, before_s=problem._end_s, units=problem.study.units)
    with contextlib.suppress(UnsolvableError):
        point = Point.of((), np.zeros(0), OpenDesign(problem, file).run_through())
        objectives = {"azp_m": point.azp_m, "resilience": point.resilience}
        inspection.verification = replace(inspection.verification, objectives=objectives)
    return network, inspection
