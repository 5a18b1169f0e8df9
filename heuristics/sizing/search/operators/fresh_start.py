"""Grows a plan anew from the network as it stands. Reheating the best one seldom changes which mains it renews."""

from dataclasses import dataclass

from wdnopt.heuristics.sizing.search.costs import is_mostly_new
from wdnopt.heuristics.sizing.search.operators.cooling import Cooling
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class FreshStart(Cooling):
    def weight(self, work: Workspace) -> float:
        return 1.5 * work.surrogate_suitability * (not is_mostly_new(work.problem))

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        work.model.surrogate.forget_weights()
        return super().apply(work, work.problem.smallest, effort)
