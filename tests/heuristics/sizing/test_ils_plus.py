import numpy as np
import pytest
from chains import PIPES, chain_problem, chain_search, spy

from wdnopt.heuristics.sizing import ils_plus
from wdnopt.heuristics.sizing.ils_plus import IlsPlusParameters


@pytest.mark.parametrize("dispersed", [False, True])
def test_perturbations_gather_round_the_dearest_pipes_unless_dispersed(tmp_path, monkeypatch, dispersed):
    search, descents = chain_search(chain_problem(tmp_path), 3, 2000), spy(monkeypatch, ils_plus, "local_search")
    ils_plus.ils_plus(search, None, IlsPlusParameters(dispersed_share=float(dispersed)))
    enlarged = [np.flatnonzero(start > 3) for _, start, *_ in descents[1:]]
    assert len(enlarged) > 20 and all(len(pipes) == 2 for pipes in enlarged)  # 5% of the pipes
    farthest = max(pipes.max() for pipes in enlarged)
    assert farthest > 30 if dispersed else farthest <= 5  # the first five are the dearest


def test_reduction_starts_large_and_is_halved_after_each_descent(tmp_path, monkeypatch):
    search, descents = chain_search(chain_problem(tmp_path), 0, 500), spy(monkeypatch, ils_plus, "local_search")
    ils_plus.ils_plus(search, np.full(PIPES, 11), IlsPlusParameters())
    assert [arguments[-1] for arguments in descents[:4]] == [4, 2, 1, 1]
    assert sorted(search.evaluator.trials[1]) == [7] + [11] * (PIPES - 1)


def test_pipes_on_the_path_list_wait_for_others(tmp_path):
    search = chain_search(chain_problem(tmp_path), 3, 1000)
    ils_plus.local_search(search, np.full(PIPES, 3), np.arange(PIPES) < 10, 1.0, 1)
    tried = [trial.argmin() for trial in search.evaluator.trials]
    assert min(tried[:25]) >= 10 and sorted(tried) == list(range(PIPES))


def test_pool_keeps_runners_up_and_the_search_returns_to_them(tmp_path, monkeypatch):
    """From size 9, descents end once at size 2, then for a while at 5, and then always at 10."""
    ends = iter([2] + [5] * 50)
    monkeypatch.setattr(ils_plus, "local_search", lambda *_: np.full(PIPES, next(ends, 10)))
    search, perturbed = chain_search(chain_problem(tmp_path), 0, 120), spy(monkeypatch, ils_plus, "perturbed")
    ils_plus.ils_plus(search, np.full(PIPES, 9), IlsPlusParameters())
    assert {design[0] for _, design, *_ in perturbed[-50:]} == {2, 5}


def test_path_list_leads_to_the_largest_consumer(two_loop):
    on_path = ils_plus.path_list(two_loop, ils_plus.graph_of(two_loop), 0.05)
    assert np.flatnonzero(on_path).tolist() == [0, 2, 4]  # pipes 1, 3 and 5 reach node 6
