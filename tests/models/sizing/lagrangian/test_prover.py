"""Splits lose no state, branching raises the bound, and leaves can go to another worker."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from networks import Oracle, random_case
from state_prices import ascended

from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import Split, flaw, restricted
from wdnopt.runtime.run import Run


def allows_flow(core, link, flow):
    """By option, whether the link may follow its law at a signed flow; and last, whether it may be shut at it."""
    side, size = int(flow < 0), abs(flow)
    by_law = (core.least_flow[link, side] <= size) & (size <= core.most_flow[link, side])
    return np.append(by_law, size <= core.shut_flow[link, side])


def test_the_two_sides_of_a_split_share_out_their_parents_states(tmp_path):
    problem = random_case(tmp_path, 2).problem()
    cores, rng = ascended(problem, 1, problem.cost(problem.largest)).cores, np.random.default_rng(0)
    points = np.array([-5e-3, -1e-3, -1e-6, 0.0, 1e-6, 1e-3, 5e-3])
    for _ in range(100):
        path = tuple(Split(False, 0, 0, point, rng.random() < 0.5) for point in rng.choice(points, 2))
        point = rng.choice(points)
        parent = restricted(cores, path)[0]
        below, above = (restricted(cores, (*path, Split(False, 0, 0, point, side)))[0] for side in (False, True))
        for flow in np.append(points - 5e-7, points + 5e-7):
            own, other = (above, below) if flow > point else (below, above)
            assert (allows_flow(own, 0, flow) == allows_flow(parent, 0, flow)).all()
            assert not allows_flow(other, 0, flow)[:-1].any()
    low, high = cores[0].head[0]
    sides = [restricted(cores, (Split(True, 0, 0, low + 1, side),))[0].head[0].tolist() for side in (False, True)]
    assert sides == [[low, low + 1], [low + 1, high]]


def test_branching_raises_the_bound_beyond_what_more_steps_would(tmp_path):
    """Splits gain about 5% on this network. Rounding, which differs between processors, moves a bound by far less."""
    case = random_case(tmp_path, 3)
    problem, optimum = case.problem(), Oracle(case).optimum()
    prover = ascended(problem, 400, optimum, spare_steps=1200, prices_flow=False)
    prover.branch(1.0)
    assert len(prover.leaves) > 2
    assert 1.01 * ascended(problem, 1600, optimum, prices_flow=False).bound < prover.bound <= optimum


def test_a_child_that_does_not_beat_its_parent_goes_on_more_slowly(two_loop):
    prover = ascended(two_loop, 600, 419_000, spare_steps=2 * tuning.CHILD_STEPS)
    prover.leaves[()] = replace(prover.leaves[()], bound=418_999)  # more than any multipliers show
    prover.branch(1.0)
    failed = [leaf.steps for leaf in prover.leaves.values() if leaf.bound == 418_999]
    assert failed and min(failed) > 1.2 * (600 + tuning.CHILD_STEPS)


def test_leaves_that_are_handed_over_still_cover_every_design(two_loop, monkeypatch):
    monkeypatch.setattr(tuning, "CHILD_STEPS", 40)
    held = []

    def report(news):
        held[:] = [held[0].updated(news) if held else news]

    giver = ascended(two_loop, 300, 419_000, spare_steps=700, report=report)
    giver.branch(0.6)
    before, taker = set(giver.leaves), Prover(giver.system, Run(evaluations=400), report)
    taker.take_over(pickle.loads(pickle.dumps(giver.give_up_half())))
    assert giver.leaves and taker.leaves and set(giver.leaves) ^ set(taker.leaves) == before
    for prover in (taker, giver):
        prover.branch(1.0)
        assert set(prover.leaves) - before
    assert flaw(held[0], giver.cores) is None
    assert {leaf.path for leaf in held[0].leaves} == set(giver.leaves) ^ set(taker.leaves)
    assert held[0].bound == pytest.approx(min(giver.bound, taker.bound)) and held[0].bound <= 419_000
