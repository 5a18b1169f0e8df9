"""The search on steady networks with valves, tanks and controls is held to enumeration by EPANET."""

import itertools

import numpy as np
import pytest
from steady_networks import reinforcement_problem, steady_problem

from wdnopt.drivers.sizing.search import search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.runtime.messages import Candidate, Note
from wdnopt.runtime.run import Run


def searched(problem, evaluations):
    """The run's notes, once its designs have proved feasible and the best of them optimal."""
    epanet, run = EpanetEvaluator(problem, Run(), always_afresh=True), Run(evaluations=evaluations, seed=1)
    search(run, problem, "search", None, None, True)
    found = [message.solution for message in run.sent if isinstance(message, Candidate)]
    designs = sorted(map(np.array, itertools.product(*map(range, problem.option_count))), key=problem.cost)
    assert all(epanet.violation(design).amount < 1e-3 for design in found)
    assert min(map(problem.cost, found)) == pytest.approx(problem.cost(next(filter(epanet.is_feasible, designs))))
    return [message for message in run.sent if isinstance(message, Note)]


@pytest.mark.parametrize("feature", ["reducing", "flow control", "timed setting", "empty tank", "level controls"])
def test_the_compiled_search_finds_the_optimum(tmp_path, feature):
    assert not searched(steady_problem(tmp_path, 1, feature), 600)


@pytest.mark.parametrize("seed", range(3))
def test_the_cheapest_twins_are_found(tmp_path, seed):
    assert not searched(reinforcement_problem(tmp_path, seed), 400)


def test_a_control_on_pressure_brings_no_design_that_epanet_rejects(tmp_path):
    searched(steady_problem(tmp_path, 1, "throttle", "[CONTROLS]\nLINK AC CLOSED IF NODE B BELOW 48"), 1500)
