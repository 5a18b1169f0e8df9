"""The linear model of each option's effects is held to EPANET."""

import numpy as np
import pytest
from steady_networks import reinforcement_problem

from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.effects import Linearisation
from wdnopt.hydraulics.newton.folding import FoldedNetwork
from wdnopt.hydraulics.newton.settling import settled_system
from wdnopt.hydraulics.newton.solver import Solver
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.run import Run


@pytest.mark.parametrize("seed", range(2))
def test_a_twin_on_the_only_main_moves_heads_as_in_epanet(tmp_path, seed):
    problem = reinforcement_problem(tmp_path, seed)
    design, epanet = problem.largest, EpanetEvaluator(problem, Run(), always_afresh=True)
    folded = FoldedNetwork(settled_system(problem, build_system(problem), design))
    linear = Linearisation(Solver(folded, [0]))
    room = linear.room()
    limits, gain, _ = linear.effects(np.arange(len(design)), np.ones(len(room)), len(room))
    row = limits.tolist().index(folded.nodes.tolist().index(node := problem.network.node_index["A"]))
    before = next(epanet.states(design)).pressure_m[node]
    for option in range(design[0]):
        after = next(epanet.states(np.array([option, *design[1:]]))).pressure_m[node]
        assert gain[0, option, row] == pytest.approx(after - before, abs=0.01)
        assert after < before - 0.5
