"""The task that runs a sizing heuristic."""

from functools import partial
from typing import Any

from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.heuristics.sizing.rules.restriction import needs_restrictions
from wdnopt.heuristics.sizing.rules.rounds import Rounds
from wdnopt.heuristics.sizing.search_state import DisagreementError, Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.evaluator import Evaluator
from wdnopt.hydraulics.fire_rules import has_many_fires, with_hydrants_shut
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.newton.fire_evaluator import FireEvaluator
from wdnopt.hydraulics.newton.freezing import freezes_faithfully
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Note, Statistics
from wdnopt.runtime.run import Run


def search(
    run: Run, problem: SizingProblem, method: str, start: Design | None, parameters: Any, compiled: bool
) -> None:
    """Run the heuristic on the problem, or on restrictions of it where it has rules that no heuristic knows."""
    heuristic = partial(_search_plain, method=method, parameters=parameters, compiled=compiled)
    if needs_restrictions(problem):
        Rounds(run, problem, heuristic).go(start)
    else:
        heuristic(run, problem, start)
    run.send(Statistics({"evaluations": run.evaluations}))


def _search_plain(
    run: Run, problem: SizingProblem, start: Design | None, method: str, parameters: Any, compiled: bool
) -> None:
    """Run the heuristic on the compiled evaluator if that is allowed and covers the network, or else on EPANET."""
    system = build_system(with_hydrants_shut(problem))
    heuristic = HEURISTICS[method].run
    compiled = compiled and not (problem.resilience.at_least and has_many_fires(problem))
    is_exact = compiled and not system.unmodelled
    if is_exact:
        if has_many_fires(problem):
            evaluator: Evaluator = FireEvaluator(problem, run)
        else:
            evaluator = CompiledEvaluator(build_system(problem) if problem.fires else system, run)
        first = Search(problem, evaluator, run)
        run.send(Statistics({"evaluator": evaluator.name}))
        try:
            heuristic(first, start, parameters)
        except DisagreementError:
            run.send(
                Note("EPANET rejected a design that the compiled evaluator accepts, so the search went on with EPANET.")
            )
            start = start if first.incumbent is None else first.incumbent
            is_exact = False
    if not is_exact:
        # Where a frozen system is faithful, `search` leaves EPANET only the checking.
        only_checks = compiled and method == "search" and system.unmodelled and freezes_faithfully(problem.network)
        run.send(Statistics({"evaluator": CompiledEvaluator.name if only_checks else EpanetEvaluator.name}))
        heuristic(Search(problem, EpanetEvaluator(problem, run), run, may_freeze=compiled), start, parameters)
