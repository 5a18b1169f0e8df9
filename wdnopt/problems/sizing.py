"""The sizing problem: choose one option for each decision, at least cost, within the limits."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.files.inp import NO_LEAK, InpFile, PipeFields
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.buildable import Buildable, BuildingRules
from wdnopt.problems.limits import Limits, Resilience
from wdnopt.problems.options import LEAVE, REPLACE, ROW_LIMITS, Options
from wdnopt.problems.problem import Problem
from wdnopt.problems.pumps import Energy, PumpChoice, PumpOption, file_with_pumps, fitted_pumps, network_with_pumps
from wdnopt.problems.scenarios import Scenario, period_scenarios
from wdnopt.problems.tanks import TankLimits
from wdnopt.problems.twins import with_twin_rows

Design = Ints  # the option that each decision takes

SAME_DIAMETER_M = 1e-5
_MOST_FIRE_HEADS = 1_500_000  # hydrants times nodes: the equations then take about 100 MB


@dataclass(frozen=True, eq=False)
class SizingProblem(Problem):
    """A decision takes one option for one pipe, for a group that shares a size, or for an existing pipe and its twin.

    `network` has every twin that might be built, as a closed pipe. `pipes` lists those that a design decides: the
    sized ones, the existing ones and the twins. After the pipes' decisions comes one for each of `pumps`.
    `network` has the file's own pumps, and `with_pumps` fits the chosen ones.
    """

    limits: Limits
    tanks: TankLimits
    load_cases: tuple[Scenario, ...]
    fires: tuple[Scenario, ...]  # a load case for each hydrant
    pipes: Ints
    decision_of: Ints  # by place in `pipes`
    option_count: Ints  # by decision
    options: Options
    own_file: InpFile  # the user's, without twins
    twins: Mapping[str, str]  # by the id of a pipe that may be duplicated, its twin's
    self_cleansing_velocity_m_s: float = 0.0  # pipes that never reach it are reported; 0 reports none
    buildable: Buildable = field(default_factory=Buildable)
    pumps: tuple[PumpChoice, ...] = ()
    energy: Energy | None = None

    def __repr__(self) -> str:
        periods = len(self.network.periods.time_s)
        sized = int(self.options.is_sized.sum())
        others = ((self.existing_count, "existing pipes"), (len(self.fires), "hydrants"))
        more = "".join(f", {count} {words}" for count, words in others if count)
        return f"SizingProblem({self.network.name!r}, {sized} sized pipes, {periods} periods{more})"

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
        """What the equations cover: the periods that every design's simulation visits, the load cases, and the fires.

        Where the fires are too many to hold as equations, an even spread of them stands here. That is a relaxation.
        """
        most = max(_MOST_FIRE_HEADS // len(self.network.node_ids), 1)
        fires = self.fires[:: math.ceil(len(self.fires) / most) or 1]
        return period_scenarios(self.network.periods.time_s, self.limits) + self.load_cases + fires

    @property
    def cases(self) -> tuple[Scenario, ...]:
        """Every load case, and then every fire."""
        return self.load_cases + self.fires

    @property
    def existing_count(self) -> int:
        return int((~self.options.is_sized).sum()) - len(self.twins)

    @property
    def pipe_decisions(self) -> int:
        """How many decisions are of pipes."""
        return len(self.option_count) - len(self.pumps)

    @property
    def first_rows(self) -> Ints:
        """By decision of pipes, the place in `pipes` of its first pipe."""
        return np.unique(self.decision_of, return_index=True)[1]

    def pumps_in(self, design: Design) -> dict[str, PumpOption]:
        """By the id of each pump that is chosen."""
        return fitted_pumps(self.pumps, design[self.pipe_decisions :].tolist())

    def with_pumps(self, design: Design) -> "SizingProblem":
        """The problem of the pipes alone, in a network that has this design's pumps."""
        if not self.pumps:
            return self
        fitted = self.pumps_in(design)
        return replace(
            self,
            network=network_with_pumps(self.network, fitted),
            own_file=file_with_pumps(self.own_file, self.network, fitted),
            option_count=self.option_count[: self.pipe_decisions],
            pumps=(),
        )

    def with_fires(self, places: Iterable[int]) -> "SizingProblem":
        """The same problem with only these of its fires."""
        return replace(self, fires=tuple(self.fires[place] for place in places))

    @property
    def resilience(self) -> Resilience:
        """As stated, or else network resilience without a limit. A verification measures only one that is stated."""
        return self.limits.resilience or Resilience()

    def with_resilience(self, at_least: float) -> "SizingProblem":
        """The same problem with its index stated, and this limit on it."""
        return replace(self, limits=replace(self.limits, resilience=replace(self.resilience, at_least=at_least)))

    @cached_property
    def rules(self) -> BuildingRules:
        return BuildingRules(
            self.buildable, self.network, self.pipes, self.decision_of, self.options, len(self.option_count)
        )

    @cached_property
    def pipe_cost(self) -> Floats:
        return self.options.cost_per_m * self.network.length_m[self.pipes, None]

    @cached_property
    def option_cost(self) -> Floats:
        """The cost of each option of each decision."""
        cost = np.zeros((len(self.option_count), self.options.width))
        np.add.at(cost, self.decision_of, self.pipe_cost)
        for decision, choice in enumerate(self.pumps, self.pipe_decisions):
            cost[decision] = choice.options[-1].cost
            cost[decision, : len(choice.options)] = [option.cost for option in choice.options]
        return cost

    @property
    def least_cost(self) -> float:
        """The cost with the cheapest option everywhere: the bound that needs no hydraulics."""
        return float(self.option_cost.min(axis=1).sum())

    @property
    def greatest_cost(self) -> float:
        """No design costs more to build."""
        return float(self.option_cost.max(axis=1).sum()) + self.buildable.cost_per_site * self.existing_count

    @property
    def largest(self) -> Design:
        return self.option_count - 1

    @cached_property
    def smallest(self) -> Design:
        """The smallest size of each sized pipe, and for each existing pipe "leave", or else its cheapest treatment."""
        may_leave = self.options.action == LEAVE
        otherwise = np.where(self.options.is_sized, 0, self.option_cost.argmin(axis=1)[self.decision_of])
        design = np.zeros_like(self.option_count)
        design[self.decision_of] = np.where(may_leave.any(axis=1), may_leave.argmax(axis=1), otherwise)
        return design

    def cost(self, design: Design) -> float:
        """What it costs to build. Where energy has a price, `life_cost` adds that."""
        return self.cost_of_options(design) + self.rules.cost_of_sites(design)

    def cost_of_options(self, design: Design) -> float:
        """The part of the cost that is a sum over the decisions: that of the pipes and the pumps."""
        return float(self.decision_costs(design).sum())

    def decision_costs(self, design: Design) -> Floats:
        return self.option_cost[np.arange(len(design)), design]

    def next_cheaper(self, design: Design) -> dict[int, int]:
        """By decision, the largest cheaper option below its own, from the greatest saving down.

        A treatment that comes before "leave" steps to any cheaper one.
        """
        options = np.arange(self.options.width)
        own_cost = self.decision_costs(design)
        end = np.where(design >= self.smallest, design, self.option_count)
        is_below = (options >= self.smallest[:, None]) & (options < end[:, None])
        below = np.where(is_below & (self.option_cost < own_cost[:, None]), options, -1).max(axis=1)
        order = np.argsort(self.decision_costs(below) - own_cost, kind="stable")
        return {decision: int(below[decision]) for decision in order[below[order] >= 0].tolist()}

    def chosen(self, table: np.ndarray, design: Design) -> np.ndarray:
        """Pick each pipe's entry from one of the tables."""
        return table[np.arange(len(self.pipes)), design[self.decision_of]]

    def diameters_mm(self, design: Design) -> dict[str, float]:
        """Of the sized pipes."""
        is_sized = self.options.is_sized
        diameters = self.chosen(self.options.diameter_m, design)[is_sized].tolist()
        ids = [self.network.link_ids[pipe] for pipe in self.pipes[is_sized]]
        return {name: round(1000 * diameter, 6) for name, diameter in zip(ids, diameters, strict=True)}

    def limits_under(self, design: Design, network: Network) -> Limits:
        """The limits of the ordinary periods, with those of the design's catalogue rows, by link of `network`."""
        by_link: dict[str, Any] = {}
        for key in (*ROW_LIMITS, "rating_m"):
            values = self.chosen(getattr(self.options, key), design)
            if len(rows := np.flatnonzero(np.isfinite(values))):
                links = self.pipes[rows]
                if network is not self.network:
                    links = np.array([network.link_index[self.network.link_ids[link]] for link in links])
                by_link[key] = np.full(len(network.link_ids), getattr(self.limits, key))
                by_link[key][links] = np.minimum(by_link[key][links], values[rows])
        return replace(self.limits, **by_link)

    def edit(self, row: int, option: int) -> PipeFields:
        """What the file is to say of a pipe under one of its options."""
        network = self.network
        units = network.units
        options = self.options
        pipe = self.pipes[row]
        diameter = options.diameter_m[row, option]
        ends_a_leak = pipe in network.leaks and options.action[row, option] == REPLACE
        return PipeFields(
            length=network.length_m[pipe] / units.length,
            # EPANET wants a diameter even of a pipe that is not built, for which the network may have none.
            diameter=(diameter or network.diameter_m[pipe] or options.diameter_m[row, 1]) / units.diameter,
            roughness=options.roughness[row, option] / units.roughness,
            is_open=bool(diameter) if options.is_optional[row] else None,
            leak=NO_LEAK if ends_a_leak else network.leaks.get(pipe),
        )

    def edits(self, design: Design) -> dict[str, PipeFields]:
        chosen = enumerate(zip(self.pipes.tolist(), design[self.decision_of].tolist(), strict=True))
        return {self.network.link_ids[pipe]: self.edit(row, option) for row, (pipe, option) in chosen}

    def design_file(self, design: Design) -> InpFile:
        """The user's own file with the design's pipes and pumps. A twin that is built follows its pipe's vertices."""
        network = self.network
        edits = self.edits(design)
        built = {name: twin for name, twin in self.twins.items() if edits[twin].is_open}
        file = file_with_pumps(self.own_file.with_pipes(edits), network, self.pumps_in(design))
        rows = []
        for twin in built.values():
            link = network.link_index[twin]
            edit = edits[twin]
            ends = network.node_ids[network.start[link]], network.node_ids[network.end[link]]
            rows.append((twin, *ends, edit.length, edit.diameter, edit.roughness, 0, "Open"))
        points = (tokens for _, tokens in file.records("VERTICES")) if built else ()
        vertices = [(built[name], *rest) for quoted, *rest in points if (name := quoted.strip('"')) in built]
        return with_twin_rows(file, rows).with_rows("VERTICES", vertices)

    def under_growth(self, file: InpFile) -> InpFile:
        """Another file of the network, to be run with this problem's factor on the demands."""
        return replace(file, demand_factor=self.own_file.demand_factor)

    def network_of(self, file: InpFile) -> Network:
        """A network with the nodes and links of a design's file, in that file's order, and with its pumps."""
        return read_network(file) if self.twins or self.pumps else self.network
