"""Forest search, annealing and local reworking in turns, giving more turns to what pays."""

import math
from collections.abc import Callable

import numpy as np

from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.annealing import Annealer
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.heuristics.sizing.search.forests import Forests
from wdnopt.heuristics.sizing.search.parameters import Polish
from wdnopt.heuristics.sizing.search.resizing import Resizer
from wdnopt.heuristics.sizing.search.reworking import rework
from wdnopt.heuristics.sizing.search_state import Proposer
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design
from wdnopt.runtime.run import Run

MOVES = tuple(tuning.PRIOR_WEIGHTS)


class Portfolio:
    """`found` is given every design that is feasible in the system and the best of its turn so far.

    `refine` is a move from outside: it takes a design and proposes a cheaper one.
    `mend` returns a feasible design near the one that it is given, or None.
    """

    def __init__(
        self,
        system: System,
        run: Run,
        found: Callable[[Design], object],
        effort: float = 1.0,
        refine: Proposer | None = None,
        mend: Callable[[Design], Design | None] = lambda _: None,
    ) -> None:
        folded = FoldedNetwork(merge_parallel(system))
        self.run, self.effort, self._found, self._refine = run, effort, found, refine
        self._mend, self._refined_cost, self._least_cost = mend, math.inf, math.inf
        self.forests, self.annealer = Forests(folded, run), Annealer(folded, run)
        self.resizer = Resizer(self.forests, self.annealer)
        self.turns = dict.fromkeys(MOVES, 0)
        self.wins = dict.fromkeys(MOVES, 0)
        self._score = dict.fromkeys(MOVES, tuning.FIRST_SCORE)
        self._chords_matter, self._ramps_pay = False, True
        self._turn_cost, self._turn_design = math.inf, np.zeros(0, dtype=np.int64)
        self._rivals: list[Design] = []

    def first_guess(self) -> Design:
        """A design within moments. It is often feasible."""
        design = self.resizer.settled(self.resizer.bare(self.forests.shortest_paths(0.0)), self._offer)
        self._offer_mended(design)
        return design

    def choose(self, best_cost: float) -> str:
        """Draw the next move, by its prior weight and by how it has scored."""
        is_opening = self.turns["new forest"] < tuning.OPENING_TURNS and self.run.progress < tuning.OPENING_SHARE
        if best_cost == math.inf or not any(self.turns.values()) or is_opening:
            return "new forest"
        if self.annealer.is_frozen and self._ramps_pay:  # such a network may have time for only a few turns
            return "ramp"
        weights = {move: pair[self._chords_matter] for move, pair in tuning.PRIOR_WEIGHTS.items()}
        is_ripe = best_cost < self._refined_cost and sum(self.turns.values()) >= tuning.TURNS_BEFORE_REFINING
        if self._refine is None or not is_ripe:
            weights["refine"] = 0
        odds = np.array([weights[move] * (tuning.SCORE_FLOOR + self._score[move]) for move in MOVES])
        return MOVES[self.run.rng.choice(len(MOVES), p=odds / odds.sum())]

    def play(self, move: str, best: Design | None) -> tuple[Design, float]:
        """Take one turn. Return its design, and its cost if that is feasible and otherwise infinity."""
        began, self._turn_cost = self.run.progress, math.inf
        if move in tuning.REHEATS:
            assert best is not None
            design = self.polish(best, tuning.REHEATS[move])
        elif move == "rework":
            assert best is not None
            episode = Episode(
                tuning.REWORK_LENGTH * self.effort * tuning.STEPS_A_DECISION * len(best), tuning.ANNEALING_SHARE
            )
            design = rework(self.resizer, self._rival_or(best), episode, self._offer)
        elif move == "refine":
            assert best is not None and self._refine is not None
            self._refined_cost, design = self.annealer.cost(best), self._refine(best)
            if not np.array_equal(design, best):
                design = self.polish(design, tuning.REFINED_POLISH)
        else:
            design = self._from_forest(best if move == "own forest" else None)
        self._learn_from(move, math.inf if best is None else self.annealer.cost(best), self.run.progress - began)
        return design, self._turn_cost

    def _learn_from(self, move: str, to_beat: float, share: float) -> None:
        """Score the turn that has just taken this share of the run, and lengthen turns if it gained little."""
        won = self._turn_cost < to_beat * (1 - tuning.ROUNDING)
        clearly = self._turn_cost < to_beat * (1 - tuning.CLEAR_GAIN)
        near = self._turn_cost < to_beat * tuning.NEAR_BEST and move != "polish" and self._turn_cost != to_beat
        self.turns[move], self.wins[move] = self.turns[move] + 1, self.wins[move] + won
        reward = 1.0 if clearly else tuning.SMALL_REWARD * (won or near)
        self._score[move] += tuning.SCORE_RATE * (reward - self._score[move])
        self._ramps_pay = clearly if move == "ramp" else self._ramps_pay
        if share < tuning.LONGEST_TURN and not clearly:
            self.effort *= tuning.EFFORT_GROWTH
        if move not in ("polish", "rework", "refine") and to_beat < self._turn_cost < math.inf:
            self._rivals.append(self._turn_design)

    def _rival_or(self, best: Design) -> Design:
        """The best design has had more care than those that lost to it, so now and then the closest gets some."""
        self._rivals.sort(key=self.annealer.cost, reverse=True)
        is_close = self._rivals and self.annealer.cost(self._rivals[-1]) < tuning.RIVAL_WITHIN * self.annealer.cost(
            best
        )
        return self._rivals.pop() if is_close and self.run.rng.random() < tuning.RIVAL_ODDS else best

    def polish(self, design: Design, polish: Polish) -> Design:
        """Anneal the whole design, and then resize it."""
        self.resizer.settled(design, self._offer, 0)
        episode = Episode(polish.length * self.effort * tuning.STEPS_A_DECISION * len(design), tuning.ANNEALING_SHARE)
        design = self.annealer.anneal(design, polish.heat, episode, self._offer, is_ramp=polish.is_ramp)
        self._offer_mended(self.resizer.settled(design, self._offer, tuning.POLISH_RESIZINGS))
        return design

    def _offer(self, design: Design) -> None:
        if (cost := self.annealer.cost(design)) < self._turn_cost:
            self._turn_cost, self._turn_design = cost, design
        self._least_cost = min(self._least_cost, cost)
        self._found(design)

    def _offer_mended(self, design: Design) -> None:
        """Resizing leaves a few small breaches in a large network, and annealing would take long to find them all."""
        is_promising = self.annealer.cost(design) < tuning.WORTH_MENDING * self._least_cost
        if is_promising and (mended := self._mend(design)) is not None:
            self._offer(mended)

    def _from_forest(self, design: Design | None) -> Design:
        """Anneal the design's own forest, or a new one if there is no design. Then size it and polish that."""
        forests, rng = self.forests, self.run.rng
        if design is not None:
            via = forests.carrying(self.resizer.flows(design))
        else:  # the best of many starts is a safe first choice, but later ones should also differ from it
            via = forests.scouted(tuning.SCOUTS if self.turns["new forest"] % 2 == 0 else 1)
        heat = np.exp(rng.uniform(*np.log(tuning.NEW_FOREST_HEAT if design is None else tuning.OWN_FOREST_HEAT)))
        length = tuning.LOOPED_FOREST_LENGTH if self._chords_matter else tuning.FOREST_LENGTH
        swaps = self.effort * tuning.SWAPS_A_CHORD * max(forests.chords, 1) * length
        bare_design = self.resizer.bare(forests.anneal(via, heat, Episode(swaps, tuning.FOREST_SHARE)))
        polish = tuning.FOREST_POLISH
        if self._chords_matter:
            polish = Polish(rng.choice(tuning.LOOPED_HEATS), tuning.LOOPED_POLISH_LENGTH)
        design = self.resizer.settled(bare_design, self._offer)
        self._offer_mended(design)  # a repair may overspend, so annealing starts from the design as it was
        design = self.polish(design, polish)
        if self._turn_cost < math.inf:
            self._chords_matter = bool(self._turn_cost < tuning.CHORDS_MATTER_BELOW * self.annealer.cost(bare_design))
        return design
