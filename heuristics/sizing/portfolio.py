"""Forest search and annealing in turns, giving more turns to what pays."""

import math
from collections.abc import Callable

import numpy as np

from wdnopt.heuristics.sizing.annealing import Annealer
from wdnopt.heuristics.sizing.circuit import Layout
from wdnopt.heuristics.sizing.episode import Episode
from wdnopt.heuristics.sizing.forests import Forests
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design
from wdnopt.run import Run

_REHEATS = {"polish": 0.04, "warm": 0.15, "hot": 0.5, "melt": 1.5}
MOVES = ("new forest", "own forest", *_REHEATS, "refine")
_SWAPS_A_CHORD, _STEPS_A_DECISION = 100, 200
_GROWTH, _LONGEST = 1.4, 0.06  # effort grows until a turn takes this share of the run
_RESIZINGS = 6

Refiner = Callable[[Design], Design]


class Portfolio:
    """`found` is given every design that is feasible in the system and the best of its turn so far.

    `refine` is a move from outside: it takes a design and proposes a cheaper one.
    """

    def __init__(
        self,
        system: System,
        run: Run,
        found: Callable[[Design], object],
        effort: float = 1.0,
        refine: Refiner | None = None,
    ) -> None:
        layout = Layout(merge_parallel(system))
        self.run, self.effort, self._found, self._refine = run, effort, found, refine
        self._refined_cost = math.inf
        self.forests, self.annealer = Forests(layout, run), Annealer(layout, run)
        self.turns = dict.fromkeys(MOVES, 0)
        self.wins = dict.fromkeys(MOVES, 0)
        self._promise = dict.fromkeys(MOVES, 0.5)
        self._chords_matter = False
        self._turn_cost = math.inf

    def first_guess(self) -> Design:
        """A design within moments. It is often feasible."""
        return self._settled(self.forests.sized(self.forests.shortest_paths(0.0)))

    def choose(self, best_cost: float) -> str:
        if best_cost == math.inf or not any(self.turns.values()):
            return MOVES[0]
        # Where the smallest pipe carries little, the forest decides the cost, and hot annealing only loses it.
        prior = (1, 1, 0.5, 1, 1, 1) if self._chords_matter else (1, 1, 0.5, 0.3, 0.2, 0.2)
        may_refine = self._refine is not None and best_cost < self._refined_cost and sum(self.turns.values()) > 3
        odds = np.array([*prior, may_refine]) * [0.1 + promise for promise in self._promise.values()]
        return MOVES[self.run.rng.choice(len(MOVES), p=odds / odds.sum())]

    def play(self, move: str, best: Design | None) -> tuple[Design, float]:
        """Take one turn. Return its design, and its cost if that is feasible and otherwise infinity."""
        began, self._turn_cost = self.run.progress, math.inf
        if move in _REHEATS:
            assert best is not None
            design = self.polish(best, _REHEATS[move], 2.0)
        elif move == "refine":
            assert best is not None and self._refine is not None
            self._refined_cost, design = self.annealer.cost(best), self._refine(best)
            if not np.array_equal(design, best):
                design = self.polish(design, 0.02, 0.3)
        else:
            design = self._from_forest(best if move == "own forest" else None)
        to_beat = math.inf if best is None else self.annealer.cost(best)
        won = self._turn_cost < to_beat * (1 - 1e-9)
        near = self._turn_cost < to_beat * 1.002 and move != "polish" and self._turn_cost != to_beat
        self.turns[move], self.wins[move] = self.turns[move] + 1, self.wins[move] + won
        self._promise[move] += 0.3 * ((1.0 if won else 0.3 * near) - self._promise[move])
        if self.run.progress - began < _LONGEST and not won:
            self.effort *= _GROWTH
        return design, self._turn_cost

    def polish(self, design: Design, heat: float, length: float) -> Design:
        self._settled(design, 0)
        episode = Episode(length * self.effort * _STEPS_A_DECISION * len(design), 0.6)
        design = self.annealer.anneal(design, heat, episode, self._offer)
        self._settled(design, 2)
        return design

    def _offer(self, design: Design) -> None:
        self._turn_cost = min(self._turn_cost, self.annealer.cost(design))
        self._found(design)

    def _from_forest(self, design: Design | None) -> Design:
        forests, rng = self.forests, self.run.rng
        via = (
            forests.shortest_paths(rng.random())
            if design is None
            else forests.of_design(self.annealer.all_periods, design)[0]
        )
        heat = np.exp(rng.uniform(*np.log((0.1, 0.5) if design is None else (0.02, 0.2))))
        swaps = self.effort * _SWAPS_A_CHORD * max(forests.chords, 1) * (0.5 if self._chords_matter else 1.5)
        tree_design = forests.sized(forests.anneal(via, heat, Episode(swaps, 0.4)))
        heat = rng.choice([0.1, 0.3]) if self._chords_matter else 0.04
        design = self.polish(self._settled(tree_design), heat, 1.0 if self._chords_matter else 0.5)
        if self._turn_cost < math.inf:
            self._chords_matter = self._turn_cost < 0.994 * self.annealer.cost(tree_design)
        return design

    def _settled(self, design: Design, rounds: int = _RESIZINGS) -> Design:
        """Resize again and again for the flows that the chords really take. Return the most promising version."""
        annealer, best, least = self.annealer, design, math.inf
        for done in range(rounds + 1):
            cost, penalty = annealer.cost(design), annealer.all_periods.go_to(design)
            if penalty == 0:
                self._offer(design)
            if (merit := cost + penalty * annealer.typical_step(design)) < least:
                best, least = design, merit
            if self.run.done or done == rounds:
                break
            design = self.forests.resized(annealer.all_periods, design)
        self.run.evaluations += rounds + 1
        return best
