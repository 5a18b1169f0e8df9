"""The sizing problem: choose one option for each decision, at least cost, within the limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from wdnopt.arrays import Floats, Ints, freeze
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile, PipeFields
from wdnopt.files.network import Network
from wdnopt.problems.limits import Limits
from wdnopt.problems.options import Options
from wdnopt.problems.scenarios import Scenario, period_scenarios
from wdnopt.problems.tanks import TankLimits

Design = Ints  # the option that each decision takes

SAME_DIAMETER_M = 1e-5


@dataclass(frozen=True, eq=False)
class SizingProblem:
    """A decision takes one option for one pipe, or for a group that shares a size."""

    network: Network
    limits: Limits
    tanks: TankLimits
    load_cases: tuple[Scenario, ...]
    pipes: Ints
    decision_of: Ints  # by sized pipe
    option_count: Ints  # by decision
    options: Options
    input_files: tuple[Path, ...] = ()
    tables_read: tuple[str, ...] = ()  # for each table, which column was read as what, and which were skipped
    warnings: tuple[str, ...] = ()  # what is doubtful in the problem as stated

    def __post_init__(self) -> None:
        freeze(self)

    def __repr__(self) -> str:
        periods = len(self.network.periods.time_s)
        return f"SizingProblem({self.network.name!r}, {len(self.pipes)} sized pipes, {periods} periods)"

    @property
    def diameter_m(self) -> Floats:
        """By sized pipe and option, as are `roughness` and `cost_per_m`."""
        return self.options.diameter_m

    @property
    def roughness(self) -> Floats:
        return self.options.roughness

    @property
    def cost_per_m(self) -> Floats:
        return self.options.cost_per_m

    @cached_property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The periods that every design's simulation visits, and then the load cases."""
        return period_scenarios(self.network.periods.time_s, self.limits) + self.load_cases

    @cached_property
    def pipe_cost(self) -> Floats:
        return self.options.cost_per_m * self.network.length_m[self.pipes, None]

    @cached_property
    def option_cost(self) -> Floats:
        """The cost of each option of each decision."""
        cost = np.zeros((len(self.option_count), self.options.width))
        np.add.at(cost, self.decision_of, self.pipe_cost)
        return cost

    @property
    def least_cost(self) -> float:
        """The cost with the cheapest option everywhere: the bound that needs no hydraulics."""
        return float(self.option_cost.min(axis=1).sum())

    @property
    def largest(self) -> Design:
        return self.option_count - 1

    def cost(self, design: Design) -> float:
        return float(self.option_cost[np.arange(len(design)), design].sum())

    def chosen(self, table: Floats, design: Design) -> Floats:
        """Pick each sized pipe's entry from one of the tables."""
        return table[np.arange(len(self.pipes)), design[self.decision_of]]

    def diameters_mm(self, design: Design) -> dict[str, float]:
        diameters = self.chosen(self.options.diameter_m, design)
        return {
            self.network.link_ids[pipe]: round(1000 * d, 6)
            for pipe, d in zip(self.pipes, diameters.tolist(), strict=True)
        }

    def design_from(self, diameters_mm: Mapping[str, float], place: str, nearest: bool = False) -> Design:
        """The design with these diameters. Unless `nearest`, each must be one of its pipe's options."""
        design = np.full(len(self.option_count), -1)
        for row, pipe in enumerate(self.pipes):
            name, decision = self.network.link_ids[pipe], self.decision_of[row]
            if name not in diameters_mm:
                raise InputError(f'{place}: has no pipe "{name}". Give a design of the same network.')
            distance = np.abs(self.options.diameter_m[row] - diameters_mm[name] / 1000)
            option = int(distance.argmin())
            if not nearest and not distance[option] <= SAME_DIAMETER_M:
                raise InputError(
                    f'{place}: pipe "{name}" has {diameters_mm[name]:g} mm, which its catalogue does not list. '
                    "Use a listed size, or name the pipe under keep."
                )
            if not nearest and design[decision] not in (-1, option):
                raise InputError(f'{place}: pipe "{name}" differs from the rest of its group. Give them one size.')
            design[decision] = max(design[decision], option)
        return design

    def diameters_in(self, network: Network) -> dict[str, float]:
        """The diameters in mm that a version of the network holds. A closed optional pipe has 0."""
        optional = {self.network.link_ids[pipe] for pipe in self.pipes[self.options.is_optional]}
        held = ((network.link_ids[pipe], pipe) for pipe in network.pipes)
        return {
            name: 0.0 if name in optional and not network.is_open[pipe] else 1000 * float(network.diameter_m[pipe])
            for name, pipe in held
        }

    def edit(self, row: int, option: int) -> PipeFields:
        """What the file is to say of a sized pipe under one of its options."""
        network, units, options, pipe = self.network, self.network.units, self.options, self.pipes[row]
        diameter = options.diameter_m[row, option]
        return PipeFields(
            length=network.length_m[pipe] / units.length,
            # EPANET wants a diameter even of a pipe that is not built, for which the network may have none.
            diameter=(diameter or network.diameter_m[pipe] or options.diameter_m[row, 1]) / units.diameter,
            roughness=options.roughness[row, option] / units.roughness,
            is_open=bool(diameter) if options.is_optional[row] else None,
        )

    def design_file(self, design: Design) -> InpFile:
        """The user's own file with the design's pipes."""
        chosen = enumerate(zip(self.pipes.tolist(), design[self.decision_of].tolist(), strict=True))
        edits = {self.network.link_ids[pipe]: self.edit(row, option) for row, (pipe, option) in chosen}
        return self.network.file.with_pipes(edits)
