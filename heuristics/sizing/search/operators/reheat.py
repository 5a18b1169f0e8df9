"""Anneals the whole of the best design again, under the true hydraulics."""

from dataclasses import dataclass

from wdnopt.heuristics.draws import Span, between
from wdnopt.heuristics.sizing.search.operators.polishing import polished
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class Reheat:
    """Where the smallest pipe carries little, the forest decides the cost, and hot annealing only loses it."""

    temperatures: Span = (0.03, 2.0)  # from one that only trims the design, to one that forgets most of it

    def weight(self, work: Workspace) -> float:
        if work.search.best is None:
            return 0.0
        return work.direct_suitability * (3.5 if work.chords_matter else 1.0)

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        design = polished(work, design, between(work.rng, self.temperatures), 2 * effort)
        if work.offered is not None and work.offered_cost > work.search.best_cost:
            work.runners_up.append(work.offered)
        return design


@dataclass
class Ramp:
    """The penalty weight starts low and rises, so that the walk crosses infeasible designs.

    In a large network some limit is nearly always broken by a hair, so steering drives the weight far up. Every limit
    is then as good as a wall, which only a ramp gets over. Such a network may have time for only a few iterations.
    """

    temperature: float = 0.15
    wall_weight: float = 60.0  # above this steered weight, ramps come first for as long as they gain. By trial.
    has_gained: bool = True

    def weight(self, work: Workspace) -> float:
        if not work.direct_suitability or work.search.best is None:
            return 0.0
        is_due = self.has_gained and work.judge.is_exact and work.model.annealer.weight > self.wall_weight
        return work.direct_suitability * (20 if is_due else 0.4)

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        result = polished(work, design, self.temperature, effort, is_ramp=True)
        self.has_gained = work.offered_cost < (1 - 1e-4) * work.problem.cost(design)
        return result
