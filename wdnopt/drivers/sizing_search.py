"""The task that runs a sizing heuristic."""

from collections.abc import Callable
from typing import Any

from wdnopt.heuristics.sizing.ils import ils
from wdnopt.heuristics.sizing.ils_plus import IlsPlusParameters, ils_plus
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.tsol import tsol
from wdnopt.hydraulics.evaluator import EpanetEvaluator
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.run import Run

_HEURISTICS: dict[str, Callable[[Search, Design | None, Any], None]] = {
    "search": lambda search, start, _: ils_plus(search, start, IlsPlusParameters()),
    "ils": ils,
    "ils+": ils_plus,
    "tsol": tsol,
}


def search(run: Run, problem: SizingProblem, method: str, start: Design | None, parameters: Any) -> None:
    evaluator = EpanetEvaluator(problem, run)
    run.send("statistics", {"evaluator": evaluator.name})
    _HEURISTICS[method](Search(problem, evaluator, run), start, parameters)
    run.send("statistics", {"evaluations": run.evaluations})
