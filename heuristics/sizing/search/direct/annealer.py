"""Anneals sizes in the periods that bind, and checks what it finds in all of them.

Broken limits are charged by a penalty. Cheap designs lie on the edge of feasibility, so the penalty's weight is steered
to keep a set share of the steps feasible. Temperatures and weights are in typical steps.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from wdnopt.arrays import Ints
from wdnopt.heuristics.draws import rows_of
from wdnopt.heuristics.episode import Episode, geometric
from wdnopt.heuristics.sizing.search.costs import ROUNDING, typical_step
from wdnopt.heuristics.sizing.search.direct.anneal_kernel import BEST_COST, FEASIBLE_STEPS, DirectWalk, anneal
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.solver import Solver
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run


@dataclass(frozen=True)
class Parameters:
    """All by trial."""

    # A loose solution saves Newton steps. The limits are tightened by half of it, against its error.
    tolerance_m: float = 1e-4
    first_periods: int = 2  # a period that fails a check joins them
    check_every: float = 0.05  # of an episode: checking the best design in all periods costs more than a step
    last_temperature: float = 0.014
    chunks: int = 200  # of an episode; temperature and weight change between them
    chunk_steps: tuple[int, int] = (20, 400)  # the fewest and the most, since each chunk is a call from Python
    feasible_share: tuple[float, float] = (0.15, 0.65)  # of the steps, through most of an episode and at its end
    first_weight: float = 5.0
    weight_range: tuple[float, float] = (1e-3, 1e7)  # only so that it can come back after a long spell on one side
    weight_agility: float = 8.0  # about the most that its logarithm moves in an episode
    ramp_start: float = 3.0  # the weight at which a ramp starts, unless a tenth of the steered weight is less
    ramp_end: float = 2.5  # times the steered weight


PARAMETERS = Parameters()


class DirectAnnealer:
    """`solver` covers the periods that bind, loosely. `all_periods` covers every one, with the tight tolerance."""

    def __init__(self, problem: SizingProblem, folded: FoldedNetwork, near: csr_array, run: Run) -> None:
        self.problem, self.folded, self.run = problem, folded, run
        self.all_periods = Solver(folded, list(range(len(folded.system.demand_m3_s))))
        self.solver = self._loose_solver(folded.system.critical_periods(PARAMETERS.first_periods))
        self.weight = PARAMETERS.first_weight  # of a metre of penalty; it carries over between coolings
        self._near_rows = rows_of(near)

    def anneal(
        self,
        design: Design,
        temperature: float,
        episode: Episode,
        found: Callable[[Design], object],
        region: Ints | None = None,
        is_ramp: bool = False,
    ) -> Design:
        """Cool from this temperature, passing feasible designs to `found`. Return the best, or else the last.

        Steps start from the decisions in `region`, by default all. In a ramp, the weight is not steered:
        it starts low and rises, so that the walk crosses infeasible designs to reach other feasible ones.
        """
        problem = self.problem
        unit = typical_step(problem, design)
        region = np.arange(len(design)) if region is None else region
        tally = np.array([problem.cost(design), math.inf, 0.0])
        walk = DirectWalk(design.copy(), design.copy(), tally, *self._near_rows, region, problem.smallest.copy())
        best = walk.design
        best_cost = math.inf
        steps = int(np.clip(episode.steps / PARAMETERS.chunks, *PARAMETERS.chunk_steps))
        self.solver.go_to(walk.design)
        weights = [self.weight]
        next_check = done_before = 0.0
        for done in itertools.chain(episode.chunks(self.run, steps), [1.0]):  # the last pass only checks
            if done < 1:
                now = geometric(temperature, PARAMETERS.last_temperature, done)
                weight = _ramped(self.weight, done) if is_ramp else weights[-1]
                feasible_share = self._take_steps(walk, steps, unit * now, unit * weight)
                weights.append(_steered(weight, feasible_share, done, done - done_before))
                done_before = done
            if done >= next_check and tally[BEST_COST] < best_cost * (1 - ROUNDING):
                next_check = min(done + PARAMETERS.check_every, 1.0)
                if self._holds_everywhere(walk.best):
                    best = walk.best.copy()
                    best_cost = problem.cost(walk.best)
                    found(best)
                tally[BEST_COST] = best_cost
                self.solver.go_to(walk.design)
        if not is_ramp:
            self.weight = float(np.median(weights))
        return best

    def _take_steps(self, walk: DirectWalk, steps: int, temperature: float, weight: float) -> float:
        """Return the share of them that began at a feasible design."""
        walk.tally[FEASIBLE_STEPS] = 0
        anneal(*self.solver.arrays, walk, steps, temperature, weight, self.run.kernel_seed())
        return float(walk.tally[FEASIBLE_STEPS] / steps)

    def _holds_everywhere(self, design: Design) -> bool:
        """Check all periods, and take the worst one into the search if it fails."""
        if self.all_periods.go_to(design) == 0:
            return True
        worst = int(self.all_periods.balance.penalty.argmax())
        if worst not in self.solver.periods:
            self.solver = self._loose_solver([*self.solver.periods, worst])
        return False

    def _loose_solver(self, periods: list[int]) -> Solver:
        return Solver(self.folded, periods, PARAMETERS.tolerance_m, PARAMETERS.tolerance_m / 2)


def _steered(weight: float, feasible_share: float, done: float, advance: float) -> float:
    """The weight after a chunk that took the episode `advance` further, to `done`."""
    usual, last = PARAMETERS.feasible_share
    shortfall = usual + (last - usual) * done**4 - feasible_share
    error = shortfall / usual if shortfall > 0 else shortfall
    advance = max(advance, 1e-3)  # so that the weight moves in a very long episode too
    lowest, highest = PARAMETERS.weight_range
    return min(max(weight * math.exp(PARAMETERS.weight_agility * advance * error), lowest), highest)


def _ramped(steered_weight: float, done: float) -> float:
    """The weight within a ramp. It ends above the one that steering has found to keep a walk feasible."""
    return geometric(min(PARAMETERS.ramp_start, steered_weight / 10), PARAMETERS.ramp_end * steered_weight, done)
