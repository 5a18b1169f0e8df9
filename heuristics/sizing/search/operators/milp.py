"""Takes the best set of one-size steps on linearised hydraulics, as the neighbourhood MILP finds it."""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.heuristics.sizing.search.operators.polishing import polished
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class MilpStep:
    temperature: float = 0.02  # of the annealing that repairs the linearisation's errors without undoing the steps
    asked_at_cost: float = math.inf

    def weight(self, work: Workspace) -> float:
        """Its steps are small, so it waits until the others have slowed. It is asked once about each best design."""
        is_ripe = work.stale > 0 and work.search.best_cost < self.asked_at_cost
        return work.direct_suitability * (is_ripe and work.search.neighbourhood is not None)

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        assert work.search.neighbourhood is not None
        self.asked_at_cost = work.search.best_cost
        proposal = work.search.neighbourhood(design)
        return design if np.array_equal(proposal, design) else polished(work, proposal, self.temperature, 1.0)
