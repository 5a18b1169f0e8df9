"""The turns of the watched annealer: from a forest, over the whole network, by districts, or from a new main."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from wdnopt.arrays import Ints
from wdnopt.graphs import link_graph
from wdnopt.heuristics.sizing.search import parameters
from wdnopt.heuristics.sizing.search.annealing import neighbours
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.heuristics.sizing.search.reworking import between
from wdnopt.heuristics.sizing.search.watched import tuning
from wdnopt.heuristics.sizing.search.watched.annealer import WatchedAnnealer
from wdnopt.heuristics.sizing.search.watched.fire_forests import FireForests
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.parallel import merge_parallel
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run


def is_mostly_new(problem: SizingProblem) -> bool:
    """Whether most links have to be built, so that the choice of a forest decides the cost."""
    must_be_built = problem.options.is_sized & ~problem.options.is_optional
    return bool(must_be_built.sum() > parameters.FORESTS_ABOVE * (len(problem.network.start) - len(problem.twins)))


class WatchedMoves:
    """`system` is that of `with_hydrants_shut(problem)`. `found` is given each design that is the best of its turn."""

    def __init__(self, problem: SizingProblem, system: System, run: Run, found: Callable[[Design], object]) -> None:
        folded = FoldedNetwork(merge_parallel(system))
        self._problem, self._run, self._found = problem, run, found
        self._annealer = WatchedAnnealer(problem, folded, run, self._offer)
        self._near, self._effort = neighbours(folded.system), 1.0
        self._uses_forests = bool(problem.fires)
        plays = {"fire forest": self._uses_forests, "fresh start": not (problem.fires and is_mostly_new(problem))}
        names = [move for move in tuning.MOVES if plays.get(move, True)]
        self.turns, self.wins = dict.fromkeys(names, 0), dict.fromkeys(names, 0)
        self._score = dict.fromkeys(names, parameters.FIRST_SCORE)
        self._least_cost_by_share = dict.fromkeys(tuning.FIRE_SHARES, 0.0)  # 0 until the share has been tried
        self._turn_cost, self._turn_design = math.inf, problem.smallest

    def first_guess(self, start: Design | None) -> Design:
        """Mend the given design, and one of its own making. Return the better, which may be infeasible."""
        annealer, design = self._annealer, self._problem.smallest
        if start is not None:
            design = annealer.mended(start)
        if self._uses_forests and is_mostly_new(self._problem):
            design = annealer.mended(FireForests(annealer, 1.0).first_guess())
        elif start is None:
            design = self._problem.largest * 2 // 3 if is_mostly_new(self._problem) else design
            design = annealer.mended(np.maximum(design, self._problem.smallest))
        design = design if self._turn_cost == math.inf else self._turn_design
        return annealer.anneal(design, tuning.FIRST_HEAT, self._episode(tuning.FIRST_WORK * len(design)))

    def play(self, design: Design, to_beat: float) -> Design:
        """Take a turn from the best design, which costs `to_beat`, or from any while none is feasible."""
        move, began, self._turn_cost = self._choose(to_beat), self._run.progress, math.inf
        _, heats, least_work = tuning.MOVES[move]
        heat, work = between(self._run.rng, heats), self._effort * least_work
        if move == "fire forest":
            design = self._from_forest(design, heat, work)
        elif move == "districts":
            design = self._by_districts(design, heats, work)
        elif move == "fresh start":
            self._annealer.forget_prices()
            design = self._annealer.anneal(self._problem.smallest, heat, self._episode(work * len(design)))
        elif move == "new main":
            design = self._with_new_mains(design, heats, work)
        else:
            design = self._annealer.anneal(design, heat, self._episode(work * len(design)))
        won, clearly = (self._turn_cost < to_beat * (1 - gain) for gain in (parameters.ROUNDING, parameters.CLEAR_GAIN))
        self.turns[move], self.wins[move] = self.turns[move] + 1, self.wins[move] + won
        self._score[move] += parameters.SCORE_RATE * (clearly - self._score[move])
        if self._run.progress - began < tuning.LONGEST_TURN:
            self._effort *= tuning.EFFORT_GROWTH
        return design

    def cool(self, design: Design) -> None:
        """Anneal a design that comes from elsewhere, outside the turns."""
        heat, self._turn_cost = between(self._run.rng, tuning.GUEST_HEAT), math.inf
        self._annealer.anneal(
            np.maximum(design, self._problem.smallest), heat, self._episode(tuning.GUEST_WORK * len(design))
        )

    def _choose(self, to_beat: float) -> str:
        if self._uses_forests and not all(self._least_cost_by_share.values()) and self._run.progress < tuning.OPENING:
            return "fire forest"
        names = [move for move in self.turns if move != "districts" or to_beat < math.inf]
        odds = np.array([tuning.MOVES[move][0] * (parameters.SCORE_FLOOR + self._score[move]) for move in names])
        return names[self._run.rng.choice(len(names), p=odds / odds.sum())]

    def _episode(self, work: float) -> Episode:
        return Episode(work, tuning.COOLING_SHARE)

    def _offer(self, design: Design) -> None:
        if (cost := self._problem.cost(design)) < self._turn_cost:
            self._turn_cost, self._turn_design = cost, design
            self._found(design)

    def _from_forest(self, best: Design, heat: float, work: float) -> Design:
        rng, least = self._run.rng, self._least_cost_by_share
        share = min(least, key=least.__getitem__)
        if least[share] and rng.random() < tuning.OTHER_SHARE_ODDS:
            share = rng.choice(tuning.FIRE_SHARES)
        own = best if least[share] and rng.random() < 0.5 else None
        design = FireForests(self._annealer, share).annealed(own, between(rng, tuning.FOREST_HEAT), self._effort)
        self._turn_cost = math.inf  # it may have surveyed the best design, which is no merit of this share
        design = self._annealer.anneal(design, heat, self._episode(work * len(design)))
        least[share] = min(least[share] or math.inf, self._turn_cost)
        return design

    def _district(self) -> Ints:
        rng, count = self._run.rng, len(self._problem.largest)
        around = breadth_first_order(self._near, rng.integers(count), return_predecessors=False)
        return around[: max(int(between(rng, tuning.DISTRICT_SHARE) * count), tuning.SMALLEST_DISTRICT)].astype(
            np.int64
        )

    def _main_to(self, decision: int) -> Ints:
        """The decisions on a short path from a random source to one of this decision's pipes."""
        system, rng = self._annealer.solver.folded.system, self._run.rng
        length = (system.cost.max(axis=1) + 1) * np.exp(tuning.MAIN_NOISE * rng.normal(size=len(system.start)))
        graph = link_graph(system.start, system.end, len(system.is_source), length)
        node, sources = system.start[np.argmax(system.decision == decision)], np.flatnonzero(system.is_source)
        distance, towards = dijkstra(graph, directed=False, indices=node, return_predecessors=True)
        node = sources[np.argmin(distance[sources] * rng.exponential(size=len(sources)))]  # the nearer, the likelier
        is_on_path = np.zeros(len(distance), dtype=bool)
        while node >= 0:
            is_on_path[node], node = True, towards[node]
        return np.unique(system.decision[is_on_path[system.start] & is_on_path[system.end] & (system.decision >= 0)])

    def _with_new_mains(self, design: Design, heats: tuple[float, float], work: float) -> Design:
        """A main pays only once all of it is laid, and an old one only once all of it is gone."""
        problem, rng, annealer = self._problem, self._run.rng, self._annealer
        annealer.survey(design)
        for _ in range(math.ceil(self._effort)):
            trial, district = design.copy(), self._district()
            if rng.random() < tuning.RUIN_ODDS:
                trial[district] = problem.smallest[district]
            if rng.random() < tuning.MAIN_ODDS:
                main = self._main_to(district[0])
                trial[main] = np.maximum(trial[main], problem.smallest[main] + rng.integers(tuning.MAIN_SIZES) + 1)
            episode = self._episode(work / self._effort * len(design))
            trial = annealer.anneal(np.minimum(trial, problem.largest), between(rng, heats), episode)
            if self._run.done:
                break
            if problem.cost(trial) < tuning.RIVAL_WITHIN * self._turn_cost:
                design = trial
        return design

    def _by_districts(self, design: Design, heats: tuple[float, float], work: float) -> Design:
        """Reheating a whole design gains in some districts and loses in others. Here each gain is kept by itself."""
        rng, left = self._run.rng, self._effort * len(design)
        while left > 0 and not self._run.done:
            left -= len(district := self._district())
            episode = self._episode(work / self._effort * len(district))
            self._annealer.anneal(design, between(rng, heats), episode, district)
            design = design if self._turn_cost == math.inf else self._turn_design
        return design
