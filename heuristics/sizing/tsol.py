"""The two-stage swarm optimiser with local search, after Jia, Mei and Zhang."""

import heapq
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.heuristics.sizing.ils import savings
from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start
from wdnopt.problems.parameters import check_choice, check_range
from wdnopt.problems.sizing import Design

_LEAST_POPULATION, _MOST_POPULATION = 20, 1000
_SWARM_SHARE = 0.98  # of the budget; the rest is for the last local search
_REPAIR_AFTER = 0.8


@dataclass(frozen=True)
class TsolParameters:
    """The defaults are the paper's. Where 0 or None, the value adapts to the network or to the search."""

    population: int = 0
    levels: int = 4  # the paper gives no number, but its figure shows four
    weight: float | None = None
    window: int = 30
    spread_threshold: float = 5.0
    local_search: Literal["breadth", "depth"] = "breadth"

    def __post_init__(self) -> None:
        check_range(self, "population", 4 if self.population else 0, 100_000, whole=True)
        check_range(self, "levels", 2, 1000, whole=True)
        check_range(self, "window", 1, 100_000, whole=True)
        check_range(self, "spread_threshold", 0, 1000)
        check_choice(self, "local_search", ("breadth", "depth"))
        if self.weight is not None:
            check_range(self, "weight", 0, 1)


class Swarm:
    """ILLSO: each level learns from one member of a better level and from the centre of another."""

    def __init__(self, search: Search, low: Floats, high: Floats, parameters: TsolParameters) -> None:
        self._search, self._parameters = search, parameters
        nodes = int(search.problem.network.is_junction.sum())
        pipes = len(low)
        own_size = pipes if pipes > 1.2 * nodes else nodes
        size = parameters.population or int(np.clip(own_size, _LEAST_POPULATION, _MOST_POPULATION))
        self._weight = max((size / 200 - 1) * 0.05, 0.0) if parameters.weight is None else parameters.weight
        self._dearest = float(search.problem.option_cost.max(axis=1).sum()) or 1.0
        self.position = search.rng.uniform(low, high, (size, pipes))
        self._velocity = np.zeros_like(self.position)
        self.fitness = np.array([self._fitness(member) for member in self.position])
        self._spreads: list[float] = []

    @property
    def best(self) -> Design:
        return self.position[self.fitness.argmin()].astype(np.int64)

    @property
    def converged(self) -> bool:
        """The widest spread of any pipe's values is small and has stopped falling."""
        window = self._parameters.window
        if len(self._spreads) < 2 * window:
            return False
        recent = np.mean(self._spreads[-window:])
        earlier = np.mean(self._spreads[-2 * window : -window])
        return bool(earlier <= recent < self._parameters.spread_threshold)

    def step(self) -> None:
        rng = self._search.rng
        order = np.argsort(self.fitness, kind="stable")
        self.position, self._velocity, self.fitness = self.position[order], self._velocity[order], self.fitness[order]
        levels = min(self._parameters.levels, len(order))
        size = len(order) // levels
        centres = self.position[: size * (levels - 1)].reshape(levels - 1, size, -1).mean(axis=1)
        level = np.minimum(np.arange(size, len(order)) // size, levels - 1)
        first = rng.integers(level)
        second = (first + rng.integers(1, np.maximum(level, 2))) % level
        exemplar = self.position[np.minimum(first, second) * size + rng.integers(size, size=len(level))]
        position, velocity = self.position[size:], self._velocity[size:]
        velocity *= rng.random(velocity.shape)
        velocity += rng.random(velocity.shape) * (exemplar - position)
        if self._weight:
            velocity += self._weight * rng.random(velocity.shape) * (centres[np.maximum(first, second)] - position)
        position += velocity
        count, smallest = self._search.problem.option_count, self._search.problem.smallest
        position[:] = np.where(position >= count, count - 1, position.clip(smallest))
        self.fitness[size:] = [self._fitness(member) for member in position]
        self._spreads.append(float(np.ptp(self.position, axis=0).max()))

    def _fitness(self, position: Floats) -> float:
        """At most 1 for a feasible design, and above 1 for any other."""
        search = self._search
        design = position.astype(np.int64)
        if search.run.done:
            return np.inf
        broken, amount = search.evaluator.violation(design)
        if not broken:
            return search.record(design) / self._dearest
        search.record_near(design, amount)
        return search.problem.cost(design) / self._dearest + broken + amount


def tsol(search: Search, start: Design | None, parameters: TsolParameters) -> None:
    count = search.problem.option_count.astype(float)
    smallest = search.problem.smallest.astype(float)
    run = search.run
    refine = breadth_first if parameters.local_search == "breadth" else depth_first
    given_start(search, start)
    swarm = Swarm(search, smallest, count, parameters)
    exploring = True
    while not run.done and run.progress < _SWARM_SHARE:
        swarm.step()
        if search.best is None and (swarm.converged or run.progress > _REPAIR_AFTER):
            given_start(search, repair(search, swarm.best, patience=10))
        if exploring and swarm.converged and search.best is not None:
            centre = refine(search, search.best) + 0.5
            radius = np.maximum((count - smallest) / 8, 2)
            swarm = Swarm(search, (centre - radius).clip(smallest), np.minimum(centre + radius, count), parameters)
            exploring = False
    if search.best is not None:
        refine(search, search.best)


def _reduces(search: Search, design: Design, decision: int) -> bool:
    """Take one decision a size down, in place, if that is feasible. Return whether it could go on."""
    design[decision] -= 1
    if search.accepts(design):
        search.record(design)
        return bool(design[decision] > search.problem.smallest[decision])
    design[decision] += 1
    return False


def breadth_first(search: Search, design: Design) -> Design:
    """BFLS: in rounds, give every pipe one try, the greatest saving first."""
    design = design.copy()
    waiting = np.flatnonzero(design > search.problem.smallest).tolist()
    while waiting:
        saving = savings(search.problem, design)
        waiting.sort(key=lambda decision: -saving[decision])
        waiting = [decision for decision in waiting if _reduces(search, design, decision)]
    return design


def depth_first(search: Search, design: Design) -> Design:
    """DFLS: always try the pipe with the greatest saving."""
    design = design.copy()
    cost = search.problem.option_cost

    def entry(decision: int) -> tuple[float, int]:
        return cost[decision, design[decision] - 1] - cost[decision, design[decision]], decision

    queue = sorted(map(entry, np.flatnonzero(design > search.problem.smallest).tolist()))
    while queue:
        _, decision = heapq.heappop(queue)
        if _reduces(search, design, decision):
            heapq.heappush(queue, entry(decision))
    return design
