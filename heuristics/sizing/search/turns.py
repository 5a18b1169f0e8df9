"""The main loop of `search`: it plays one move after another, on the compiled solver or under EPANET."""

import math
from functools import partial

from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.operated.walk import Walk
from wdnopt.heuristics.sizing.search.portfolio import Portfolio
from wdnopt.heuristics.sizing.search.stalling import StallWatch
from wdnopt.heuristics.sizing.search.watched.turns import suits_watching, take_watched_turns
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.fire_rules import with_hydrants_shut
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design
from wdnopt.runtime.messages import Statistics


def take_turns(search: Search, start: Design | None) -> None:
    problem = search.problem
    if isinstance(search.evaluator, EpanetEvaluator):
        Walk(search, build_system(with_hydrants_shut(problem))).go(start)
    elif suits_watching(problem):
        take_watched_turns(search, start)
    else:
        given_start(search, start)
        _compiled(search, build_system(problem))


def _compiled(search: Search, system: System) -> None:
    """Play the portfolio's moves on the best design."""
    run = search.run
    portfolio = Portfolio(
        system, run, search.record, refine=search.neighbourhood, mend=partial(repair, search, patience=0)
    )
    design, stall = portfolio.first_guess(), StallWatch(search)
    while not run.done:
        if search.best is None:
            given_start(search, design)
        search.adopt_incumbent()
        to_beat, move = search.best_cost, portfolio.choose(search.best_cost)
        if search.hint is not None and stall.stale:
            design, search.hint = portfolio.polish(search.hint, tuning.HINT_POLISH), None
            continue
        design, cost = portfolio.play(move, search.best)
        if cost == math.inf and search.problem.cost(design) < to_beat:
            given_start(search, design)
        stall.note_turn(to_beat)
        run.send(Statistics({"turns": portfolio.turns, "wins": portfolio.wins}))
