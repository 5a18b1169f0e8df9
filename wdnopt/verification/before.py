"""The user's network as it stands, held to the problem's limits, so that a report can show before and after.

Each driver names the function for its kind of problem.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wdnopt.errors import InputError
from wdnopt.files.network_reader import read_network
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.expansion import ExpansionProblem
from wdnopt.problems.limits import Limits
from wdnopt.problems.own_pipes import absent_pipes
from wdnopt.problems.problem import Problem
from wdnopt.problems.sizing import SizingProblem
from wdnopt.verification.inspection import Inspected, inspect

_MOST_FIRES_TIMES_LINKS = 1_000_000  # EPANET then takes about a second


def inspect_before(problem: Problem, inspect_kind: Callable[[Any], Inspected | None]) -> Inspected | None:
    """None where the file has no pipes of its own, or EPANET cannot solve them."""
    try:
        found = inspect_kind(problem)
    except InputError:
        return None
    return found if found and not found[1].verification.faults else None


def has_fires_before(problem: SizingProblem) -> bool:
    """Whether the fires are few enough to be solved once more, for the sake of a picture."""
    return len(problem.fires) * len(problem.network.link_ids) <= _MOST_FIRES_TIMES_LINKS


def sizing_before(problem: SizingProblem) -> Inspected | None:
    """An optional pipe without a diameter is closed."""
    absent = np.flatnonzero(absent_pipes(problem)).tolist()
    if not problem.options.is_optional[absent].all():
        return None
    ids = problem.network.link_ids
    unbuilt = (problem.options.diameter_m == 0).argmax(axis=1)
    file = problem.own_file.with_pipes({ids[problem.pipes[row]]: problem.edit(row, unbuilt[row]) for row in absent})
    network = read_network(file) if absent or problem.twins else problem.network
    cases = problem.cases if has_fires_before(problem) else problem.load_cases
    return network, inspect(file, network, problem.limits, cases, tanks=problem.tanks)


def expansion_before(problem: ExpansionProblem) -> Inspected:
    network = problem.network
    return network, inspect(network.file, network, problem.limits or Limits.none(len(network.node_ids)))


def control_before(problem: ControlProblem) -> Inspected:
    network = problem.network
    return network, inspect(network.file, network, problem.hard_limits, before_s=problem._end_s)
