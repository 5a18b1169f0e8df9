"""Iterated local search (Lourenço, Martin and Stützle, 2003) on the sensitivities of whole runs.

It perturbs its current design, and descends again. No other operator sees how pipes fill and drain the tanks.
The current design may be a little dearer than the best.
"""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.heuristics.draws import Span, between, district
from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search.costs import is_mostly_new
from wdnopt.heuristics.sizing.search.linear.descent import PARAMETERS as DESCENT
from wdnopt.heuristics.sizing.search.linear.simulator import Visit
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.problems.sizing import Design, SizingProblem


@dataclass
class LinearSearch:
    """There are three perturbations: false prices in a district, a step that ignores end levels, and a forced size."""

    temperature: float = 0.003  # a descent that ends dearer by about this share is still followed, at first
    district_sizes: Span = (8, 150)  # in a network of up to 500 decisions. Beyond that they grow, since runs are few.
    price_noise: Span = (0.2, 1.0)
    end_level_odds: float = 0.2
    end_level_errors: Span = (0.02, 0.3)
    end_level_fillings: Span = (0.05, 1.0)
    forcing_odds: float = 0.4
    most_forced: int = 6  # sizes are forced until the design is new
    forcing_spread: float = 0.15  # the likeliest difference between the old price and the new, over their sum

    def weight(self, work: Workspace) -> float:
        if work.search.best is None:
            return 0.0
        return work.linear_suitability * (30 if is_mostly_new(work.problem) else 2)

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        descent = work.judge.descent
        if descent.current is None or not descent.simulator.has_seen(design):  # another operator or worker has gained
            descent.restart_from(descent.repaired(design))
            effort -= 1
        for _ in range(round(effort)):
            if descent.current is None or work.run.done:
                break
            descent.stale += 1
            descent.current = self._next(work, descent.current)
        descent.simulator.check_coarse_runs()
        return design if work.search.best is None else work.search.best

    def _next(self, work: Workspace, current: Visit) -> Visit:
        """Perturb, descend, and accept the result or not by the rule of simulated annealing."""
        if (perturbed := self._perturbed(work, current)) is None:
            return current
        found = work.judge.descent.descend(perturbed, current.cost)
        if found.cost < current.cost * (1 - DESCENT.least_gain):
            work.judge.descent.stale = 0
        allowance = self.temperature * max(1 - work.run.progress, 0.0) * work.rng.exponential()
        return found if found.cost < current.cost * (1 + allowance) else current

    def _perturbed(self, work: Workspace, visit: Visit) -> Visit | None:
        """A feasible design near this one, in which the water may take other ways."""
        problem, rng, descent = work.problem, work.rng, work.judge.descent
        design = visit.design
        odds = _odds_by_saving(work, design)
        if problem.network.is_tank.any() and rng.random() < self.end_level_odds:
            error, filling = between(rng, self.end_level_errors), between(rng, self.end_level_fillings)
            design = descent.proposed_without_end_levels(visit, error, filling)
        elif rng.random() > self.forcing_odds:
            centre = int(rng.choice(len(design), p=odds))
            design = descent.proposed(visit, self._false_prices(work, centre))

        # For as long as the design is not new, force one more decision to another option.
        forced: list[int] = []
        while descent.simulator.has_seen(design) and len(forced) < self.most_forced:
            forced.append(int(rng.choice(len(design), p=odds)))
            design = self._with_other_option(work, design, forced[-1])
        most_cost = visit.cost * (1 + 1 / math.sqrt(len(design)))
        found = descent.repaired(design, most_cost, held=forced)
        if found is None or not forced or work.run.done:
            return found

        # The other decisions adapt, before the descent lets the forced ones go.
        design = descent.proposed(found, problem.option_cost, held=forced)
        if descent.simulator.has_seen(design):
            return found
        return descent.repaired(design, found.cost, held=forced) or found

    def _false_prices(self, work: Workspace, centre: int) -> Floats:
        rng = work.rng
        prices = work.problem.option_cost.copy()
        size = between(rng, self.district_sizes) * max(len(prices) / 500, 1.0)
        region = district(rng, work.systems.near, size, centre)
        prices[region] *= rng.lognormal(sigma=between(rng, self.price_noise), size=(len(region), 1))
        return prices

    def _with_other_option(self, work: Workspace, design: Design, decision: int) -> Design:
        """The option is most likely one of a like price."""
        problem = work.problem
        prices = problem.option_cost[decision, : problem.option_count[decision]]
        apart = np.abs(prices - prices[design[decision]]) / (prices[design[decision]] + prices + 1e-9)
        odds = apart * np.exp(-apart / self.forcing_spread) + 1e-9
        odds[: problem.smallest[decision]] = 0.0
        changed = design.copy()
        changed[decision] = work.rng.choice(len(odds), p=odds / odds.sum())
        return changed


def _odds_by_saving(work: Workspace, design: Design) -> Floats:
    """Decisions are drawn by what they could save, but every one has some chance."""
    prices = work.problem.option_cost
    saving = prices[np.arange(len(design)), design] - prices.min(axis=1)
    odds = saving + saving.mean() / 5 + 1e-9
    return odds / odds.sum()


@dataclass
class LinearRestart:
    """Descends from random sizes. A descent fixes which ways the water takes, so another may end much lower."""

    patience: float = 0.4  # perturbations for each decision without a gain, before it applies
    until: float = 0.7  # after this share of the run, the linear search goes back to the best design instead
    first_size: float = 2 / 3  # of the way up the catalogue: large, since the largest is often infeasible
    repairs: int = 20
    uses: int = 0

    def weight(self, work: Workspace) -> float:
        if work.search.best is None:
            return 4 * work.linear_suitability
        if not work.linear_suitability or not is_mostly_new(work.problem):
            return 0.0
        is_stuck = work.judge.descent.stale > max(10, self.patience * len(work.search.best))
        return 100 * work.linear_suitability if is_stuck else 0.0

    def apply(self, work: Workspace, design: Design, effort: float) -> Design:
        self.uses += 1
        if work.search.best is not None and work.run.progress > self.until:
            return self._descended(work, design)
        # Each pipe gets a size of its own, or the water would always take the same ways.
        shares = work.rng.uniform(work.rng.random() * self.first_size, 1.0, len(design))
        start = design if work.search.best is None and self.uses == 1 else sizes_at(work.problem, shares)
        result = self._descended(work, start)
        if work.search.best is None and self.uses % 3 == 0:  # a repair by plain trials takes many runs
            repaired = repair(work.search, start, patience=0)
            result = result if repaired is None else self._descended(work, repaired)
        return result

    def _descended(self, work: Workspace, start: Design) -> Design:
        descent = work.judge.descent
        descent.restart_from(descent.repaired(start, tries=self.repairs))
        return start if work.search.best is None else work.search.best


def sizes_at(problem: SizingProblem, share: Floats | float) -> Design:
    """So far up each decision's options."""
    return problem.smallest + (share * (problem.option_count - problem.smallest)).astype(np.int64)
