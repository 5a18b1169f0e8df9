"""Has a worker estimate what the limits cost, while the driver finishes the rest of its result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from wdnopt.drivers.sizing import tasks
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.sizing import SizingResult
from wdnopt.runtime.errand import errand
from wdnopt.runtime.executor import Task
from wdnopt.runtime.messages import Failed, Finished
from wdnopt.verification.explain.available_flow import HydrantRow

_MOST_FIRES = 60  # those with least to spare
_PATIENCE_S = 10.0
# Beyond these, the estimates would take more than a few seconds.
_MOST_LINKS = 2500
_MOST_LINK_STEPS = 300_000


@contextmanager
def pricing_limits(
    problem: SizingProblem, design: Design, hydrants: Sequence[HydrantRow], is_in_a_hurry: bool
) -> Iterator[Callable[[SizingResult], SizingResult]]:
    """Yields a function that adds the estimates to a result. `hydrants` has a row for each fire."""
    by_spare = np.argsort([row.available_flow_l_s / row.flow_l_s for row in hydrants], kind="stable")
    problem = problem.with_pumps(design).with_fires(sorted(by_spare[:_MOST_FIRES].tolist()))
    links, steps = len(problem.network.link_ids), len(problem.network.periods.time_s) + len(problem.cases)
    if is_in_a_hurry or links > _MOST_LINKS or links * steps > _MOST_LINK_STEPS:
        yield lambda result: result
        return
    with errand(Task.of(tasks.price_limits, problem, design[: problem.pipe_decisions]), _PATIENCE_S) as end:
        yield lambda result: _with_prices(result, end())


def _with_prices(result: SizingResult, end: Finished | Failed) -> SizingResult:
    if isinstance(end, Finished):
        return replace(result, limit_prices=end.value)
    cause = str(end.cause).strip().splitlines()[-1]
    return replace(result, notes=(*result.notes, f"What the limits cost could not be estimated ({cause})."))
