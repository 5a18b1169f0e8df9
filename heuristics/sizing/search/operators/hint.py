"""Starts from the bound's latest hint. That is a rounded relaxation: near a good design, but seldom feasible."""

from dataclasses import dataclass

import numpy as np

from wdnopt.heuristics.sizing.search.judges import suits_surrogate
from wdnopt.heuristics.sizing.search.operators.cooling import Cooling
from wdnopt.heuristics.sizing.search.operators.polishing import polished
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class FollowHint:
    temperature: float = 0.15

    def weight(self, work: Workspace) -> float:
        is_due = work.search.hint is not None and work.stale > 0
        return max(work.judge.trust, work.linear_suitability) if is_due else 0.0

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        assert work.search.hint is not None
        hint = np.maximum(work.search.hint, work.problem.smallest)
        work.search.hint = None
        if work.judge.model is None or work.judge.trust < work.linear_suitability / 2:
            if (visit := work.judge.descent.repaired(hint)) is not None:
                return work.judge.descent.descend(visit).design
            return hint
        if suits_surrogate(work.problem) or not work.direct_suitability:
            return Cooling().apply(work, hint, effort)
        return polished(work, hint, self.temperature, effort)
