"""The main loop of `search` on the compiled solver, where there are many fires or existing pipes."""

import math
from functools import partial

from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search import parameters
from wdnopt.heuristics.sizing.search.portfolio import Portfolio
from wdnopt.heuristics.sizing.search.stalling import StallWatch
from wdnopt.heuristics.sizing.search.watched import tuning
from wdnopt.heuristics.sizing.search.watched.moves import WatchedMoves
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start
from wdnopt.hydraulics.fire_rules import has_many_fires, with_hydrants_shut
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Statistics


def suits_watching(problem: SizingProblem) -> bool:
    """The watched moves have no model of resilience."""
    return (has_many_fires(problem) or not problem.options.is_sized.all()) and not problem.resilience.at_least


def take_watched_turns(search: Search, start: Design | None) -> None:
    """Where the portfolio can play too, the two share the time by how often each has won of late."""
    problem, run = search.problem, search.run
    moves = WatchedMoves(problem, build_system(with_hydrants_shut(problem)), run, search.record)
    design, stall, portfolio = moves.first_guess(start), StallWatch(search), None
    if not has_many_fires(problem, tuning.PORTFOLIO_FIRES):
        mend = partial(repair, search, patience=0)
        portfolio = Portfolio(build_system(problem), run, search.record, refine=search.neighbourhood, mend=mend)
    spent, score = [0.0, 0.0], [parameters.FIRST_SCORE] * 2  # of the watched moves, and of the portfolio
    while not run.done:
        search.adopt_incumbent()
        to_beat, began, side = search.best_cost, run.progress, int(spent[1] < spent[0])
        if portfolio and side:
            wants_forest = not problem.options.is_sized.all() and run.rng.random() < tuning.RENEWAL_FOREST_ODDS
            move = "new forest" if wants_forest else portfolio.choose(to_beat)
            found, _ = portfolio.play(move, search.best)
            if wants_forest:  # it has chosen the mains, but knows little of what the pipes beside them can carry
                moves.cool(found)
        else:
            side, design = 0, moves.play(design if search.best is None else search.best, to_beat)
        score[side] += parameters.SCORE_RATE * ((search.best_cost < to_beat) - score[side])
        spent[side] += (run.progress - began) / (parameters.SCORE_FLOOR + score[side])
        if search.best_cost == math.inf:  # the model cannot see past a design that has no solution, or a cut-off zone
            search.record_near(design, search.evaluator.violation(design).amount)
            given_start(search, design if run.rng.random() < 0.5 else problem.largest)
        stall.note_turn(to_beat)
        turns, wins = (portfolio.turns, portfolio.wins) if portfolio else ({}, {})
        run.send(Statistics({"turns": moves.turns | turns, "wins": moves.wins | wins}))
