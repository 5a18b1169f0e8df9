"""The main loop of `search`: it plays one move after another, on the compiled solver or under EPANET."""

import math

import numpy as np

from wdnopt.files.toolkit import UnsolvableError
from wdnopt.heuristics.sizing.ils import IlsParameters, local_search
from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search import parameters as tuning
from wdnopt.heuristics.sizing.search.frozen import frozen_system
from wdnopt.heuristics.sizing.search.portfolio import Portfolio
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start, high_cost_start
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design
from wdnopt.runtime.messages import Stalled, Statistics

_DESCENT = IlsParameters(sort="cost")


def take_turns(search: Search, start: Design | None) -> None:
    system = build_system(search.problem)
    given_start(search, start)
    if isinstance(search.evaluator, EpanetEvaluator):
        _under_epanet(search, search.evaluator, system)
    else:
        _compiled(search, system)


def _adopt_incumbent(search: Search) -> None:
    search.listen()
    if search.incumbent is not None:
        search.record(search.incumbent)


def _compiled(search: Search, system: System) -> None:
    """Play the portfolio's moves on the best design. `stale` counts the turns since the last gain."""
    run, portfolio = search.run, Portfolio(system, search.run, search.record, refine=search.neighbourhood)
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


def _under_epanet(search: Search, evaluator: EpanetEvaluator, system: System) -> None:
    """Take turns between proposals from a frozen stand-in and an iterated descent, by which pays more."""
    run, problem, effort, odds = search.run, search.problem, tuning.FROZEN_EFFORT, tuning.PROPOSAL_ODDS
    numerator, denominator = tuning.FIRST_SIZE
    design = problem.largest * numerator // denominator
    if search.best is None:
        given_start(search, design)
        # Growing from the smallest pipes soon gives a state worth freezing.
        if (grown := repair(search, np.zeros_like(design), patience=0)) is not None:
            search.record(grown)
    while not run.done:
        _adopt_incumbent(search)
        before, began = search.best_cost, run.progress
        proposes = began < tuning.PROPOSING_SHARE or search.best is None or run.rng.random() < odds
        design = design if search.best is None else search.best
        if proposes:
            design = _proposal(search, evaluator, system, design, effort)
            effort *= tuning.FROZEN_GROWTH if run.progress - began < tuning.FROZEN_LONGEST else 1.0
            if (feasible := repair(search, design, patience=1)) is not None:
                search.record(local_search(search, feasible, _DESCENT))
        if search.best is None and began > tuning.UNIFORM_START_AFTER:
            high_cost_start(search)
        while not proposes and search.best is not None and not run.done and run.progress < began + tuning.DESCENT_SHARE:
            is_kicked = run.rng.random(len(design)) < tuning.KICKED_SHARE
            kicked = search.best + is_kicked * run.rng.integers(1, tuning.LARGEST_KICK + 1, len(design))
            if (feasible := repair(search, np.minimum(kicked, problem.largest), patience=0)) is not None:
                search.record(local_search(search, feasible, _DESCENT))
        favours_proposals = (search.best_cost < before) == proposes
        odds += tuning.ODDS_RATE * ((tuning.HIGHEST_ODDS if favours_proposals else tuning.LOWEST_ODDS) - odds)


def _proposal(search: Search, evaluator: EpanetEvaluator, system: System, design: Design, effort: float) -> Design:
    try:
        frozen = frozen_system(search.problem.network, system, list(evaluator.states(design)))
    except UnsolvableError:
        return search.rng.integers(search.problem.option_count)
    portfolio = Portfolio(frozen, search.run, lambda _: None, effort)
    move = "new forest" if search.best is None else search.rng.choice(tuning.FROZEN_MOVES)
    return portfolio.play(str(move), design)[0]
