"""Builds a sizing problem from the keys of a problem file, checking them against the network."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wdnopt.errors import InputError, listing
from wdnopt.files.network import Network
from wdnopt.files.network_reader import open_network, unreachable
from wdnopt.files.tables import Reading
from wdnopt.problems.catalogue import Catalogue, read_catalogue
from wdnopt.problems.limits_reader import read_limits
from wdnopt.problems.network_checks import check_diameters, explaining_encodings
from wdnopt.problems.options import Option, Options
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.spec import LoadCaseSpec, SizingSpec, input_files, validated
from wdnopt.problems.tanks import read_tanks


def read_sizing(values: Mapping[str, Any], path: Path | None = None) -> SizingProblem:
    """`path` is the problem file that the values came from, if any."""
    name, folder = (str(path), path.parent) if path else ("problem", Path())
    spec = validated(SizingSpec, values, name)
    network, reading = open_network(spec.network, folder, spec.encoding), Reading(spec.encoding)
    with explaining_encodings(network, reading):
        return _problem(spec, network, path, reading)


def _problem(spec: SizingSpec, network: Network, path: Path | None, reading: Reading) -> SizingProblem:
    name, folder = (str(path), path.parent) if path else ("problem", Path())
    pipes = _sized_pipes(spec, network, name)
    check_diameters(network, set(pipes))
    catalogues, leaders = _groups(spec, network, pipes, folder, name, reading)
    optional = _optional_pipes(spec, network, catalogues, name)
    _check_supply(network, optional)
    options = {pipe: _options(catalogues[pipe], pipe in optional, network.roughness[pipe]) for pipe in pipes}
    for pipe, leader in leaders.items():
        if (pipe in optional) != (leader in optional):
            raise InputError(
                f'{name}: of "{network.link_ids[leader]}" and "{network.link_ids[pipe]}", which share a size, '
                "only one is optional. Make both optional, or neither."
            )
    first, decision_of = np.unique([leaders[pipe] for pipe in pipes], return_inverse=True)
    named = [spec.network, spec.catalogue, spec.limits.nodes, *(group.catalogue for group in spec.groups)]
    named += [case.limits.nodes for case in spec.load_cases]
    if spec.limits.min_pressure_elsewhere_m is not None and spec.limits.pressure_at != "consumers":
        reading.warn(
            'min_pressure_elsewhere_m has no effect without pressure_at = "consumers": '
            "min_pressure_m holds at every junction."
        )
    return SizingProblem(
        network=network,
        limits=read_limits(spec.limits, network, folder, f"{name}, limits", reading),
        tanks=read_tanks(spec.tanks, network, f"{name}, tanks", reading),
        load_cases=_load_cases(spec, network, folder, name, reading),
        pipes=np.array(pipes, dtype=np.int64),
        decision_of=decision_of.astype(np.int64),
        option_count=np.array([len(options[pipe]) for pipe in first], dtype=np.int64),
        options=Options.of(list(options.values())),
        input_files=input_files(path, named),
        tables_read=tuple(reading.tables_read),
        warnings=tuple(reading.warnings),
    )


def _sized_pipes(spec: SizingSpec, network: Network, name: str) -> list[int]:
    listed = spec.pipes.size
    sized = set(network.pipes.tolist()) if listed is None else {network.pipe(i, f"{name}, pipes.size") for i in listed}
    sized -= {network.pipe(i, f"{name}, pipes.keep") for i in spec.pipes.keep}
    if not sized:
        raise InputError(f"{name}: no pipe is left to size. Add one to pipes.size, or take one from pipes.keep.")
    return sorted(sized)


def _groups(
    spec: SizingSpec, network: Network, pipes: list[int], folder: Path, name: str, reading: Reading
) -> tuple[dict[int, Catalogue], dict[int, int]]:
    """Return each sized pipe's catalogue, and the pipe whose size it takes."""

    def read(source: Path | list[Any]) -> Catalogue:
        return read_catalogue(folder / source if isinstance(source, Path) else source, network, reading)

    catalogues = dict.fromkeys(pipes, read(spec.catalogue))
    leaders = {pipe: pipe for pipe in pipes}
    grouped: set[int] = set()
    for number, group in enumerate(spec.groups, 1):
        place = f"{name}, groups[{number}]"
        own = None if group.catalogue is None else read(group.catalogue)
        members = sorted({network.pipe(i, place) for i in group.pipes})
        for pipe in members:
            if pipe not in catalogues or pipe in grouped:
                cause = "is in an earlier group" if pipe in grouped else "is not sized"
                raise InputError(f'{place}: pipe "{network.link_ids[pipe]}" {cause}. Take it out of this group.')
            grouped.add(pipe)
            catalogues[pipe] = own or catalogues[pipe]
            leaders[pipe] = members[0] if group.same_size else pipe
    return catalogues, leaders


def _optional_pipes(spec: SizingSpec, network: Network, catalogues: dict[int, Catalogue], name: str) -> set[int]:
    switchable = ~network.is_check_valve & ~network.is_controlled
    if spec.pipes.optional is None:
        return {pipe for pipe, catalogue in catalogues.items() if catalogue.allows_unbuilt and switchable[pipe]}
    place = f"{name}, pipes.optional"
    optional = {network.pipe(i, place) for i in spec.pipes.optional}
    for pipe in sorted(optional):
        if pipe not in catalogues or not switchable[pipe]:
            cause = "has a check valve or a control, so EPANET cannot keep it closed"
            cause = cause if pipe in catalogues else "is not sized"
            raise InputError(f'{place}: pipe "{network.link_ids[pipe]}" {cause}. Take it out of this list.')
    return optional


def _check_supply(network: Network, optional: set[int]) -> None:
    usable = network.is_open | network.is_controlled | ~network.is_pipe
    usable[list(optional)] = True
    cut_off = unreachable(network.is_junction, network.start[usable], network.end[usable])
    if names := [network.node_ids[node] for node in cut_off if network.is_consumer[node]]:
        raise InputError(f"{network.name}: closed pipes cut {listing(names)} off from every source. Open one of them.")


def _options(catalogue: Catalogue, optional: bool, own_roughness: float) -> list[Option]:
    roughness = np.where(np.isnan(catalogue.roughness), own_roughness, catalogue.roughness)
    rows = zip(catalogue.cost_per_m.tolist(), catalogue.diameter_m.tolist(), roughness.tolist(), strict=True)
    sizes = [Option(f"{1000 * diameter:g} mm", price, diameter, own) for price, diameter, own in rows]
    return [Option("not built", 0.0, 0.0, own_roughness), *sizes] if optional else sizes


def _load_cases(spec: SizingSpec, network: Network, folder: Path, name: str, reading: Reading) -> tuple[Scenario, ...]:
    cases: list[Scenario] = []
    for number, case in enumerate(spec.load_cases, 1):
        place = f"{name}, load_cases[{number}]"
        if any(case.name == earlier.name for earlier in cases):
            raise InputError(f'{place}: the name "{case.name}" is taken. Give each load case its own.')
        extra = np.zeros(len(network.node_ids))
        for node, flow in case.extra_demand_l_s.items():
            extra[network.junction(node, place)] = flow / 1000
        # A case that sets a pressure of its own does not inherit the table of nodes, which would override it.
        own = case.limits.model_dump(exclude_none=True)
        inherited = {"nodes": None} if {"min_pressure_m", "max_pressure_m"} & set(own) else {}
        limits = read_limits(spec.limits.model_copy(update=inherited | own), network, folder, place, reading, extra > 0)
        cases.append(Scenario(_time_s(case, network, place), limits, case.name, extra))
    return tuple(cases)


def _time_s(case: LoadCaseSpec, network: Network, place: str) -> int:
    if not isinstance(case.time, str):
        seconds = round(case.time * 3600)
    elif match := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", case.time.strip()):
        seconds = sum(int(part or 0) * unit for part, unit in zip(match.groups(), (3600, 60, 1), strict=True))
    else:
        raise InputError(f'{place}: time "{case.time}" is not understood. Give hours from the start: 7.5 or "7:30".')
    network.check_time(seconds, place)
    return seconds
