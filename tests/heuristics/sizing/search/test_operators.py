"""Each operator by itself, from a dear design. In a whole run, the others would make up for one that did nothing."""

import numpy as np
import pytest
from search_towns import fire_town, tank_town, workspace_at

from wdnopt.heuristics.sizing.search.loop import iterate
from wdnopt.heuristics.sizing.search.operators.table import operators
from wdnopt.verification.inspection import inspect_design

# By operator: the problem that it is tried on, and the share of the dear design's cost that it must come below.
CASES = {
    "new forest": ("two-loop", 0.42),
    "own forest": ("two-loop", 0.42),
    "reheat": ("two-loop", 0.5),
    "ramp": ("two-loop", 0.5),
    "rework": ("two-loop", 0.58),
    "hint": ("two-loop", 0.45),
    "fire forest": ("fires", 0.4),
    "cooling": ("renewal", 0.15),
    "districts": ("renewal", 0.6),
    "fresh start": ("renewal", 0.15),
    "new main": ("renewal", 0.15),
    "linear search": ("tank", 0.4),
    "linear restart": ("tank", 0.4),
}


def dear_start(name, folder, two_loop):
    if name == "two-loop":
        return two_loop, np.full(8, 11)
    if name == "tank":
        return tank_town(folder, range(60, 310, 10)), np.full(5, 20)
    problem = fire_town(folder, more=name)
    return problem, problem.largest


def cost_after(operator, problem, dear):
    work, given = workspace_at(problem, dear), dear.copy()
    work.search.hint = np.array([9, 6, 9, 3, 8, 6, 6, 0])  # two-loop's optimum, with two pipes too small
    iterate(work, operator.apply, given, 1.0)
    assert np.array_equal(given, dear)
    assert inspect_design(problem, work.search.best).verification.passed
    return work.search.best_cost


@pytest.mark.parametrize("name", operators())
def test_each_operator_saves_much_by_a_design_that_epanet_accepts(tmp_path, two_loop, name):
    case, share = CASES[name]
    problem, dear = dear_start(case, tmp_path, two_loop)
    assert cost_after(operators()[name], problem, dear) < share * problem.cost(dear)


@pytest.mark.parametrize("case", ["two-loop", "fires", "renewal", "tank"])
def test_an_operator_that_returns_its_input_saves_nothing(tmp_path, two_loop, case):
    class Idle:
        def apply(self, work, design, effort):
            return design

    problem, dear = dear_start(case, tmp_path, two_loop)
    assert cost_after(Idle(), problem, dear) == problem.cost(dear)


@pytest.mark.parametrize(
    "name", ["new forest", "reheat", "rework", "fire forest", "cooling", "fresh start", "new main"]
)
def test_a_renewal_with_a_tank_gets_the_compiled_operators(tmp_path, name):
    problem, operator = fire_town(tmp_path, feed="tank", more="renewal"), operators()[name]
    assert operator.weight(workspace_at(problem, problem.largest)) > 0
    assert cost_after(operator, problem, problem.largest) < 0.6 * problem.cost(problem.largest)


def test_ramps_come_first_behind_a_wall_for_as_long_as_they_gain(two_loop):
    ramp, work = operators()["ramp"], workspace_at(two_loop, np.full(8, 11))
    usual = ramp.weight(work)
    work.model.annealer.weight = 500.0
    iterate(work, ramp.apply, work.search.best, 1.0)
    assert ramp.weight(work) > 10 * usual
    iterate(work, ramp.apply, np.array([10, 6, 9, 3, 9, 6, 6, 0]), 1.0)  # the optimum
    assert ramp.weight(work) == usual
