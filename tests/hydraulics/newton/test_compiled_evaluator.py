"""The compiled evaluator is held to EPANET."""

import numpy as np
import pytest
from networks import Oracle, oracle_design, random_case

from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.run import Run


@pytest.mark.parametrize("seed", range(60))
def test_heads_are_within_a_millimetre_of_epanet(tmp_path, seed):
    case = random_case(tmp_path, seed, junctions=20, loops=seed % 7, sized=99, sizes=4)
    problem, oracle, rng = case.problem(), Oracle(case), np.random.default_rng(seed)
    system = build_system(problem)
    evaluator = CompiledEvaluator(system, Run())
    design = problem.largest
    for step in range(12):
        changed = rng.random(len(design)) < (0.5 if step % 3 == 0 else 0.06)
        design = np.where(changed, rng.integers(problem.option_count), design)
        evaluator.violation(design)
        ours = evaluator.solver.unfolded().head_m[:, np.argsort(evaluator.folded.nodes)]
        oracle.apply(oracle_design(case, problem, design))
        for time in oracle.periods():
            if min(heads := oracle.heads()) > -100:  # far below that, EPANET's own accuracy is the limit
                assert ours[system.period_of[time, None]] == pytest.approx(heads, abs=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_screened_verdicts_agree_with_epanet(tmp_path, seed):
    case = random_case(tmp_path, seed, junctions=15, loops=4, sized=99, sizes=5, extras=seed % 2)
    case.keys["min_pressure_m"] = 15.0
    problem, rng = case.problem(), np.random.default_rng(seed)
    compiled, epanet = CompiledEvaluator(build_system(problem), Run()), EpanetEvaluator(problem, Run())
    design, missed = problem.largest, 0
    for _ in range(150):
        trial = design.copy()
        trial[rng.integers(len(trial), size=2)] += [-1, rng.integers(2)]
        trial = trial.clip(0, problem.largest)
        truth = epanet.violation(trial)
        if compiled.is_feasible(trial):
            assert truth.amount < 1e-3
            design = trial
        else:
            missed += truth.amount == 0
    assert missed <= 3  # screening is an estimate, and may turn a feasible move away
    smallest = np.minimum(1, problem.largest)
    assert compiled.violation(smallest).amount == pytest.approx(epanet.violation(smallest).amount, rel=1e-3, abs=0.02)
