"""Draws the places that annealing aims at, on the front or beyond its ends, and the designs that it starts from."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Ints
from wdnopt.graphs import link_graph
from wdnopt.heuristics.draws import between
from wdnopt.heuristics.front import tuning
from wdnopt.heuristics.front.points import Points
from wdnopt.heuristics.front.walk_kernel import Aim
from wdnopt.problems.sizing import Design, SizingProblem


class Target(NamedTuple):
    start: Design
    value: float  # of a unit of resilience, as a cost
    level: float = 0.0
    kink: float = 1.0  # resilience is worth so many times more below the level, and less above it
    scale: float = 1.0  # of temperatures and weights: more than 1 where resilience is valued so that cost hardly counts

    def aim(self, temperature: float, weight: float, grafts: bool = True) -> Aim:
        return Aim(self.level, self.value * self.kink, self.value / self.kink, temperature, weight, False, grafts)


class Targets:
    def __init__(self, problem: SizingProblem, rng: np.random.Generator, points: Points) -> None:
        self._problem, self._rng, self._points = problem, rng, points
        self.of_one_size = [np.clip(size, problem.smallest, problem.largest) for size in range(problem.options.width)]

    def on_front(self) -> Target:
        """Places are drawn along the front as it is plotted, so that a gap gets its share. Cheap ones get more."""
        points, rng = self._points, self._rng
        if len(points) < 2:
            start = points.design(0) if points else self.of_one_size[rng.integers(len(self.of_one_size))]
            return Target(start, typical_step(self._problem, start) * len(start) * between(rng, tuning.FIRST_VALUE))
        along = points.along()
        drawn = rng.uniform(-tuning.BEYOND_ENDS, 1 + tuning.BEYOND_ENDS)
        at = min(max(drawn, 0.0), 1.0) ** tuning.CHEAP_BIAS
        factor = between(rng, tuning.END_FACTOR)
        level, value = points.level_and_value(along, at, between(rng, tuning.WINDOW))
        start = points.design(max(int(np.searchsorted(along, at) - rng.integers(2)), 0))
        if 0 <= drawn <= 1:
            return Target(start, value, level, between(rng, tuning.KINK))
        if drawn > 1:
            return Target(start, value * factor, scale=factor)
        if least := self._problem.resilience.at_least:
            return Target(start, value, least, factor)
        return Target(start, value / factor)

    def of_large_pipes(self) -> Target:
        """The most resilient designs may share the demand among the sources in a way of their own."""
        start = self.of_one_size[-1 - int(len(self.of_one_size) / 2 * self._rng.random() ** 2)]
        value = (self._problem.cost(start) or 1.0) * between(self._rng, tuning.DEAR_VALUE)
        return Target(start, value, scale=between(self._rng, tuning.DEAR_SCALE))

    def fresh_start(self, design: Design) -> Design:
        """Pipes of one size, of about this design's cost or dearer, and often the smallest between the sources' zones.

        Annealing seldom changes how the sources share the demand, so the starts have to differ in that.
        """
        problem, rng = self._problem, self._rng
        nearest = int(np.argmin([abs(problem.cost(other) - problem.cost(design)) for other in self.of_one_size]))
        start = self.of_one_size[nearest + int((len(self.of_one_size) - nearest) * rng.random() ** 3)].copy()
        if rng.random() < tuning.ZONING_ODDS:
            borders = self._borders()
            start[borders] = problem.smallest[borders]
        return start

    def _borders(self) -> Ints:
        """The decisions whose pipes join the zones of different sources, once each source has a random handicap.

        A node belongs to the source that is nearest along the pipes. A great handicap leaves a source no zone at all.
        """
        problem, network, rng = self._problem, self._problem.network, self._rng
        length_m = (network.length_m + 1.0) * rng.uniform(0.5, 1.5, len(network.start))
        graph = link_graph(network.start, network.end, len(network.node_ids), length_m)
        sources = np.flatnonzero(~network.is_junction)
        distance_m = dijkstra(graph, directed=False, indices=sources)
        handicap_m = distance_m[np.isfinite(distance_m)].max() * rng.random() * rng.random((len(sources), 1))
        zone = (distance_m + handicap_m).argmin(axis=0)
        zone[sources] = np.arange(len(sources))
        return np.unique(problem.decision_of[(zone[network.start] != zone[network.end])[problem.pipes]])


def typical_step(problem: SizingProblem, design: Design) -> float:
    """What one size usually costs in this design. It is taken over several sizes, since prices rise unevenly."""
    rows = np.arange(len(design))
    lower = np.maximum(design - 2, problem.smallest)
    upper = np.minimum(design + 2, problem.largest)
    steps = (problem.option_cost[rows, upper] - problem.option_cost[rows, lower]) / np.maximum(upper - lower, 1)
    return float(np.exp(np.log(steps[steps > 0]).mean())) if (steps > 0).any() else 1.0
