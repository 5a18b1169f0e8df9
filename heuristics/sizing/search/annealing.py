"""Anneals sizes in the periods that bind, and checks what it finds in all of them."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array, csr_array

from wdnopt.arrays import Ints
from wdnopt.heuristics.sizing.search.anneal_kernel import BEST_COST, FEASIBLE, Walk, anneal
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.hydraulics.newton.circuit import Layout, Solver
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design
from wdnopt.runtime.run import Run

_TOLERANCE_M, _MARGIN = 1e-4, 5e-5
_COLD, _CHUNK = 0.02, 400
_FEASIBLE_SHARE, _PRICE_AGILITY = 0.15, 8.0


def _neighbours(system: System) -> csr_array:
    """For each decision, those whose pipes are at most one link away."""
    links = np.arange(len(system.start))
    touches = coo_array(
        (np.ones(2 * len(links)), (np.tile(links, 2), np.concatenate([system.start, system.end])))
    ).tocsr()
    sized = np.flatnonzero(system.decision >= 0)
    owns = coo_array(
        (np.ones(len(sized)), (system.decision[sized], sized)), (system.decision.max() + 1, len(links))
    ).tocsr()
    adjacent = touches @ touches.T
    near = (owns @ adjacent @ adjacent @ owns.T).tocsr()
    near.sort_indices()
    return near


class Annealer:
    def __init__(self, layout: Layout, run: Run) -> None:
        self.layout, self.run = layout, run
        self.all_periods = Solver(layout, list(range(len(layout.system.demand_m3_s))))
        self.solver = Solver(layout, layout.system.critical_periods(2), _TOLERANCE_M, _MARGIN)
        self.near = _neighbours(layout.system)
        self._near_rows = self.near.indptr.astype(np.int64), self.near.indices.astype(np.int64)
        self._price = 5.0  # of a metre of violation, in typical steps

    def cost(self, design: Design) -> float:
        return float(self.solver.choices.cost[np.arange(len(design)), design].sum())

    def typical_step(self, design: Design) -> float:
        """What one size usually costs in this design: the scale of temperatures."""
        choices, rows = self.solver.choices, np.arange(len(design))
        upper = np.minimum(np.maximum(design, 1), choices.option_count - 1)
        steps = np.abs(choices.cost[rows, upper] - choices.cost[rows, np.maximum(upper - 1, 0)])
        return float(np.exp(np.log(steps[steps > 0]).mean())) if steps.any() else 1.0

    def holds_everywhere(self, design: Design) -> bool:
        """Check all periods, and take the worst one into the search if it fails."""
        if self.all_periods.go_to(design) == 0:
            return True
        worst = int(self.all_periods.state.penalty[0].argmax())
        if worst not in self.solver.periods:
            self.solver = Solver(self.layout, [*self.solver.periods, worst], _TOLERANCE_M, _MARGIN)
        return False

    def anneal(
        self,
        design: Design,
        heat: float,
        episode: Episode,
        found: Callable[[Design], object],
        region: Ints | None = None,
    ) -> Design:
        """Cool from `heat` typical steps, passing feasible designs to `found`. Return the best, or else the last.

        Moves start from the decisions in `region`, by default all.
        """
        run, step = self.run, self.typical_step(design)
        region = np.arange(len(design)) if region is None else region
        walk = Walk(
            design.copy(), design.copy(), np.array([self.cost(design), math.inf, 0.0]), *self._near_rows, region
        )
        best, best_cost, next_check, before = walk.design, math.inf, 0.0, 0.0
        steps = int(np.clip(episode.steps / 200, 20, _CHUNK))
        self.solver.go_to(walk.design)
        price, prices = self._price * step, []
        for done in itertools.chain(episode.chunks(run, steps), [1.0]):
            if done < 1:
                solver, temperature, walk.figures[FEASIBLE] = (
                    self.solver,
                    step * heat * min(_COLD / heat, 0.3) ** done,
                    0,
                )
                anneal(
                    solver.circuit,
                    solver.state,
                    solver.choices,
                    solver.move,
                    walk,
                    steps,
                    temperature,
                    price,
                    run.kernel_seed(),
                )
                # The price of violation steers the walk along the edge of feasibility, and towards it at the end.
                shortfall = _FEASIBLE_SHARE + 0.5 * done**4 - walk.figures[FEASIBLE] / steps
                price *= math.exp(
                    _PRICE_AGILITY * max(done - before, 1e-3) * (shortfall / (_FEASIBLE_SHARE if shortfall > 0 else 1))
                )
                price, before = min(max(price, 1e-3 * step), 1e7 * step), done
                prices.append(price / step)
            if done >= next_check and walk.figures[BEST_COST] < best_cost * (1 - 1e-9):
                next_check = min(done + 0.05, 1.0)
                if self.holds_everywhere(walk.best):
                    best, best_cost = walk.best.copy(), self.cost(walk.best)
                    found(best)
                walk.figures[BEST_COST] = best_cost
                self.solver.go_to(walk.design)
        self._price = float(np.median(prices or [self._price]))
        return best
