"""An iterated local search that changes one district at a time, by swapping edges of the forest or by reheating.

Reheating a whole design gains in some districts and loses in others. Here each gain is kept by itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.heuristics.draws import Span, between, district
from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.costs import typical_step
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design


@dataclass
class Rework:
    """Temperatures and allowances are in typical steps. All figures are by trial."""

    temperature: float = 0.5  # of the walk from one reworked design to the next; it falls evenly to zero
    runner_up_within: float = 1.007  # the best design has had more care than one that lost by less than this factor
    swap_odds: float = 0.7
    swap_temperatures: Span = (1.0, 10.0)  # hot, since resizing wins back much of what a swap seems to cost
    resizing_allowance: float = 9.0  # the most that resizing is expected to save on a design with swapped edges
    repair_allowance: float = 3.0  # and the most that annealing around the changes then is
    repair_temperature: float = 0.08
    repair_steps_a_decision: int = 60
    district_sizes: Span = (15, 100)
    district_temperatures: Span = (0.1, 1.0)
    district_steps_a_decision: int = 200

    def weight(self, work: Workspace) -> float:
        return 0.0 if work.search.best is None else 2 * work.direct_suitability

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        cost, rng = work.problem.cost, work.rng
        best = design = self._runner_up_or(work, design)
        unit = typical_step(work.problem, design)
        episode = Episode(2 * effort * self.district_steps_a_decision * len(design))
        chunk = int(self.district_steps_a_decision * min(len(design), self.district_sizes[0]))
        for done in episode.chunks(work.run, chunk):
            allowed = cost(design) - self.temperature * (1 - done) * unit * math.log(1 - rng.random())
            if work.model.forests.chords and rng.random() < self.swap_odds:
                met = self._with_swapped_edges(work, design, unit, allowed)
            else:
                met = self._with_reheated_district(work, design)
            trial = min((other for other in met if not np.array_equal(other, design)), key=cost, default=design)
            if cost(trial) < allowed:
                design = trial
            if cost(design) < cost(best):
                best = design
                work.offer(best)
        return best

    def _with_swapped_edges(self, work: Workspace, design: Design, unit: float, allowed: float) -> list[Design]:
        """The feasible designs met in swapping edges of the forest, resizing it, and annealing around what changed."""
        model = work.model
        cost = work.problem.cost
        met = list[Design]()
        trial = model.resizer.rewired(design, unit * between(work.rng, self.swap_temperatures))
        if cost(trial) < allowed + self.resizing_allowance * unit:
            trial = model.resizer.resized_repeatedly(trial, met.append, rounds=2)
        changed = np.flatnonzero(work.systems.near @ (trial != design))
        if len(changed) and cost(trial) < allowed + self.repair_allowance * unit:
            episode = Episode(self.repair_steps_a_decision * len(changed), 1.0)
            trial = model.annealer.anneal(trial, self.repair_temperature, episode, met.append, changed)
            model.resizer.resized_repeatedly(trial, met.append, rounds=1)
        return met

    def _with_reheated_district(self, work: Workspace, design: Design) -> list[Design]:
        """The feasible designs met in annealing the pipes around a random one."""
        model = work.model
        met = list[Design]()
        region = district(work.rng, work.systems.near, between(work.rng, self.district_sizes))
        episode = Episode(self.district_steps_a_decision * len(region), 1.0)
        temperature = between(work.rng, self.district_temperatures)
        trial = model.annealer.anneal(design, temperature, episode, met.append, region)
        if not np.array_equal(trial, design):
            model.resizer.resized_repeatedly(trial, met.append, rounds=1)
        return met

    def _runner_up_or(self, work: Workspace, best: Design) -> Design:
        cost, runners_up = work.problem.cost, work.runners_up
        runners_up.sort(key=cost, reverse=True)
        is_close = runners_up and cost(runners_up[-1]) < self.runner_up_within * cost(best)
        return runners_up.pop() if is_close and work.rng.random() < 0.5 else best
