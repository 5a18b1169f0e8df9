"""Designs from spanning forests in which each pipe carries the demand below it and one fire.

In a tree, the fire at a node is the worst for that node and for every pipe above it. So one sizing serves all fires.
"""

import numpy as np

from wdnopt.arrays import Ints
from wdnopt.heuristics.episode import Episode
from wdnopt.heuristics.sizing.search.forests.forest_search import Forests, Hydrants
from wdnopt.heuristics.sizing.search.forests.frontiers import FrontierSizer
from wdnopt.heuristics.sizing.search.forests.sized_forest import greatest
from wdnopt.heuristics.sizing.search.surrogate.active_set import overspeed_m_s
from wdnopt.heuristics.sizing.search.surrogate.annealer import SurrogateAnnealer
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.problems.sizing import Design


class FireForests:
    """The forest's pipes are sized for `share` of each fire's flow, and the chords are trusted with the rest."""

    def __init__(self, annealer: SurrogateAnnealer, share: float) -> None:
        self._annealer = annealer
        solver = annealer.solver
        cases, system = solver.cases, solver.folded.system
        is_fire = cases.hydrant >= 0
        flow = np.zeros(len(cases.head))
        least_head = np.full(len(cases.head), -np.inf)
        np.maximum.at(flow, cases.hydrant[is_fire], share * cases.fire_flow[is_fire])
        np.maximum.at(least_head, cases.hydrant[is_fire], cases.min_head[is_fire])
        limit_sets = np.unique(system.limit_set[solver.periods][cases.period[is_fire]])
        most_flow = system.max_flow_m3_s[limit_sets].min(axis=0)[solver.folded.links]
        self._forests = Forests(solver.folded, annealer.run, Hydrants(flow, least_head, most_flow))

    def first_guess(self) -> Design:
        return self._sized(self._forests.shortest_paths(0.0))

    def annealed(self, design: Design | None, temperature: float, swaps_a_chord: float) -> Design:
        """From the design's own forest, or from a random one."""
        forests = self._forests
        if design is None:
            via = forests.shortest_paths(self._annealer.run.rng.random())
        else:
            via = forests.carrying(greatest(self._annealer.evaluate(design).peak_flow))
        return self._sized(forests.anneal(via, temperature, Episode(swaps_a_chord * max(forests.chords, 1), 0.2)))

    def _sized(self, via: Ints) -> Design:
        """The grid's sizes, and then the cheapest for the true margins, if each pipe kept its greatest flow."""
        forests, annealer, solver = self._forests, self._annealer, self._annealer.solver
        design = solver.folded.design_of(forests.sized(via, forests.cheapest).option)
        nodes = len(via)
        for _ in range(2):  # the first sizes move the flows
            if annealer.run.done or (results := annealer.evaluate(design)).least_slack.min() <= -UNSOLVED:
                break
            flow = greatest(results.peak_flow) * solver.folded.sign
            slack = results.slack.min(axis=0)
            forest = forests.with_flows(via, solver.balance.option, flow, slack[:nodes], slack[nodes : 2 * nodes])
            if (resized := FrontierSizer(forests).cheapest(forest, overspeed_m_s(solver, results) > 0)) is None:
                break
            design = solver.folded.design_of(resized)
        return design
