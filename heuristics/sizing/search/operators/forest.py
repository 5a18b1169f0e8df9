"""Forest search: anneal which links form the spanning forest, size that forest exactly, and polish the design.

Good designs are nearly a forest with the cheapest pipe on each chord, so no other operator changes so much at once.
"""

import math
from dataclasses import dataclass

from wdnopt.arrays import Ints
from wdnopt.heuristics.draws import Span, between
from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.operators.cooling import Cooling
from wdnopt.heuristics.sizing.search.operators.polishing import polished, resized_and_repaired
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class _ForestSearch:
    """The work goes to whichever decides the cost: the forest, or the flows in its chords. All figures are by trial."""

    swaps_a_chord: int = 150  # at an effort of 1; a third as many where chords matter
    polish_temperature: float = 0.04
    polish_temperatures_with_chords: Span = (0.1, 0.3)
    chords_matter_below: float = 0.994  # they do if polishing brings a forest's design below this share of its cost

    def _design_from(self, work: Workspace, forest: Ints, temperature: float, effort: float) -> Design:
        forests = work.model.forests
        to_beat = work.search.best_cost
        swaps = effort * self.swaps_a_chord * max(forests.chords, 1) / (3 if work.chords_matter else 1)
        bare = work.model.resizer.bare(forests.anneal(forest, temperature, Episode(swaps, 0.4)))
        design = resized_and_repaired(work, bare)
        if work.chords_matter:
            design = polished(work, design, between(work.rng, self.polish_temperatures_with_chords), effort)
        else:
            design = polished(work, design, self.polish_temperature, effort / 2)
        if work.offered_cost < math.inf:
            work.chords_matter = work.offered_cost < self.chords_matter_below * work.problem.cost(bare)
        if work.problem.existing_count:  # a forest chooses the mains, but knows little of what old pipes can carry
            design = Cooling().apply(work, design, 4.0)
        if work.offered is not None and work.offered_cost > to_beat:
            work.runners_up.append(work.offered)
        return design


@dataclass
class NewForest(_ForestSearch):
    temperatures: Span = (0.1, 0.5)
    scouts: int = 24  # every other use starts from the best of so many random forests
    opening_share: float = 0.2  # of the run. Until then, its first three uses come before other operators.
    uses: int = 0

    def weight(self, work: Workspace) -> float:
        is_opening = self.uses < 3 and work.run.progress < self.opening_share and not work.problem.existing_count
        if is_opening or work.search.best is None:
            return 20 * work.forest_suitability
        # In a renewal, the forest chooses the mains, and no other operator changes them much.
        return work.forest_suitability * (12 if work.problem.existing_count else 1)

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        self.uses += 1
        forest = work.model.forests.scouted(self.scouts if self.uses % 2 else 1)
        return self._design_from(work, forest, between(work.rng, self.temperatures), effort)


@dataclass
class OwnForest(_ForestSearch):
    temperatures: Span = (0.02, 0.2)  # the best design's own forest is already good

    def weight(self, work: Workspace) -> float:
        return 0.0 if work.search.best is None else work.forest_suitability

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        forest = work.model.forests.carrying(work.model.resizer.flows(design))
        return self._design_from(work, forest, between(work.rng, self.temperatures), effort)
