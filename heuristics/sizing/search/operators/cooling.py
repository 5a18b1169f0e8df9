"""Anneals the whole design on the surrogate."""

from dataclasses import dataclass

from wdnopt.heuristics.cooling import Episode
from wdnopt.heuristics.draws import Span, between
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class Cooling:
    temperatures: Span = (0.1, 0.8)
    work_a_decision: int = 400  # at an effort of 1

    def weight(self, work: Workspace) -> float:
        return 2 * work.surrogate_suitability

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        episode = Episode(effort * self.work_a_decision * len(design))
        return work.model.surrogate.anneal(design, between(work.rng, self.temperatures), episode)
