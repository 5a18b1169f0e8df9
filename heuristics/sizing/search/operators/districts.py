"""Anneals one district after another on the surrogate.

Reheating a whole design gains in some districts and loses in others. Here each gain is kept by itself.
"""

from dataclasses import dataclass

from wdnopt.arrays import Ints
from wdnopt.heuristics.draws import Span, between, district
from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class Districts:
    temperatures: Span = (0.15, 1.0)
    shares: Span = (0.04, 0.25)  # of the decisions in one district
    smallest: int = 15  # decisions
    work_a_decision: int = 800

    def weight(self, work: Workspace) -> float:
        return 0.0 if work.search.best is None else 2 * work.surrogate_suitability

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        surrogate = work.model.surrogate
        left = effort * len(design) / 2
        while left > 0 and not work.run.done:
            region = self.random_district(work)
            left -= len(region)
            episode = Episode(self.work_a_decision * len(region))
            surrogate.anneal(design, between(work.rng, self.temperatures), episode, region)
            if work.offered is not None and work.offered_cost < work.problem.cost(design):
                design = work.offered
        return design

    def random_district(self, work: Workspace) -> Ints:
        size = between(work.rng, self.shares) * len(work.problem.largest)
        return district(work.rng, work.systems.near, max(size, self.smallest))
