"""The compiled solver is held to EPANET on networks with valves, tanks and controls."""

import numpy as np
import pytest
from steady_networks import FEATURES, steady_problem

from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.newton.settling import can_settle, settled_system
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.run import Run


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("seed", range(3))
def test_heads_are_within_a_millimetre_of_epanet(tmp_path, feature, seed):
    problem, rng = steady_problem(tmp_path, seed, feature), np.random.default_rng(seed)
    assert can_settle(problem.network)
    compiled = CompiledEvaluator(settled_system(problem, build_system(problem), problem.largest), Run())
    epanet, design = EpanetEvaluator(problem, Run(), always_afresh=True), problem.largest
    for step in range(10):
        design = np.where(
            rng.random(len(design)) < (0.2 if step % 2 else 0.7), rng.integers(problem.option_count), design
        )
        compiled.violation(design)
        ours = compiled.solver.unfolded().head_m[:, np.argsort(compiled.folded.nodes)]
        for state in epanet.states(design):
            assert np.abs(ours - state.pressure_m - problem.network.elevation_m).max(axis=1).min() < 1e-3


@pytest.mark.parametrize("extra", ["[EMITTERS]\nB 0.5", "[OPTIONS]\nDemand Model PDA", "[TIMES]\nDuration 2"])
def test_memory_and_outflows_by_pressure_are_left_to_epanet(tmp_path, extra):
    assert not can_settle(steady_problem(tmp_path, 0, "tank", extra).network)
