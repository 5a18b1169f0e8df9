"""Turns forests into designs, with the flows that the chords really take."""

import math
from collections.abc import Callable

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.sizing.search.costs import typical_step
from wdnopt.heuristics.sizing.search.direct.annealer import DirectAnnealer
from wdnopt.heuristics.sizing.search.forests.forest_search import Forests
from wdnopt.heuristics.sizing.search.forests.frontiers import FrontierSizer
from wdnopt.heuristics.sizing.search.forests.sized_forest import SizedForest, greatest, sums_to_root
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.problems.sizing import Design


class Resizer:
    def __init__(self, forests: Forests, annealer: DirectAnnealer) -> None:
        self.forests, self.annealer = forests, annealer
        self._frontiers = FrontierSizer(forests)

    def flows(self, design: Design) -> Floats:
        """Each link's greatest flow."""
        self.annealer.all_periods.go_to(design)
        return greatest(self.annealer.all_periods.unfolded().flow_m3_s * self.forests.folded.sign)

    def bare(self, via: Ints) -> Design:
        """The best sizes if the chords carried nothing."""
        return self._sharpened(self.forests.sized(via, self.forests.cheapest))

    def resized(self, design: Design) -> Design:
        """The best sizes for the design's own forest, if every flow stayed as it is."""
        if (own := self._own_forest(design, self.flows(design))) is None:
            return design
        if (option := self._frontiers.cheapest(own)) is not None:
            return self.forests.folded.design_of(option)
        return self._sharpened(self.forests.sized(own.via, own.option, self._loads(own)))

    def rewired(self, design: Design, temperature: float) -> Design:
        """Swap an edge or a few of the design's own forest, and size it while the other chords keep their flows."""
        forests = self.forests
        flow = self.flows(design)
        if (own := self._own_forest(design, flow)) is None:
            return design
        via = forests.swapped(own.via, temperature)
        demand, least_head = self._loads(own)
        option = own.option.copy()
        # The flow of a chord that joins the forest is no longer a load on its ends. A link that leaves it carries none.
        joined, left = np.setdiff1d(via, own.via), np.setdiff1d(own.via, via)
        np.add.at(demand[:, 0], forests.start[joined], -flow[joined])
        np.add.at(demand[:, 0], forests.end[joined], flow[joined])
        option[left] = forests.cheapest[left]
        return self._sharpened(forests.sized(via, option, (demand, least_head)))

    def resized_repeatedly(self, design: Design, found: Callable[[Design], object], rounds: int) -> Design:
        """New sizes move the flows, so resize again. Pass feasible versions to `found`. Return the likeliest."""
        problem, run = self.annealer.problem, self.annealer.run
        best = design
        least = math.inf
        for done in range(rounds + 1):
            penalty = self.annealer.all_periods.go_to(design)
            run.count_steps(1)
            if penalty == 0:
                found(design)
            if (merit := problem.cost(design) + penalty * typical_step(problem, design)) < least:
                best, least = design, merit
            if run.done or done == rounds:
                break
            before = design
            design = self.resized(design)
            if np.array_equal(design, before):
                break
        return best

    def _own_forest(self, design: Design, flow: Floats) -> SizedForest | None:
        """None if the design has no solution."""
        solver = self.annealer.all_periods
        if not solver.go_to(design) < UNSOLVED:
            return None
        head = solver.unfolded().head_m
        may_fall = (head - solver.equations.min_head).min(axis=0)
        may_rise = (solver.equations.max_head - head).min(axis=0)
        return self.forests.with_flows(self.forests.carrying(flow), solver.balance.option, flow, may_fall, may_rise)

    def _loads(self, own: SizedForest) -> tuple[Floats, Floats]:
        """The demands that give the bare forest its flows, and the least heads that give it its margins.

        The heads differ from the true limits, because each pipe's worst loss does not come in one period.
        """
        hangs = own.via >= 0
        inflow = own.inflow_m3_s
        demand = inflow - np.bincount(own.parent[hangs], inflow[hangs], len(hangs))
        loss = self._frontiers.losses(own, own.option[own.via, None])[:, 0]
        head = sums_to_root(own.parent, np.where(hangs, -loss, self.forests.greatest_head))
        return demand[:, None].copy(), head - own.may_fall_m

    def _sharpened(self, on_grid: SizedForest) -> Design:
        """The grid comes near the best sizes, and frontiers find what it misses between its points."""
        option = self._frontiers.cheapest(on_grid)
        return self.forests.folded.design_of(on_grid.option if option is None else option)
