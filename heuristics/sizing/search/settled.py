"""The main loop of `search` for networks that have valves, tanks or controls, but no memory.

The moves run on the compiled solver, with the links as one run of EPANET sets them (see `newton/settling.py`).
EPANET checks each design before it is recorded. Where it disagrees, the links are settled again under that design.
"""

from collections.abc import Callable

import numpy as np

from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.episode import Episode
from wdnopt.heuristics.sizing.search.guided import GuidedAnnealer
from wdnopt.heuristics.sizing.search.portfolio import Portfolio
from wdnopt.heuristics.sizing.search.stalling import StallWatch
from wdnopt.heuristics.sizing.search.watched.moves import WatchedMoves, is_mostly_new
from wdnopt.heuristics.sizing.search.watched.turns import suits_watching
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.fire_rules import with_hydrants_shut
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.newton.settling import settled_system
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.held_designs import design_in
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Note, Statistics
from wdnopt.runtime.run import Run


def search_settled(problem: SizingProblem, run: Run, start: Design | None) -> Design | None:
    """Search until the run is done or the compiled solver proves of no use. Return the best design, or `start`."""
    search = Search(problem, EpanetEvaluator(problem, run, always_afresh=True), run)
    own = design_in(problem, problem.network, nearest=True)
    starts = [
        design
        for design in (start, own, (problem.smallest + problem.largest) // 2, problem.largest)
        if design is not None
    ]
    stated = with_hydrants_shut(problem) if suits_watching(problem) else problem
    system = build_system(stated)
    if stated is problem:
        starts.sort(key=lambda design: _breach(search, design))
    else:  # a start only shows how the links are set, which is not worth a run of every fire
        without_fires = EpanetEvaluator(stated, run, always_afresh=True)
        starts.sort(key=lambda design: without_fires.violation(design).amount)
    run.send(Statistics({"evaluator": CompiledEvaluator.name}))
    design: Design | None = starts[0] if search.best is None else search.best
    for _ in range(tuning.SETTLINGS):
        if design is None or run.done or (settled := settled_system(stated, system, design)) is None:
            break
        design = _play(search, settled, design)
    if not run.done:
        run.send(Note("The compiled evaluator does not suit this network, so the search went on with EPANET."))
    return start if search.best is None else search.best


def _breach(search: Search, design: Design) -> float:
    """How far EPANET finds the design beyond its limits. One that meets them is recorded, and gives 0."""
    amount = search.evaluator.violation(design).amount
    if amount > TOLERANCE / 2:
        search.record_near(design, amount)
        return amount
    search.record(design)
    return 0.0


def _play(search: Search, system: System, design: Design) -> Design | None:
    """Play moves from this design. Return one that EPANET disputes, if a turn brings such a design and no gain."""
    run, disputed = search.run, list[Design]()

    def check(found: Design) -> None:
        if search.problem.cost(found) < search.best_cost and _breach(search, found) > 0:
            disputed.append(found.copy())

    moves, stall = (
        (_WatchedMoves if suits_watching(search.problem) else _Moves)(search, system, check),
        StallWatch(search),
    )
    while not run.done:
        search.adopt_incumbent()
        to_beat = search.best_cost
        disputed.clear()
        if search.best is None and run.progress > tuning.SETTLED_PATIENCE:
            return None
        design = moves.take_turn(design)
        run.send(Statistics({"turns": dict(moves.turns), "wins": dict(moves.wins)}))
        stall.note_turn(to_beat)
        if disputed and search.best_cost == to_beat:
            return disputed[-1]
    return None


class _WatchedMoves:
    """For many fires or existing pipes. EPANET checks only the best design of each turn, since that takes long."""

    def __init__(self, search: Search, system: System, found: Callable[[Design], object]) -> None:
        self._search, self._found, self._met, self._has_begun = search, found, list[Design](), False
        self._moves = WatchedMoves(search.problem, system, search.run, self._met.append)
        self.turns, self.wins = self._moves.turns, self._moves.wins

    def take_turn(self, last: Design) -> Design:
        search = self._search
        if self._has_begun:
            last = self._moves.play(last if search.best is None else search.best, search.best_cost)
        else:
            last, self._has_begun = self._moves.first_guess(last), True
        if self._met:
            self._found(min(self._met, key=search.problem.cost))
            self._met.clear()
        return last


class _Moves:
    """Guided annealing and, unless the problem is one of reinforcement, the portfolio's moves too."""

    def __init__(self, search: Search, system: System, found: Callable[[Design], object]) -> None:
        self._search, run = search, search.run
        self._run, self._found, self._length = run, found, float(tuning.GUIDED_LENGTH)
        self._portfolio = Portfolio(system, run, found)
        self._guided = GuidedAnnealer(self._portfolio.annealer)
        self.turns, self.wins = self._portfolio.turns, self._portfolio.wins
        self.turns["guided"] = self.wins["guided"] = 0
        self._is_guided = system.resilience is None  # the guided annealer has no model of resilience
        self._uses_forests = is_mostly_new(search.problem) or not self._is_guided
        self._regulates = self._portfolio.annealer.solver.equations.valves.size > 0
        if self._uses_forests:
            self._portfolio.first_guess()

    def take_turn(self, last: Design) -> Design:
        """Play on the best design or, while there is none, on the last. Return where the turn ended."""
        search, portfolio, rng, guided_turns = self._search, self._portfolio, self._run.rng, self.turns["guided"]
        if self._uses_forests:
            # Each kind plays once, and then by how often it has won. Forests take valves as open, so they may wait.
            others, other_wins = sum(self.turns.values()) - guided_turns, sum(self.wins.values()) - self.wins["guided"]
            own, theirs = (self.wins["guided"] + 1) / (guided_turns + 2), (other_wins + 1) / (others + 2)
            if not guided_turns:
                plays_portfolio = not others and not self._regulates
            else:
                plays_portfolio = not others or rng.random() > own / (own + theirs)
            if plays_portfolio or not self._is_guided:
                portfolio.play(portfolio.choose(search.best_cost), search.best)
                return last
        to_beat, design = search.best_cost, last if search.best is None else search.best
        heat = rng.uniform(*tuning.GUIDED_REHEAT) if guided_turns else tuning.GUIDED_HEAT
        if search.best is not None and not self._uses_forests and guided_turns % tuning.GUIDED_RESTART_EVERY:
            design, heat = np.zeros_like(design), tuning.GUIDED_HEAT
        share = tuning.GUIDED_SHARE_BESIDE_FORESTS if self._uses_forests else tuning.GUIDED_SHARE
        share = min(share, tuning.SETTLED_PATIENCE / 2) if search.best is None else share
        design = self._guided.anneal(design, heat, Episode(self._length * len(design), share), self._found)
        self._length = min(self._length * tuning.GUIDED_GROWTH, tuning.GUIDED_LONGEST)
        self.turns["guided"] += 1
        self.wins["guided"] += search.best_cost < to_beat
        return design
