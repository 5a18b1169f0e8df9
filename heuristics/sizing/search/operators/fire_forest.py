"""Forest search for fires: each pipe of a spanning forest is sized for one fire, and the design is then annealed."""

import math
from dataclasses import dataclass, field

from wdnopt.heuristics.draws import Span, between
from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.costs import is_mostly_new
from wdnopt.heuristics.sizing.search.forests.fire_forests import FireForests
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class FireForest:
    """Chords carry a part of each fire, so the forest is sized for a share of it. Each share is tried once."""

    fire_shares: tuple[float, ...] = (1.0, 0.7, 0.45)
    other_share_odds: float = 0.25  # that it then takes any of them, and not the one that has done best
    swaps_a_chord: int = 150  # at an effort of 1
    forest_temperatures: Span = (0.03, 0.4)
    temperatures: Span = (0.05, 0.2)
    work_a_decision: int = 600  # at an effort of 1
    least_cost_by_share: dict[float, float] = field(default_factory=dict)

    def weight(self, work: Workspace) -> float:
        if not work.problem.fires:
            return 0.0
        if not is_mostly_new(work.problem):
            return 0.5 * work.surrogate_suitability
        is_opening = len(self.least_cost_by_share) < len(self.fire_shares) and work.run.progress < 0.3
        return work.surrogate_suitability * (20 if is_opening else 1.5)

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        rng = work.rng
        least = self.least_cost_by_share
        surrogate = work.model.surrogate
        share = min(self.fire_shares, key=lambda share: least.get(share, 0.0))
        is_tried = share in least
        if is_tried and rng.random() < self.other_share_odds:
            share = rng.choice(self.fire_shares)
        own = design if is_tried and rng.random() < 0.5 else None
        temperature = between(rng, self.forest_temperatures)
        design = FireForests(surrogate, share).annealed(own, temperature, effort * self.swaps_a_chord)
        episode = Episode(effort * self.work_a_decision * len(design))
        design = surrogate.anneal(design, between(rng, self.temperatures), episode)
        least[share] = min(least.get(share, math.inf), work.offered_cost)
        return design
