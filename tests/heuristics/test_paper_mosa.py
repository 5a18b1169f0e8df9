"""MOSA-GR as the paper writes it: its two loops, its acceptance, and its reannealing."""

import itertools

import numpy as np
import pytest
from control_networks import TOML, tiny

from wdnopt.heuristics.control.paper_mosa import PaperMosa
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.hydraulics.epanet.operation import ControlSimulator
from wdnopt.results.archive import Front
from wdnopt.runtime.run import Run

BEHIND_THE_VALVE = (2, 1, 1, 0, 0)


@pytest.fixture
def mosa(tmp_path):
    """A search over two periods, whose valve is always installed and whose links change one at a time."""
    toml = TOML.replace("optional = true", "optional = false").replace('at_most_one_open = [["3", "4"]]', "")
    simulator = ControlSimulator(tiny(tmp_path, periods=2, toml=toml), Run(evaluations=3000))
    return PaperMosa(simulator, ControlParameters(inner_moves=4, variant="paper"), [])


def steps_of_walks(mosa, temperature):
    """The current point, the candidate, and the current point afterwards, for each move of a few walks."""
    steps, consider = [], mosa.consider

    def recorded(candidate, temperature):
        before = mosa.current
        consider(candidate, temperature)
        steps.append((before, candidate, mosa.current))

    mosa.consider, mosa.current = recorded, mosa.front.points[0]
    for _ in range(40):
        mosa.walk(temperature)
    return steps


def test_one_link_changes_after_every_n_changes_of_one_setting(mosa):
    for number, (before, candidate, _) in enumerate(steps_of_walks(mosa, 0.01)):
        assert np.not_equal(before.build, candidate.build).sum() == (number % 5 == 0)
        assert (before.settings_m != candidate.settings_m).sum() <= (number % 5 > 0)


def test_even_a_hot_walk_never_accepts_an_infeasible_point_and_goes_on_from_what_it_accepts(mosa):
    steps = steps_of_walks(mosa, 1e9)
    assert any(candidate.violation for _, candidate, _ in steps)
    assert all(after is (before if candidate.violation else candidate) for before, candidate, after in steps)
    assert all(first[2] is second[0] for first, second in itertools.pairwise(steps))


def test_a_setting_moves_down_from_its_greatest_and_up_from_its_least(mosa):
    least, greatest = mosa.simulator.least_setting_m[0], mosa.simulator.open_setting_m[0]
    for setting, sign in ((least, 1), (greatest, -1)):
        point = mosa.simulator.point(BEHIND_THE_VALVE, np.full((2, 1), setting))
        changes = [(mosa.one_setting_changed(point).settings_m - setting).sum() for _ in range(20)]
        assert min(sign * np.array(changes)) >= 0 and np.any(changes)


def test_reannealing_is_a_local_search_that_improves_the_front(mosa):
    start = mosa.simulator.point(BEHIND_THE_VALVE, np.full((2, 1), 40.0))
    mosa.front, mosa.walk = Front([start]), None
    mosa.anneal(-100.0, 0.3, 1.0)  # the schedule is all but over
    assert mosa.front.azp_m[0] < start.azp_m - 1 and mosa.front.resilience[-1] > start.resilience
