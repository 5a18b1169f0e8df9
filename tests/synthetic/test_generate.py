"""Synthetic towns, and candidates for a network."""

import numpy as np
import pytest
from networks import TWO_LOOP

import wdnopt


@pytest.mark.parametrize("seed", range(4))
def test_generated_town_has_the_size_and_meshedness_asked_for(tmp_path, seed):
    network = wdnopt.load_problem(wdnopt.generate(tmp_path, pipes=300, meshedness=0.1, reservoirs=3, seed=seed)).network
    nodes, pipes = len(network.node_ids), len(network.link_ids)
    assert pipes == 300 and (pipes - nodes + 1) / (2 * nodes - 5) == pytest.approx(0.1, abs=0.005)
    assert (~network.is_junction).sum() == 3 and np.linalg.matrix_rank(network.periods.demand_m3_s) == 5
    wdnopt.generate(tmp_path, pipes=300, meshedness=0.1, reservoirs=3, seed=seed)  # the same files again
    with pytest.raises(wdnopt.InputError, match="would be overwritten"):
        wdnopt.generate(tmp_path, seed=seed)


def test_candidates_for_a_users_network_cross_nothing(tmp_path):
    path = wdnopt.generate(tmp_path, problem="expansion", network=TWO_LOOP / "network.inp", critical=1)
    problem = wdnopt.load_problem(path)
    assert problem.length_m == pytest.approx([1414.2, 1414.2])  # one diagonal in each square
    assert wdnopt.expand(problem, method="enumerate").status == "optimal"
