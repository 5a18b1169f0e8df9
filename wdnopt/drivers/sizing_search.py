"""The task that runs a sizing heuristic."""

from collections.abc import Callable
from typing import Any

from wdnopt.heuristics.sizing.ils import ils
from wdnopt.heuristics.sizing.ils_plus import ils_plus
from wdnopt.heuristics.sizing.search import best_search
from wdnopt.heuristics.sizing.search_state import DisagreementError, Search
from wdnopt.heuristics.sizing.tsol import tsol
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.neighbourhood import Neighbourhood
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Note, Statistics
from wdnopt.runtime.run import Run

_HEURISTICS: dict[str, Callable[[Search, Design | None, Any], None]] = {
    "search": best_search,
    "ils": ils,
    "ils+": ils_plus,
    "tsol": tsol,
}


def search(
    run: Run, problem: SizingProblem, method: str, start: Design | None, parameters: Any, compiled: bool
) -> None:
    system, heuristic = build_system(problem), _HEURISTICS[method]
    if compiled and not system.unmodelled:
        state = Search(problem, CompiledEvaluator(system, run), run)
        run.send(Statistics({"evaluator": state.evaluator.name}))
        if method == "search":
            parameters = Neighbourhood(problem, system, run)
        try:
            heuristic(state, start, parameters)
        except DisagreementError:
            run.send(
                Note("EPANET rejected a design that the compiled evaluator accepts, so the search went on with EPANET.")
            )
            start, compiled = start if state.incumbent is None else state.incumbent, False
    if not compiled or system.unmodelled:
        run.send(Statistics({"evaluator": EpanetEvaluator.name}))
        heuristic(Search(problem, EpanetEvaluator(problem, run), run), start, parameters)
    run.send(Statistics({"evaluations": run.evaluations}))
