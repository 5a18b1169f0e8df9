"""The main loop of `search`: it plays one move after another, on the compiled solver or under EPANET."""

import math
from functools import partial

from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.operated.walk import Walk
from wdnopt.heuristics.sizing.search.portfolio import Portfolio
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design
from wdnopt.runtime.messages import Stalled, Statistics


def take_turns(search: Search, start: Design | None) -> None:
    system = build_system(search.problem)
    if isinstance(search.evaluator, EpanetEvaluator):
        Walk(search, system).go(start)
    else:
        given_start(search, start)
        _compiled(search, system)


def _adopt_incumbent(search: Search) -> None:
    search.listen()
    if search.incumbent is not None:
        search.record(search.incumbent)


def _compiled(search: Search, system: System) -> None:
    """Play the portfolio's moves on the best design. `stale` counts the turns since the last gain."""
    run = search.run
    portfolio = Portfolio(
        system, run, search.record, refine=search.neighbourhood, mend=partial(repair, search, patience=0)
    )
    design, stale, last_gain = portfolio.first_guess(), 0, 0.0
    while not run.done:
        if search.best is None:
            given_start(search, design)
        _adopt_incumbent(search)
        to_beat, move = search.best_cost, portfolio.choose(search.best_cost)
        if search.hint is not None and stale:
            design, search.hint = portfolio.polish(search.hint, tuning.HINT_POLISH), None
            continue
        design, cost = portfolio.play(move, search.best)
        if cost == math.inf and search.problem.cost(design) < to_beat:
            given_start(search, design)
        stale, last_gain = (0, run.progress) if search.best_cost < to_beat else (stale + 1, last_gain)
        if stale >= tuning.STALL_TURNS and run.progress > tuning.STALL_FACTOR * last_gain + tuning.STALL_SHARE:
            run.send(Stalled())
        run.send(Statistics({"turns": portfolio.turns, "wins": portfolio.wins}))
