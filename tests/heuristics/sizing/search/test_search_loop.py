"""What the one loop does for every problem: sharing the time, hints, rejections and stalls."""

from collections import Counter

import numpy as np
import pytest
from search_towns import fire_town, new_search, tank_town
from steady_networks import steady_problem

from wdnopt.heuristics.sizing.search.loop import adaptive_search
from wdnopt.heuristics.sizing.search.selection import Selection
from wdnopt.heuristics.sizing.search_state import DisagreementError
from wdnopt.runtime.messages import Candidate, Hint, Incumbent, Reduced, Rejected, Stalled, Statistics
from wdnopt.verification.inspection import inspect_design

CLASSES = {
    "fires": (fire_town, 2_000_000),
    "valve": (lambda folder: steady_problem(folder, 0, "reducing"), 1000),
    "tank": (tank_town, 1000),
    "master plan": (lambda folder: fire_town(folder, feed="tank", more="renewal"), 4000),
}


def time_spent(weights, rewards, cost_of_effort=1.0):
    selection, spent = Selection(weights, total=1000.0), Counter()
    while spent.total() < 10_000:
        name, effort = selection.choose(weights)
        selection.update(name, effort * cost_of_effort, rewards.get(name, 0.0))
        spent[name] += effort * cost_of_effort
    return spent, effort


def test_time_is_shared_by_weight_and_none_goes_to_an_operator_that_cannot_apply():
    spent, _ = time_spent({"a": 3.0, "b": 1.0, "c": 0.0}, {})
    assert spent["a"] / spent["b"] == pytest.approx(3, rel=0.15) and "c" not in spent


def test_an_operator_that_gains_gets_most_of_the_time_but_the_other_does_not_starve():
    spent, _ = time_spent({"a": 1.0, "b": 1.0}, {"b": 1.0})
    assert 0.05 < spent["a"] / spent.total() < 0.15


@pytest.mark.parametrize(("reward", "expected"), [(0.0, 120), (1.0, 1)])
def test_effort_grows_to_fill_the_longest_slice_unless_short_iterations_gain(reward, expected):
    assert time_spent({"a": 1.0}, {"a": reward}, cost_of_effort=0.5)[1] == pytest.approx(expected)


@pytest.mark.parametrize("name", CLASSES)
def test_every_class_follows_a_hint_reports_a_stall_and_ends_reduced(tmp_path, name):
    make, evaluations = CLASSES[name]
    problem = make(tmp_path)
    search = new_search(problem, evaluations)
    search.run.deliver(Hint(problem.smallest))
    adaptive_search(search, None)
    sent = search.run.sent
    assert [message.values for message in sent if isinstance(message, Statistics)][-1]["uses"]["hint"] == 1
    last = [message for message in sent if isinstance(message, Candidate)][-1]
    assert isinstance(last, Reduced) and inspect_design(problem, last.solution).verification.passed
    for decision, option in problem.next_cheaper(last.solution).items():
        cheaper = np.where(np.arange(len(last.solution)) == decision, option, last.solution)
        assert not inspect_design(problem, cheaper).verification.passed


def test_a_search_that_gains_nothing_reports_a_stall_after_it_has_reduced_its_design(two_loop):
    class Idle:
        def weight(self, work):
            return 1.0

        def apply(self, work, design, effort):
            work.run.count_steps(100)
            return design

    search = new_search(two_loop, 10_000)
    adaptive_search(search, None, {"idle": Idle()})
    kinds = [type(message) for message in search.run.sent]
    assert kinds.index(Reduced) < kinds.index(Stalled)


def test_a_rejected_design_gives_way_to_the_incumbent_for_good(tmp_path):
    search = new_search(tank_town(tmp_path))
    dear, cheap = np.full(5, 2), np.full(5, 1)
    search.record(cheap)
    search.run.deliver(Incumbent(dear))
    search.run.deliver(Rejected(cheap))
    search.record(cheap)
    assert search.best is dear and search.best_cost == search.problem.cost(dear)


@pytest.mark.parametrize("size", [0, 11])
def test_a_rejected_design_does_not_stay_the_best_under_the_compiled_evaluator(two_loop, size):
    search, design = new_search(two_loop), np.full(8, size)
    search.record(design)
    search.run.deliver(Rejected(design))
    if size:  # the compiled evaluator accepts this one
        with pytest.raises(DisagreementError):
            search.listen()
    search.listen()
    assert search.best is None
