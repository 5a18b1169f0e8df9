"""Adds, drops and swaps pipes by annealing on their sensitivities, with the solver checking every few changes.

It suits reinforcement, where a few pipes are built at a fixed charge and forests say nothing. Each limit has its own
price, which rises while the limit is broken and falls slowly otherwise. A limit that is very dear to meet thus gets
a high price, without freezing the walk along all the others.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.annealing import Annealer
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.heuristics.sizing.search.guided_kernel import Model, walk
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.newton.effects import Linearisation
from wdnopt.problems.sizing import Design


class GuidedAnnealer:
    """It uses the annealer's solver, which covers the periods that bind. Prices carry over between coolings."""

    def __init__(self, annealer: Annealer) -> None:
        self._annealer, self._run = annealer, annealer.run
        self._solver = annealer.solver
        self._linear, self._price = Linearisation(self._solver), np.zeros(0)  # by limit, in typical steps a metre

    def anneal(self, design: Design, heat: float, episode: Episode, found: Callable[[Design], object]) -> Design:
        """Cool from `heat` typical steps, passing feasible designs to `found`. Return the best, or else the last."""
        annealer, step = self._annealer, self._annealer.typical_step(design)
        best, best_cost, region = None, math.inf, self._region(len(design))
        for done in episode.chunks(self._run, tuning.GUIDED_ROUNDS):
            temperature = heat * min(tuning.GUIDED_LAST_HEAT / heat, tuning.LEAST_COOLING) ** done
            design, met = self._rounds(design, region, step, temperature, done)
            if met is not None and annealer.cost(met) < best_cost and annealer.holds_everywhere(met):
                best, best_cost = met, annealer.cost(met)
                found(best)
        return design if best is None else best

    def _region(self, count: int) -> Ints:
        """All decisions or, where the model would be too large, those around a random one."""
        if count <= tuning.GUIDED_DECISIONS:
            return np.arange(count)
        rng = self._run.rng
        around = breadth_first_order(self._annealer.near, rng.integers(count), return_predecessors=False)
        rest = rng.permutation(np.setdiff1d(np.arange(count), around))
        return np.concatenate([around, rest])[: tuning.GUIDED_DECISIONS].astype(np.int64)

    def _rounds(
        self, design: Design, region: Ints, step: float, temperature: float, done: float
    ) -> tuple[Design, Design | None]:
        """Walk on one model. Return the last design, and the cheapest feasible one if there was any."""
        annealer, run, met = self._annealer, self._run, None
        if self._solver is not annealer.solver:  # another period has been found to bind
            self._solver, self._linear = annealer.solver, Linearisation(annealer.solver)
        if (room := self._room(design)) is None:
            return design, None
        if len(self._price) != len(room):
            self._price = np.full(len(room), tuning.GUIDED_LEAST_PRICE)
        model, limits = self._model(region, step)
        fall = tuning.GUIDED_PRICE_RISE * tuning.GUIDED_BROKEN_SHARE * (1 - done**tuning.LATENESS)
        for _ in range(tuning.GUIDED_ROUNDS):
            model.room[:], model.price[:], options = room[limits], self._price[limits], design[region]
            _, expected = walk(model, options, tuning.GUIDED_STEPS, temperature, tuning.TRUST_M, run.kernel_seed())
            trial = design.copy()
            trial[region] = options
            if not np.array_equal(trial, design) and (new_room := self._room(trial)) is not None:
                rise = (annealer.cost(trial) - annealer.cost(design)) / step
                rise += self._price @ (np.minimum(room, 0) - np.minimum(new_room, 0))
                if new_room.min() >= 0 and (met is None or annealer.cost(trial) < annealer.cost(met)):
                    met = trial
                # The walk has paid for the rise that it expected. Metropolis's rule judges the rest.
                if rise < max(expected, 0) - temperature * math.log(1 - run.rng.random()):
                    design, room = trial, new_room
            self._price *= np.where(room < 0, 1 + tuning.GUIDED_PRICE_RISE, 1 - fall)
            self._price.clip(tuning.GUIDED_LEAST_PRICE, tuning.HIGHEST_PRICE, out=self._price)
        return design, met

    def _room(self, design: Design) -> Floats | None:
        return self._linear.room() if self._solver.go_to(design) < UNSOLVED else None

    def _model(self, region: Ints, step: float) -> tuple[Model, Ints]:
        """The model around the solver's design, with costs in typical steps, and the limits that it watches."""
        choices = self._solver.choices
        limits, gain, overspeed = self._linear.effects(region, self._price, tuning.GUIDED_ROWS)
        cost, count, places = choices.cost[region] / step, choices.option_count[region], np.arange(len(region))
        own = self._solver.balance.option[choices.links[choices.link_start[region]]]
        larger = np.minimum(own + np.where(own > 0, 1, count // 2), count - 1)
        outlay = (cost[places, larger] - cost[places, own]).clip(tuning.ROUNDING)
        value = (gain[places, larger] - gain[places, own]) / outlay[:, None]
        helpers = np.argsort(-value.T, axis=1)[:, : tuning.GUIDED_HELPERS].copy()
        rows = np.zeros((3, len(limits)), dtype=np.float32)
        return Model(gain, cost + tuning.FIRST_PRICE * overspeed, count, helpers, *rows), limits
