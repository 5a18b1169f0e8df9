"""A sizing problem as a result stores it, so that any point of a front can be written and verified from its folder.

It holds what the problem came to once it was read, in SI units, so no table or rule has to be read again. The network
is stored beside it as a file. None stands for no limit. These classes are a stored format: a new field needs a default.
"""

import base64
import math
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Floats
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.buildable import Buildable
from wdnopt.problems.limits import Limits, Resilience
from wdnopt.problems.options import Option, Options
from wdnopt.problems.pumps import Energy, PumpChoice
from wdnopt.problems.scenarios import Hydrant, Scenario, TankLevels
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.tanks import TankLimits
from wdnopt.problems.twins import with_closed_twins

Item = TypeVar("Item", bound=Hashable)
ByNode = tuple[float | None, ...]  # in the order of the network's file


@dataclass(frozen=True)
class StoredLimits:
    min_pressure_m: ByNode
    max_pressure_m: ByNode
    on_pipes: tuple[tuple[str, float], ...]  # and that on pumps, each with its key


@dataclass(frozen=True)
class StoredCase:
    """A load case or, if it has a hydrant, a fire."""

    name: str
    time_s: int
    limits: int  # a place in the problem's `limits`
    demand_factor: float
    extra_demand_m3_s: dict[str, float]  # by node
    closed: tuple[str, ...]
    hydrant: tuple[str, float, float | None] | None  # its node, its flow in m3/s, and its least pressure in m
    tank_levels: int | None = None  # a place in the problem's `tank_levels_m`


@dataclass(frozen=True)
class StoredProblem:
    options: tuple[dict[str, str | float], ...]  # the distinct ones, by the fields of `Option`
    option_lists: tuple[tuple[int, ...], ...]  # the distinct ones, as places in `options`
    pipes: dict[str, tuple[int, int]]  # by the id of each pipe that a design decides: its decision and its list
    twins: dict[str, str]
    limits: tuple[StoredLimits, ...]  # first those of the ordinary periods
    cases: tuple[StoredCase, ...]
    at_least: float  # of the index
    end_level_m: dict[str, float] = field(default_factory=dict)  # by tank
    min_level_m: dict[str, float] = field(default_factory=dict)
    buildable: Buildable = field(default_factory=Buildable)
    tank_levels_m: tuple[dict[str, float], ...] = ()  # the distinct ones that cases state, each by tank
    pumps: tuple[PumpChoice, ...] = ()
    energy: Energy | None = None
    demand_factor: float = 1.0

    @classmethod
    def of(cls, problem: SizingProblem) -> "StoredProblem":
        network = problem.network
        counts = problem.option_count[problem.decision_of]
        columns = [getattr(problem.options, name).tolist() for name in Option._fields]
        by_pipe = [list(zip(*rows, strict=True))[:count] for count, *rows in zip(counts, *columns, strict=True)]
        options = _numbered(option for own in by_pipe for option in own)
        lists = [tuple(options[option] for option in own) for own in by_pipe]
        list_number = _numbered(lists)
        limits = _numbered([problem.limits, *(case.limits for case in problem.cases)])
        levels = _numbered(case.tank_levels_m for case in problem.cases if case.tank_levels_m)
        return cls(
            options=tuple(
                {
                    name: value
                    for name, value in zip(Option._fields, option, strict=True)
                    if value != Option._field_defaults.get(name)
                }
                for option in options
            ),
            option_lists=tuple(list_number),
            pipes={
                network.link_ids[pipe]: (int(decision), list_number[own])
                for pipe, decision, own in zip(problem.pipes, problem.decision_of, lists, strict=True)
            },
            twins=dict(problem.twins),
            limits=tuple(map(_stored_limits, limits)),
            cases=tuple(
                _stored_case(case, network, limits[case.limits], levels.get(case.tank_levels_m))
                for case in problem.cases
            ),
            at_least=problem.resilience.at_least,
            end_level_m=_by_id(network, problem.tanks.end_level_m, -math.inf),
            min_level_m=_by_id(network, problem.tanks.min_level_m, -math.inf),
            buildable=problem.buildable,
            tank_levels_m=tuple({network.node_ids[tank]: level_m for tank, level_m in own} for own in levels),
            pumps=problem.pumps,
            energy=problem.energy,
            demand_factor=problem.own_file.demand_factor,
        )

    def problem(self, file: InpFile, index: str) -> SizingProblem:
        """Raises LookupError, TypeError or ValueError if this is damaged, or is not of this network."""
        file = replace(file, demand_factor=self.demand_factor)
        network = with_closed_twins(read_network(file), self.twins)
        values: Sequence[Mapping[str, Any]] = self.options
        options = [Option(**option) for option in values]
        decision_of, numbers = np.array(list(self.pipes.values()), dtype=np.int64).T.copy()
        option_count = np.zeros(decision_of.max() + 1, dtype=np.int64)
        option_count[decision_of] = [len(self.option_lists[number]) for number in numbers]
        pump_counts = [len(choice.options) for choice in self.pumps]
        limits = [
            _limits(stored, network, None if at else Resilience(index, self.at_least))
            for at, stored in enumerate(self.limits)
        ]
        levels = [tuple((network.node_index[name], own[name]) for name in own) for own in self.tank_levels_m]
        cases = [_case(stored, network, limits[stored.limits], levels) for stored in self.cases]
        return SizingProblem(
            network=network,
            limits=limits[0],
            tanks=TankLimits(*(_by_node(network, own, -math.inf) for own in (self.end_level_m, self.min_level_m))),
            load_cases=tuple(case for case in cases if not case.hydrant),
            fires=tuple(case for case in cases if case.hydrant),
            pipes=np.array([network.link_index[name] for name in self.pipes], dtype=np.int64),
            decision_of=decision_of,
            option_count=np.append(option_count, pump_counts).astype(np.int64),
            options=Options.of(
                [[options[at] for at in self.option_lists[number]] for number in numbers],
                np.isin(list(self.pipes), list(self.twins.values())).tolist(),
                max(pump_counts, default=1),
            ),
            own_file=file,
            twins=self.twins,
            buildable=self.buildable,
            pumps=self.pumps,
            energy=self.energy,
        )


@dataclass(frozen=True)
class PackedDesigns:
    """Thousands of designs in little space: the option of each, for one decision after another, compressed."""

    decisions: int
    zlib_base64: str  # of 16-bit integers, low byte first

    @classmethod
    def of(cls, designs: NDArray[np.int16]) -> "PackedDesigns":
        return cls(designs.shape[1], base64.b64encode(zlib.compress(designs.T.astype("<i2").tobytes())).decode())

    def unpacked(self) -> NDArray[np.int16]:
        """By point and decision. Raises ValueError if it is damaged."""
        try:
            data = zlib.decompress(base64.b64decode(self.zlib_base64))
        except zlib.error as error:
            raise ValueError(error) from None
        return np.frombuffer(data, "<i2").reshape(self.decisions, -1).T.astype(np.int16, order="C")


def _numbered(items: Iterable[Item]) -> dict[Item, int]:
    return {item: number for number, item in enumerate(dict.fromkeys(items))}


def _by_id(network: Network, values: Floats, usual: float) -> dict[str, float]:
    return {network.node_ids[node]: float(values[node]) for node in np.flatnonzero(values != usual)}


def _by_node(network: Network, values: Mapping[str, float], usual: float) -> Floats:
    found = np.full(len(network.node_ids), usual)
    found[[network.node_index[name] for name in values]] = list(values.values())
    return found


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _stored_limits(limits: Limits) -> StoredLimits:
    numbers = ((own.name, getattr(limits, own.name)) for own in fields(limits))
    return StoredLimits(
        tuple(map(_finite, limits.min_pressure_m.tolist())),
        tuple(map(_finite, limits.max_pressure_m.tolist())),
        tuple((key, float(value)) for key, value in numbers if isinstance(value, int | float) and value < math.inf),
    )


def _limits(stored: StoredLimits, network: Network, resilience: Resilience | None) -> Limits:
    least_m, most_m = np.array([stored.min_pressure_m, stored.max_pressure_m], float).reshape(2, len(network.node_ids))
    return Limits(np.fmax(least_m, -np.inf), np.fmin(most_m, np.inf), resilience=resilience, **dict(stored.on_pipes))


def _stored_case(case: Scenario, network: Network, limits: int, levels: int | None) -> StoredCase:
    hydrant = None
    extra = _by_id(network, np.atleast_1d(case.extra_demand_m3_s), 0.0)
    if case.hydrant:
        hydrant = network.node_ids[case.hydrant.node], case.hydrant.flow_m3_s, _finite(case.hydrant.min_pressure_m)
    return StoredCase(case.name or "", case.time_s, limits, case.demand_factor, extra, case.closed, hydrant, levels)


def _case(stored: StoredCase, network: Network, limits: Limits, levels: Sequence[TankLevels]) -> Scenario:
    hydrant = None
    extra = _by_node(network, stored.extra_demand_m3_s, 0.0) if stored.extra_demand_m3_s else 0.0
    if stored.hydrant:
        node, flow_m3_s, least_m = stored.hydrant
        hydrant = Hydrant(network.node_index[node], flow_m3_s, -math.inf if least_m is None else least_m)
    levels_m = () if stored.tank_levels is None else levels[stored.tank_levels]
    return Scenario(stored.time_s, limits, stored.name, extra, stored.demand_factor, stored.closed, hydrant, levels_m)
