"""Anneals the whole design on the surrogate: the best one, or the network as it stands."""

from dataclasses import dataclass

from wdnopt.heuristics.draws import Span, between
from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.costs import is_mostly_new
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


@dataclass
class FreshStart(Cooling):
    """Grows a plan anew. Reheating the best one seldom changes which mains it renews."""

    def weight(self, work: Workspace) -> float:
        return 0.0 if is_mostly_new(work.problem) else 1.5 * work.surrogate_suitability

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        work.model.surrogate.forget_weights()
        return super().apply(work, work.problem.smallest, effort)
