"""Our own best heuristic. It has nothing to tune."""

import math

import numpy as np

from wdnopt.files.toolkit import UnsolvableError
from wdnopt.heuristics.sizing.ils import IlsParameters, local_search
from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search.frozen import frozen_system
from wdnopt.heuristics.sizing.search.portfolio import Portfolio
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start, high_cost_start
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design
from wdnopt.runtime.messages import Stalled, Statistics

_STALE_TURNS, _STALE_PROGRESS = 20, 0.15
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
    run, portfolio = search.run, Portfolio(system, search.run, search.record, refine=search.neighbourhood)
    design, stale, last_gain = portfolio.first_guess(), 0, 0.0
    while not run.done:
        if search.best is None:
            given_start(search, design)
        _adopt_incumbent(search)
        to_beat, move = search.best_cost, portfolio.choose(search.best_cost)
        if search.hint is not None and stale:
            design, search.hint = portfolio.polish(search.hint, 0.15, 1.0), None
            continue
        design, cost = portfolio.play(move, search.best)
        if cost == math.inf and search.problem.cost(design) < to_beat:
            given_start(search, design)
        stale, last_gain = (0, run.progress) if search.best_cost < to_beat else (stale + 1, last_gain)
        if stale >= _STALE_TURNS and run.progress > 2 * last_gain + _STALE_PROGRESS:
            run.send(Stalled())
        run.send(Statistics({"turns": portfolio.turns, "wins": portfolio.wins}))


def _under_epanet(search: Search, evaluator: EpanetEvaluator, system: System) -> None:
    """Take turns between proposals from a frozen stand-in and an iterated descent, by which pays more."""
    run, problem, effort, odds = search.run, search.problem, 0.1, 0.7
    design = problem.largest * 2 // 3
    if search.best is None:
        given_start(search, design)
        # Growing from the smallest pipes soon gives a state worth freezing.
        if (grown := repair(search, np.zeros_like(design), patience=0)) is not None:
            search.record(grown)
    while not run.done:
        _adopt_incumbent(search)
        before, began = search.best_cost, run.progress
        proposes = began < 0.1 or search.best is None or run.rng.random() < odds
        design = design if search.best is None else search.best
        if proposes:
            design = _proposal(search, evaluator, system, design, effort)
            effort *= 1.5 if run.progress - began < 0.05 else 1.0
            if (feasible := repair(search, design, patience=1)) is not None:
                search.record(local_search(search, feasible, _DESCENT))
        if search.best is None and began > 0.2:
            high_cost_start(search)
        while not proposes and search.best is not None and not run.done and run.progress < began + 0.03:
            kicked = search.best + (run.rng.random(len(design)) < 0.1) * run.rng.integers(1, 3, len(design))
            if (feasible := repair(search, np.minimum(kicked, problem.largest), patience=0)) is not None:
                search.record(local_search(search, feasible, _DESCENT))
        odds += 0.25 * ((0.9 if (search.best_cost < before) == proposes else 0.1) - odds)


def _proposal(search: Search, evaluator: EpanetEvaluator, system: System, design: Design, effort: float) -> Design:
    try:
        frozen = frozen_system(search.problem.network, system, list(evaluator.states(design)))
    except UnsolvableError:
        return search.rng.integers(search.problem.option_count)
    portfolio = Portfolio(frozen, search.run, lambda _: None, effort)
    move = "new forest" if search.best is None else search.rng.choice(["new forest", "own forest", "warm", "hot"])
    return portfolio.play(str(move), design)[0]
