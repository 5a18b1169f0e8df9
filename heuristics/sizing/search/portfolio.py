"""Forest search, annealing and local reworking in turns, giving more turns to what pays."""

import math
from collections.abc import Callable

import numpy as np

from wdnopt.heuristics.sizing.search.annealing import Annealer
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.heuristics.sizing.search.forests import Forests
from wdnopt.heuristics.sizing.search.resizing import Resizer
from wdnopt.heuristics.sizing.search.reworking import rework
from wdnopt.heuristics.sizing.search_state import Proposer
from wdnopt.hydraulics.newton.circuit import Layout
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design
from wdnopt.runtime.run import Run

_REHEATS = {"polish": 0.04, "warm": 0.15, "hot": 0.5, "melt": 1.5}
MOVES = ("new forest", "own forest", *_REHEATS, "rework", "refine")
_SWAPS_A_CHORD, _STEPS_A_DECISION, _SCOUTS = 100, 200, 24
_GROWTH, _LONGEST = 1.4, 0.06  # effort grows until a turn takes this share of the run
_OPENING_TURNS, _OPENING_SHARE = 3, 0.1  # new forests come first, since no other move changes so much
_CLEAR_GAIN, _NEAR, _RIVAL = 1e-4, 1.002, 1.007  # against the best design's cost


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
        refine: Proposer | None = None,
    ) -> None:
        layout = Layout(merge_parallel(system))
        self.run, self.effort, self._found, self._refine = run, effort, found, refine
        self._refined_cost = math.inf
        self.forests, self.annealer = Forests(layout, run), Annealer(layout, run)
        self.resizer = Resizer(self.forests, self.annealer)
        self.turns = dict.fromkeys(MOVES, 0)
        self.wins = dict.fromkeys(MOVES, 0)
        self._promise = dict.fromkeys(MOVES, 0.5)
        self._chords_matter = False
        self._turn_cost, self._turn_design = math.inf, np.zeros(0, dtype=np.int64)
        self._rivals: list[Design] = []

    def first_guess(self) -> Design:
        """A design within moments. It is often feasible."""
        return self.resizer.settled(self.resizer.bare(self.forests.shortest_paths(0.0)), self._offer)

    def choose(self, best_cost: float) -> str:
        is_opening = self.turns[MOVES[0]] < _OPENING_TURNS and self.run.progress < _OPENING_SHARE
        if best_cost == math.inf or not any(self.turns.values()) or is_opening:
            return MOVES[0]
        # Where the smallest pipe carries little, the forest decides the cost, and hot annealing only loses it.
        prior = (1, 1, 0.5, 1, 1, 1, 2) if self._chords_matter else (1, 1, 0.3, 0.3, 0.2, 0.2, 2)
        may_refine = self._refine is not None and best_cost < self._refined_cost and sum(self.turns.values()) > 3
        odds = np.array([*prior, may_refine]) * [0.1 + promise for promise in self._promise.values()]
        return MOVES[self.run.rng.choice(len(MOVES), p=odds / odds.sum())]

    def play(self, move: str, best: Design | None) -> tuple[Design, float]:
        """Take one turn. Return its design, and its cost if that is feasible and otherwise infinity."""
        began, self._turn_cost = self.run.progress, math.inf
        if move in _REHEATS:
            assert best is not None
            design = self.polish(best, _REHEATS[move], 2.0)
        elif move == "rework":
            assert best is not None
            episode = Episode(2.0 * self.effort * _STEPS_A_DECISION * len(best), 0.6)
            design = rework(self.resizer, self._rival_or(best), episode, self._offer)
        elif move == "refine":
            assert best is not None and self._refine is not None
            self._refined_cost, design = self.annealer.cost(best), self._refine(best)
            if not np.array_equal(design, best):
                design = self.polish(design, 0.02, 0.3)
        else:
            design = self._from_forest(best if move == "own forest" else None)
        self._judge(move, math.inf if best is None else self.annealer.cost(best), self.run.progress - began)
        return design, self._turn_cost

    def _judge(self, move: str, to_beat: float, share: float) -> None:
        won = self._turn_cost < to_beat * (1 - 1e-9)
        clearly = self._turn_cost < to_beat * (1 - _CLEAR_GAIN)
        near = self._turn_cost < to_beat * _NEAR and move != "polish" and self._turn_cost != to_beat
        self.turns[move], self.wins[move] = self.turns[move] + 1, self.wins[move] + won
        self._promise[move] += 0.3 * ((1.0 if clearly else 0.3 * (won or near)) - self._promise[move])
        if share < _LONGEST and not clearly:
            self.effort *= _GROWTH
        if move not in ("polish", "rework", "refine") and to_beat < self._turn_cost < math.inf:
            self._rivals.append(self._turn_design)

    def _rival_or(self, best: Design) -> Design:
        """The best design has had more care than those that lost to it, so now and then the closest gets some."""
        self._rivals.sort(key=self.annealer.cost, reverse=True)
        is_close = self._rivals and self.annealer.cost(self._rivals[-1]) < _RIVAL * self.annealer.cost(best)
        return self._rivals.pop() if is_close and self.run.rng.random() < 0.5 else best

    def polish(self, design: Design, heat: float, length: float) -> Design:
        self.resizer.settled(design, self._offer, 0)
        episode = Episode(length * self.effort * _STEPS_A_DECISION * len(design), 0.6)
        design = self.annealer.anneal(design, heat, episode, self._offer)
        self.resizer.settled(design, self._offer, 2)
        return design

    def _offer(self, design: Design) -> None:
        if (cost := self.annealer.cost(design)) < self._turn_cost:
            self._turn_cost, self._turn_design = cost, design
        self._found(design)

    def _from_forest(self, design: Design | None) -> Design:
        forests, rng = self.forests, self.run.rng
        if design is not None:
            via = forests.carrying(self.resizer.flows(design))
        else:  # the best of many starts is a safe first choice, but later ones should also differ from it
            via = forests.scouted(_SCOUTS if self.turns["new forest"] % 2 == 0 else 1)
        heat = np.exp(rng.uniform(*np.log((0.1, 0.5) if design is None else (0.02, 0.2))))
        swaps = self.effort * _SWAPS_A_CHORD * max(forests.chords, 1) * (0.5 if self._chords_matter else 1.5)
        tree_design = self.resizer.bare(forests.anneal(via, heat, Episode(swaps, 0.4)))
        heat = rng.choice([0.1, 0.3]) if self._chords_matter else 0.04
        design = self.polish(self.resizer.settled(tree_design, self._offer), heat, 1.0 if self._chords_matter else 0.5)
        if self._turn_cost < math.inf:
            self._chords_matter = self._turn_cost < 0.994 * self.annealer.cost(tree_design)
        return design
