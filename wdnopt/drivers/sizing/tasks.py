"""What sizing's workers do.

The driver imports this module to name its tasks. Each imports its solver itself, so that only workers wait for that.
"""

from typing import Any

from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.rows.limit_prices import LimitPrice
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import Inspection, inspect_design


def search(
    run: Run, problem: SizingProblem, method: str, start: Design | None, parameters: Any, compiled: bool
) -> None:
    from wdnopt.drivers.sizing import search as sizing_search

    sizing_search.search(run, problem, method, start, parameters, compiled)


def verify(run: Run, problem: SizingProblem, design: Design) -> Inspection:
    return inspect_design(problem, design, fail_fast=True)


def price_limits(run: Run, problem: SizingProblem, design: Design) -> tuple[LimitPrice, ...]:
    from wdnopt.drivers.sizing.limit_prices import limit_prices

    return limit_prices(problem, design)


def bound(
    run: Run, problem: SizingProblem, incumbent: Design | None, expect_designs: bool, start: Certificate | None = None
) -> None:
    from wdnopt.models.sizing.proving import bounds as sizing_bounds

    sizing_bounds.bound(run, problem, incumbent, expect_designs, start)


def subtree(run: Run, problem: SizingProblem, incumbent: Design | None, nodes: bytes) -> None:
    from wdnopt.models.sizing.proving import bounds as sizing_bounds

    sizing_bounds.subtree(run, problem, incumbent, nodes)


def minlp(run: Run, problem: SizingProblem, start: Design | None, model: str, solver: str) -> None:
    from wdnopt.drivers.sizing import minlp as sizing_minlp

    sizing_minlp.solve_minlp(run, problem, start, model, solver)
