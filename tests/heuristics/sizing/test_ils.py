import numpy as np
import pytest
from chains import PIPES, chain_problem, chain_search, spy

from wdnopt.heuristics.sizing import ils
from wdnopt.heuristics.sizing.ils import IlsParameters


@pytest.mark.parametrize(("rate", "enlarged"), [(0.1, 4), (0.5, 20), (0, 1)])
def test_each_descent_starts_from_the_best_design_with_a_share_of_its_pipes_enlarged(
    tmp_path, monkeypatch, rate, enlarged
):
    search, descents = chain_search(chain_problem(tmp_path), 3, 1000), spy(monkeypatch, ils, "local_search")
    ils.ils(search, None, IlsParameters(perturbation_rate=rate))
    starts = [start for _, start, _ in descents[1:]]
    assert len({start.tobytes() for start in starts}) > 5
    assert all(sorted(start) == [3] * (PIPES - enlarged) + [4] * enlarged for start in starts)


@pytest.mark.parametrize(("memory", "tries"), [(True, 1), (False, 4)])
def test_memory_spares_a_pipe_that_has_failed(tmp_path, memory, tries):
    least = np.array([3] + [0] * (PIPES - 1))
    search = chain_search(chain_problem(tmp_path), least, 1000)
    assert np.array_equal(ils.local_search(search, np.full(PIPES, 3), IlsParameters(memory=memory)), least)
    assert sum(trial[0] == 2 for trial in search.evaluator.trials) == tries


def test_a_greedy_descent_takes_the_longest_pipes_first(tmp_path):
    search = chain_search(chain_problem(tmp_path), 3, 1000)
    ils.local_search(search, np.full(PIPES, 3), IlsParameters(grasp_share=0))
    assert [trial.argmin() for trial in search.evaluator.trials] == list(range(PIPES))
