"""Splits lose no solution, and are made only where they can raise the bound."""

import itertools

import numpy as np
from control_networks import tiny

from wdnopt.hydraulics.epanet.operation import ControlSimulator
from wdnopt.models.control.design_branching import DesignBrancher
from wdnopt.models.control.goal_lp import Goal
from wdnopt.models.control.level_search import LevelContext, LevelSearch
from wdnopt.models.control.period_tree import PeriodTree
from wdnopt.models.control.relaxation import Relaxation
from wdnopt.models.network.branching import Brancher, DomainNode, DomainSplit
from wdnopt.models.network.domain import Domain
from wdnopt.results.archive import Front
from wdnopt.runtime.run import Run

LEAST_PRESSURE = Goal((1.0, 0.0, 0.0))


def relaxation(problem, period):
    return Relaxation(problem, Run()).periods[period]


def search_of_two_periods(folder):
    problem, run = tiny(folder, periods=2), Run()
    context = LevelContext(Relaxation(problem, run), ControlSimulator(problem, run), Front(), DesignBrancher(problem))
    point = context.simulator.point((2, 1, 1, 0, 0), np.full((2, 1), 38.0))
    return LevelSearch(context, LEAST_PRESSURE, point, Brancher(7))


def test_the_two_sides_of_a_split_make_up_the_domain():
    domain = Domain(np.ones((2, 3), dtype=bool), np.tile([-1.0, 1.0], (1, 2, 1)), np.zeros((1, 1, 2)))
    on_flow, on_size = DomainSplit(True, 1, 0.25, 0, (1, 1)), DomainSplit(False, 0, 0.5, 0, (1, 1))
    assert [on_flow.applied(domain, upper).flow[0, 1].tolist() for upper in (False, True)] == [[-1, 0.25], [0.25, 1]]
    assert [on_size.applied(domain, upper).allowed[0].tolist() for upper in (False, True)] == [[1, 0, 0], [0, 1, 1]]


def test_stages_of_a_control_tree_raise_its_bound_towards_the_best_design(tmp_path):
    period = relaxation(tiny(tmp_path), 0)
    tree = PeriodTree(period, LEAST_PRESSURE, period.domain.allowed, Brancher(7))
    period.tighten_valves = lambda *_: True  # the cutoffs and the splits must do without it
    simulator = ControlSimulator(tiny(tmp_path), Run())
    builds = [(pipe, 1, 0, 1, 0) for pipe in range(3)] + [(pipe, 1, 1, 0, 0) for pipe in range(3)]
    points = [simulator.point(build, np.array([[setting]])) for build in builds for setting in np.arange(15, 45, 0.25)]
    tree.solve_root()
    tree.known = best = min(point.azp_m for point in points if point.violation == 0)
    first = tree.bound
    for _ in range(300):
        if tree.gap > 1e-3:
            tree.step()
    assert (first + best) / 2 < tree.bound <= best


def test_designs_are_split_between_the_options_that_the_periods_prefer(tmp_path):
    search = search_of_two_periods(tmp_path)
    (whole,) = search.design_sets
    whole.bound, whole.is_growing = 20.0, True
    for tree, pipe in zip(whole.trees, (0, 2), strict=True):  # each tree has closed its own gap, with another pipe
        tree.has_root, tree.bound, tree.known, tree.known_build = True, 20.0, 20.0, (pipe, 1, 1, 0, 0)
    search.step()
    assert sorted(half.allowed[0].tolist() for half in search.design_sets) == [[0, 0, 1], [1, 1, 0]]
    assert all((half.allowed[1:] == whole.allowed[1:]).all() for half in search.design_sets)
    assert search.bound == 20 and not search.is_stuck


def test_designs_that_the_periods_mix_are_split_so_that_each_stays_in_one_set(tmp_path):
    search = search_of_two_periods(tmp_path)
    whole = search.design_sets[0].allowed
    for _ in range(2):
        search.step()
    first, search.best = search.bound, search.bound + 1  # a narrow gap, of which a split can close much
    for _ in range(30):
        search.step()
    assert len(search.design_sets) > 1 and search.bound > first
    for design in itertools.product(*map(np.flatnonzero, whole)):
        assert sum(own.allowed[np.arange(len(design)), design].all() for own in search.design_sets) == 1


def test_a_control_node_that_mixes_states_gets_a_child_for_each_side_of_one_split(tmp_path):
    period = relaxation(tiny(tmp_path), 0)
    period.layout.goal = LEAST_PRESSURE
    brancher, parent = Brancher(7), period.domain.copy()
    relaxed = brancher.solve(period.lp, node := DomainNode(-np.inf, parent), np.inf)
    split = brancher.choose(period.lp, relaxed, np.inf)
    lower, upper = (child.domain for child in node.children(split, relaxed.bound, None))
    assert ((lower.allowed | upper.allowed) == parent.allowed).all()
    assert (lower.flow[..., 0] == parent.flow[..., 0]).all() and (upper.flow[..., 1] == parent.flow[..., 1]).all()
    assert (lower.allowed != upper.allowed).any() or (lower.flow[..., 1] == upper.flow[..., 0]).any()
