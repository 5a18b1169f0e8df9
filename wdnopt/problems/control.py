"""The design-for-control problem: pipes, valves and settings that trade average pressure against resilience."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.files.inp import InpFile, PipeFields, Row
from wdnopt.files.units import clock_time
from wdnopt.problems.limits import Limits
from wdnopt.problems.problem import Problem

# An option for each new pipe (0 unbuilt, then its diameters), valve (0 absent) and boundary valve (0 closed).
Build = tuple[int, ...]


@dataclass(frozen=True)
class NewPipe:
    id: str
    start: int
    end: int
    length_m: float
    diameters_m: tuple[float, ...]
    roughness: float


@dataclass(frozen=True)
class PressureValve:
    """It goes between `pipe` and the junction `outlet`, with a new junction `inlet_id` before it."""

    id: str
    inlet_id: str
    pipe: int
    outlet: int
    optional: bool


@dataclass(frozen=True, eq=False)
class ControlProblem(Problem):
    """Settings are outlet pressures in metres, by period and valve."""

    limits: Limits
    new_pipes: tuple[NewPipe, ...]
    valves: tuple[PressureValve, ...]
    boundaries: Ints  # pipes
    exclusive: tuple[tuple[int, ...], ...]  # decisions of boundary valves, of which at most one is open
    full_demand_pressure_m: float | None  # set for the GRF index, under which demands are pressure-driven
    keys: dict[str, Any]  # the problem file's, less those that name files

    def __repr__(self) -> str:
        counts = f"{len(self.new_pipes)} new pipes, {len(self.valves)} pressure valves"
        return f"ControlProblem({self.network.name!r}, {counts})"

    @property
    def _end_s(self) -> int:
        """The step at this time starts the next cycle, and so is no period."""
        return max(self.network.duration_s, 1)

    @cached_property
    def times_s(self) -> Ints:
        """The periods: the steps before the end of the duration."""
        times = self.network.periods.time_s
        return times[times < self._end_s]

    @cached_property
    def weights(self) -> Floats:
        """Each junction's share in the average zone pressure: half the length of its existing pipes."""
        network, pipes = self.network, self.network.pipes
        ends = np.append(network.start[pipes], network.end[pipes])
        lengths = np.tile(network.length_m[pipes], 2)
        weights = np.bincount(ends, lengths, len(network.node_ids)) * network.is_junction
        return weights / weights.sum()

    @cached_property
    def least_head_m(self) -> Floats:
        """What Todini's index counts as the head that each junction needs."""
        least_m = self.limits.min_pressure_m
        return self.network.elevation_m + np.where(np.isinf(least_m), 0.0, least_m)

    @cached_property
    def hard_limits(self) -> Limits:
        """Under GRF, low pressure costs demand and is priced by the index. Only suction is ruled out."""
        if self.full_demand_pressure_m is None:
            return self.limits
        return replace(self.limits, min_pressure_m=self.limits.min_pressure_m.clip(None, 0))

    @cached_property
    def options(self) -> tuple[range, ...]:
        pipes = (range(len(pipe.diameters_m) + 1) for pipe in self.new_pipes)
        valves = (range(0 if valve.optional else 1, 2) for valve in self.valves)
        return (*pipes, *valves, *(range(2) for _ in self.boundaries))

    def parts(self, build: Build) -> tuple[Build, Build, Build]:
        """The options of the new pipes, of the pressure valves and of the boundary valves."""
        first = len(self.new_pipes)
        second = first + len(self.valves)
        return build[:first], build[first:second], build[second:]

    def obeys_rules(self, build: Build) -> bool:
        return all(sum(build[decision] for decision in group) <= 1 for group in self.exclusive)

    def design_file(self, build: Build, settings_m: Floats) -> InpFile:
        """The user's own file with the new pipes, the valves, and a control for each change of a setting."""
        network = self.network
        pipes, installed, opened = self.parts(build)
        valves = [(at, valve) for at, valve in enumerate(self.valves) if installed[at]]
        edits = {
            network.link_ids[pipe]: self._fields(pipe, is_open=bool(on))
            for pipe, on in zip(self.boundaries, opened, strict=True)
        }
        for _, valve in valves:
            ends = (network.start[valve.pipe], network.end[valve.pipe])
            names = tuple(valve.inlet_id if node == valve.outlet else network.node_ids[node] for node in ends)
            edits[network.link_ids[valve.pipe]] = self._fields(valve.pipe, ends=names)
        added = [
            network.pipe_row(pipe.id, pipe.start, pipe.end, pipe.length_m, pipe.diameters_m[option - 1], pipe.roughness)
            for pipe, option in zip(self.new_pipes, pipes, strict=True)
            if option
        ]
        file = network.file.with_pipes(edits).with_rows("PIPES", added)
        sections: dict[str, list[Row]] = defaultdict(list)
        for at, valve in valves:
            self._add_valve(sections, valve, settings_m[:, at] / network.pressure_unit_m)
        if self.full_demand_pressure_m is not None:
            required = self.full_demand_pressure_m / network.pressure_unit_m
            sections["OPTIONS"] = [
                ("Demand", "Model", "PDA"),
                ("Minimum", "Pressure", 0),
                ("Required", "Pressure", required),
            ]
        for section in ("JUNCTIONS", "VALVES", "CONTROLS", "COORDINATES", "OPTIONS"):
            file = file.with_rows(section, sections[section])
        return file

    def _fields(self, pipe: int, **changes: Any) -> PipeFields:
        network, units = self.network, self.network.units
        sizes = (network.length_m[pipe] / units.length, network.diameter_m[pipe] / units.diameter)
        return PipeFields(*sizes, network.roughness[pipe] / units.roughness, **changes)

    def _add_valve(self, sections: dict[str, list[Row]], valve: PressureValve, settings: Floats) -> None:
        network, units = self.network, self.network.units
        diameter = network.diameter_m[valve.pipe] / units.diameter
        sections["JUNCTIONS"].append((valve.inlet_id, network.elevation_m[valve.outlet] / units.length, 0))
        sections["VALVES"].append(
            (valve.id, valve.inlet_id, network.node_ids[valve.outlet], diameter, "PRV", settings[0], 0)
        )
        if len(settings) > 1:  # the step at the very end starts the next cycle
            times_s = [*self.times_s.tolist(), network.duration_s]
            for time, setting in zip(times_s, [*settings, settings[0]], strict=True):
                sections["CONTROLS"].append(("LINK", valve.id, setting, "AT", "TIME", _exact_time(time)))
        far = network.start[valve.pipe] + network.end[valve.pipe] - valve.outlet
        if np.isfinite(place := 0.9 * network.coordinates[valve.outlet] + 0.1 * network.coordinates[far]).all():
            sections["COORDINATES"].append((valve.inlet_id, *place))


def _exact_time(seconds: int) -> str | float:
    """EPANET truncates times to whole seconds, so a fraction of an hour is given a little to spare."""
    return clock_time(seconds) if seconds % 900 == 0 else (seconds + 0.01) / 3600
