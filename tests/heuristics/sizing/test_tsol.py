import numpy as np
import pytest
from chains import PIPES, SIZES, chain_problem, chain_search, spy

from wdnopt.heuristics.sizing import tsol
from wdnopt.heuristics.sizing.tsol import Swarm, TsolParameters


def new_swarm(folder, **parameters):
    search = chain_search(chain_problem(folder), 0, 100_000)
    return search, Swarm(search, np.zeros(PIPES), np.full(PIPES, SIZES), TsolParameters(**parameters))


def test_swarm_finds_far_cheaper_designs_than_as_many_random_ones(tmp_path):
    search, swarm = new_swarm(tmp_path)
    for _ in range(60):
        swarm.step()
    drawn = np.random.default_rng(0).integers(SIZES, size=(search.run.evaluations, PIPES))
    assert search.best_cost < 0.7 * min(map(search.problem.cost, drawn))


def test_a_step_keeps_the_best_level_and_moves_all_others(tmp_path):
    _, swarm = new_swarm(tmp_path, population=20)
    ranked = swarm.position[np.argsort(swarm.fitness, kind="stable")]
    swarm.step()
    assert (swarm.position != ranked).any(axis=1).tolist() == [False] * 5 + [True] * 15


@pytest.mark.parametrize(("weight", "leaves"), [(0, False), (1, True)])
def test_only_the_pull_of_a_centre_takes_a_member_beyond_its_exemplar(tmp_path, weight, leaves):
    _, swarm = new_swarm(tmp_path, population=4, levels=2, weight=weight)
    swarm.position[:], swarm.fitness[:] = np.array([[4.0], [4.0], [8.0], [8.0]]), np.arange(4)
    swarm.step()
    assert (swarm.position.min() < 4) == leaves


@pytest.mark.parametrize(("name", "function"), [("breadth", "breadth_first"), ("depth", "depth_first")])
def test_a_local_search_follows_each_of_the_two_stages(tmp_path, monkeypatch, name, function):
    search = chain_search(chain_problem(tmp_path), 3, 4000)
    swarms, descents = spy(monkeypatch, tsol, "Swarm"), spy(monkeypatch, tsol, function)
    tsol.tsol(search, None, TsolParameters(population=8, window=5, local_search=name))
    assert len(descents) == 2 and descents[0][1].max() > 3 and (search.best == 3).all()
    _, low, high, _ = swarms[1]  # the second swarm starts within two sizes of the first one's local optimum
    assert (low == 1.5).all() and (high == 5.5).all()
