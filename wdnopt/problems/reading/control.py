"""Builds a design-for-control problem from the keys of a problem file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from wdnopt.errors import InputError, listing
from wdnopt.files.display_units import DisplayUnits
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.files.units import clock_time
from wdnopt.problems.control import ControlProblem, NewPipe, PressureValve
from wdnopt.problems.limits import Limits
from wdnopt.problems.reading.catalogue import warn_of_roughness_unit
from wdnopt.problems.reading.criteria import network_criteria, node_exceptions
from wdnopt.problems.reading.limits import read_limits
from wdnopt.problems.reading.loading import check_diameters, read_problem
from wdnopt.problems.reading.provenance import provenance
from wdnopt.problems.reading.spec import Id, LimitsSpec, Positive, Spec, StudySpec
from wdnopt.problems.study import Criterion


class NewPipeSpec(Spec):
    id: Id
    start: Id = Field(alias="from")
    end: Id = Field(alias="to")
    length_m: Positive
    diameters_mm: list[Positive] = Field(min_length=1, max_length=50)
    roughness: Positive | None = None


class ValveSpec(Spec):
    id: Id
    pipe: Id
    outlet: Id
    optional: bool = False


class BoundariesSpec(Spec):
    pipes: list[Id] = Field(default=[])
    at_most_one_open: list[list[Id]] = Field(default=[])


class ControlSpec(StudySpec):
    limits: LimitsSpec
    resilience: Literal["todini", "grf"] = "todini"
    new_pipes: list[NewPipeSpec] = Field(default=[])
    pressure_valves: list[ValveSpec] = Field(default=[])
    boundary_valves: BoundariesSpec = BoundariesSpec()


def read_control(values: Mapping[str, Any], path: Path | None = None) -> ControlProblem:
    return read_problem(ControlSpec, _problem, values, path)


def _problem(spec: ControlSpec, network: Network, reading: Reading) -> ControlProblem:
    name = reading.name
    network = network.with_reported_periods()
    check_diameters(network)
    taken: set[str] = set()
    if not (spec.new_pipes or spec.pressure_valves or spec.boundary_valves.pipes):
        raise InputError(f"{name}: there is nothing to decide. Add new_pipes, pressure_valves or boundary_valves.")
    if not network.periods.demand_m3_s.any() or not len(network.pipes):
        raise InputError(f"{network.name}: has no demand or no pipes, so the objectives have no meaning. Add them.")
    if spec.resilience == "grf" and spec.limits.min_pressure_m < 1:
        raise InputError(
            f"{name}: GRF takes the minimum pressure as that for full demand. Give at least 1 m, or 1.5 psi."
        )
    pipes = [_new_pipe(pipe, network, f"{name}, new_pipes[{i + 1}]", taken) for i, pipe in enumerate(spec.new_pipes)]
    if any(pipe.roughness for pipe in spec.new_pipes):
        warn_of_roughness_unit(network, reading, f"{name}, new_pipes")
    boundaries = _boundaries(spec.boundary_valves, network, f"{name}, boundary_valves")
    valves: list[PressureValve] = []
    for number, valve in enumerate(spec.pressure_valves, 1):
        valves.append(_valve(valve, network, f"{name}, pressure_valves[{number}]", taken, valves, boundaries))
    first = len(pipes) + len(valves)
    groups = spec.boundary_valves.at_most_one_open
    limits = read_limits(spec.limits, network, f"{name}, limits", reading)
    tables = [("limits by node", spec.limits.nodes)]
    left_out = dict.fromkeys(StudySpec.model_fields, True)
    return ControlProblem(
        network=network,
        limits=limits,
        new_pipes=tuple(pipes),
        valves=tuple(valves),
        boundaries=np.array(boundaries, dtype=np.int64),
        exclusive=tuple(tuple(first + spec.boundary_valves.pipes.index(pipe) for pipe in group) for group in groups),
        full_demand_pressure_m=spec.limits.min_pressure_m if spec.resilience == "grf" else None,
        keys=spec.model_dump(by_alias=True, exclude={**left_out, "limits": {"nodes"}}, exclude_none=True),
        **provenance(spec, network, reading, tables, _criteria(spec, network, limits, reading.units)),
    )


def _criteria(spec: ControlSpec, network: Network, limits: Limits, units: DisplayUnits) -> Iterator[Criterion]:
    index = "the GRF index, under which low pressure costs demand" if spec.resilience == "grf" else "Todini's index"
    yield Criterion("Objectives", f"The least average zone pressure, and the greatest resilience by {index}.")
    for pipe in spec.new_pipes:
        sizes = " or ".join(map(units.diameter, sorted(set(pipe.diameters_mm))))
        route = f"from {pipe.start} to {pipe.end}, {units.length(pipe.length_m)} long"
        yield Criterion(f"New pipe {pipe.id}", f"It may be built {route}, at {sizes}.")
    for valve in spec.pressure_valves:
        place = f"on pipe {valve.pipe}, and controls the pressure at {valve.outlet}"
        yield Criterion(f"Pressure valve {valve.id}", f"It {'may go' if valve.optional else 'goes'} {place}.")
    if pipes := spec.boundary_valves.pipes:
        rules = "".join(f" At most one of {listing(own)} is open." for own in spec.boundary_valves.at_most_one_open)
        yield Criterion("Boundary valves", f"Each of {listing(pipes, 20)} may be open or closed.{rules}")
    reworded = {}
    if spec.resilience == "grf":
        full = units.pressure(spec.limits.min_pressure_m, ".5g")
        reworded["Hydraulics"] = f"{network.head_loss.words} head loss. Demands are pressure-driven."
        reworded["Minimum pressure"] = f"None may be negative. Below {full}, demand falls short."
    if network.duration_s:
        reworded["Periods"] = (
            f"Every step of EPANET's run from 0:00 until just before {clock_time(network.duration_s)}."
        )
    for row in network_criteria(network, spec.limits, units):
        yield Criterion(row.subject, reworded.get(row.subject, row.rule))
    yield from node_exceptions(network, spec.limits, limits, units)


def _new_pipe(spec: NewPipeSpec, network: Network, place: str, taken: set[str]) -> NewPipe:
    network.check_new_pipe(spec.id, spec.start, spec.end, place, taken)
    roughness = (
        network.usual_roughness if spec.roughness is None else spec.roughness / network.head_loss.roughness_factor
    )
    diameters = tuple(diameter / 1000 for diameter in sorted(set(spec.diameters_mm)))
    return NewPipe(
        spec.id, network.node(spec.start, place), network.node(spec.end, place), spec.length_m, diameters, roughness
    )


def _boundaries(spec: BoundariesSpec, network: Network, place: str) -> list[int]:
    pipes = [network.pipe(pipe, place) for pipe in spec.pipes]
    for name, pipe in zip(spec.pipes, pipes, strict=True):
        if network.is_check_valve[pipe] or network.is_controlled[pipe]:
            raise InputError(
                f'{place}: pipe "{name}" has a check valve or a control of its own. Take it out of the list.'
            )
    for group in (spec.pipes, *spec.at_most_one_open):
        for name in group:
            if name not in spec.pipes:
                raise InputError(f'{place}: a rule names "{name}", which is not among its pipes. Add it, or drop it.')
            if group.count(name) > 1:
                raise InputError(f'{place}: "{name}" stands twice in one list, which contradicts itself. Keep one.')
    return pipes


def _valve(
    spec: ValveSpec, network: Network, place: str, taken: set[str], earlier: list[PressureValve], boundaries: list[int]
) -> PressureValve:
    network.check_new_id(spec.id, place, taken)
    pipe = network.pipe(spec.pipe, place)
    ends = [network.node_ids[node] for node in (network.start[pipe], network.end[pipe])]
    if spec.outlet not in ends:
        raise InputError(
            f'{place}: outlet "{spec.outlet}" is not an end of pipe "{spec.pipe}". Use "{ends[0]}" or "{ends[1]}".'
        )
    outlet = network.junction(spec.outlet, place)
    for is_wrong, cause in (
        (pipe in boundaries, "is a boundary valve too"),
        (not network.is_open[pipe], "is closed"),
        (network.is_check_valve[pipe] and network.end[pipe] != outlet, "has a check valve that points the other way"),
        (any(other.pipe == pipe for other in earlier), "already has a valve"),
        (
            any(other.outlet == outlet for other in earlier),
            "shares its outlet with another valve, which EPANET forbids",
        ),
    ):
        if is_wrong:
            raise InputError(f'{place}: pipe "{spec.pipe}" {cause}. Put this valve on another pipe.')
    used = network.node_index.keys() | {other.inlet_id for other in earlier}
    stem = spec.id.encode()[:22].decode(errors="ignore")
    inlet = next(name for number in range(10**5) if (name := f"{stem}-in{number or ''}") not in used)
    return PressureValve(spec.id, inlet, pipe, outlet, spec.optional)
