"""The task that runs a sizing heuristic."""

from functools import cache
from typing import Any

from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.heuristics.sizing.search.settled import search_settled
from wdnopt.heuristics.sizing.search_state import DisagreementError, Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.fire_rules import has_many_fires, with_hydrants_shut
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.newton.fire_evaluator import FireEvaluator
from wdnopt.hydraulics.newton.settling import can_settle
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.neighbourhood import Neighbourhood
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Note, Statistics
from wdnopt.runtime.run import Run


def search(
    run: Run, problem: SizingProblem, method: str, start: Design | None, parameters: Any, compiled: bool
) -> None:
    """Run the heuristic on the compiled evaluator if that is allowed and covers the network, or else on EPANET."""
    system, heuristic = build_system(with_hydrants_shut(problem)), HEURISTICS[method].run
    compiled = compiled and not (problem.resilience.at_least and has_many_fires(problem))
    if compiled and not system.unmodelled:
        whole = cache(lambda: build_system(problem) if problem.fires else system)  # with a period for each fire
        neighbourhood = cache(lambda: Neighbourhood(problem, whole(), run))  # built only if the heuristic uses it
        evaluator = FireEvaluator(problem, run) if has_many_fires(problem) else CompiledEvaluator(whole(), run)
        first = Search(problem, evaluator, run, lambda design: neighbourhood()(design))
        run.send(Statistics({"evaluator": first.evaluator.name}))
        try:
            heuristic(first, start, parameters)
        except DisagreementError:
            run.send(
                Note("EPANET rejected a design that the compiled evaluator accepts, so the search went on with EPANET.")
            )
            start, compiled = start if first.incumbent is None else first.incumbent, False
    elif compiled and method == "search" and can_settle(problem.network):
        start = search_settled(problem, run, start)
        compiled = run.done
    else:
        compiled = False
    if not compiled:
        run.send(Statistics({"evaluator": EpanetEvaluator.name}))
        heuristic(Search(problem, EpanetEvaluator(problem, run), run), start, parameters)
    run.send(Statistics({"evaluations": run.evaluations}))
