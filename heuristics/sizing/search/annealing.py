"""Anneals sizes in the periods that bind, and checks what it finds in all of them."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array, csr_array

from wdnopt.arrays import Ints
from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.anneal_kernel import BEST_COST, FEASIBLE_STEPS, Walk, anneal
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.move_kernel import Choices
from wdnopt.hydraulics.newton.solver import Solver
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design
from wdnopt.runtime.run import Run


def neighbours(system: System) -> csr_array:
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


def typical_step(choices: Choices, design: Design, smallest: Design | int = 0) -> float:
    """What one size usually costs in this design: the scale of temperatures."""
    rows = np.arange(len(design))
    upper = np.minimum(np.maximum(design, smallest + 1), choices.option_count - 1)
    steps = np.abs(choices.cost[rows, upper] - choices.cost[rows, np.maximum(upper - 1, smallest)])
    return float(np.exp(np.log(steps[steps > 0]).mean())) if steps.any() else 1.0


def _steered(price: float, feasible_share: float, done: float, advance: float) -> float:
    """The price of penalty after a chunk that took the episode `advance` further, to `done`.

    It steers the walk along the edge of feasibility, and towards the feasible side at the end.
    """
    shortfall = tuning.FEASIBLE_SHARE + tuning.LATE_FEASIBLE_SHARE * done**tuning.LATENESS - feasible_share
    error = shortfall / (tuning.FEASIBLE_SHARE if shortfall > 0 else 1)
    return price * math.exp(tuning.PRICE_AGILITY * max(advance, tuning.LEAST_PRICE_PROGRESS) * error)


def _ramped(steered_price: float, done: float) -> float:
    """The price of penalty within a ramp. It ends above the price that steering has found to keep a walk feasible."""
    first = min(tuning.RAMP_FIRST_PRICE, tuning.RAMP_FIRST_SHARE * steered_price)
    return float(first * (tuning.RAMP_LAST_FACTOR * steered_price / first) ** done)


class Annealer:
    """`solver` covers the periods that bind, loosely. `all_periods` covers every one, with the tight tolerance."""

    def __init__(self, folded: FoldedNetwork, run: Run) -> None:
        self.folded, self.run = folded, run
        self.all_periods = Solver(folded, list(range(len(folded.system.demand_m3_s))))
        self.solver = self._loose_solver(folded.system.critical_periods(tuning.ANNEALING_PERIODS))
        self.near = neighbours(folded.system)
        self._near_rows = self.near.indptr.astype(np.int64), self.near.indices.astype(np.int64)
        self._price = tuning.FIRST_PRICE  # of a metre of penalty, in typical steps

    @property
    def is_frozen(self) -> bool:
        """In a large network some limit is nearly always broken by a hair, so steering drives the price far up.

        Every limit is then as good as a wall, and no heat gets the walk over it.
        """
        return self._price > tuning.FROZEN_PRICE

    def _loose_solver(self, periods: list[int]) -> Solver:
        return Solver(self.folded, periods, tuning.ANNEALING_TOLERANCE_M, tuning.ANNEALING_MARGIN)

    def cost(self, design: Design) -> float:
        return float(self.solver.choices.cost[np.arange(len(design)), design].sum())

    def typical_step(self, design: Design) -> float:
        return typical_step(self.solver.choices, design)

    def holds_everywhere(self, design: Design) -> bool:
        """Check all periods, and take the worst one into the search if it fails."""
        if self.all_periods.go_to(design) == 0:
            return True
        worst = int(self.all_periods.balance.penalty.argmax())
        if worst not in self.solver.periods:
            self.solver = self._loose_solver([*self.solver.periods, worst])
        return False

    def anneal(
        self,
        design: Design,
        heat: float,
        episode: Episode,
        found: Callable[[Design], object],
        region: Ints | None = None,
        is_ramp: bool = False,
    ) -> Design:
        """Cool from `heat` typical steps, passing feasible designs to `found`. Return the best, or else the last.

        Moves start from the decisions in `region`, by default all. In a ramp, the price of penalty is not steered:
        it starts low and rises, so that the walk crosses infeasible designs to reach other feasible ones.
        """
        run, step = self.run, self.typical_step(design)
        region = np.arange(len(design)) if region is None else region
        walk = Walk(
            design.copy(), design.copy(), np.array([self.cost(design), math.inf, 0.0]), *self._near_rows, region
        )
        best, best_cost, next_check, before = walk.design, math.inf, 0.0, 0.0
        steps = int(np.clip(episode.steps / tuning.CHUNKS, tuning.SHORTEST_CHUNK, tuning.LONGEST_CHUNK))
        self.solver.go_to(walk.design)
        price, prices = self._price * step, []
        for done in itertools.chain(episode.chunks(run, steps), [1.0]):
            if done < 1:
                temperature = step * heat * min(tuning.LAST_HEAT / heat, tuning.LEAST_COOLING) ** done
                solver, walk.tally[FEASIBLE_STEPS] = self.solver, 0
                price = step * _ramped(self._price, done) if is_ramp else price
                anneal(
                    solver.equations,
                    solver.balance,
                    solver.choices,
                    solver.move,
                    walk,
                    steps,
                    temperature,
                    price,
                    run.kernel_seed(),
                )
                price = _steered(price, walk.tally[FEASIBLE_STEPS] / steps, done, done - before)
                price, before = min(max(price, tuning.LOWEST_PRICE * step), tuning.HIGHEST_PRICE * step), done
                prices.append(price / step)
            if done >= next_check and walk.tally[BEST_COST] < best_cost * (1 - tuning.ROUNDING):
                next_check = min(done + tuning.CHECK_EVERY, 1.0)
                if self.holds_everywhere(walk.best):
                    best, best_cost = walk.best.copy(), self.cost(walk.best)
                    found(best)
                walk.tally[BEST_COST] = best_cost
                self.solver.go_to(walk.design)
        if prices and not is_ramp:
            self._price = float(np.median(prices))
        return best
