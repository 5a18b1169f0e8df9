"""Fixing by reduced cost narrows the ranges, and keeps the optimum within them."""

import numpy as np
import pytest
from networks import random_case
from state_prices import FLOW_ROOM_M3_S, ascended

from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.models.network.root_domain import root_domain
from wdnopt.models.sizing.lagrangian.subproblems.fixing import fixed_ranges
from wdnopt.models.sizing.tree.enumeration import designs_by_cost
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 6])  # the others have a constant-power pump, which the tree refuses
def test_fixing_keeps_the_optimum(tmp_path, seed):
    case = random_case(tmp_path, seed, sized=4)
    case.keys |= {"min_pressure_m": 20.0, "max_velocity_m_s": 3.0, "max_pressure_m": 90.0}
    problem = case.problem()
    best = next(design for design in designs_by_cost(problem) if inspect_design(problem, design).verification.passed)
    prover = ascended(problem, 300, problem.cost(best))
    whole = root_domain(prover.system, list(range(len(prover.system.demand_m3_s))))
    fixed = whole.copy()
    claims = fixed_ranges(prover.periods, prover.proven_root(), problem.cost(best))
    claims.narrow(prover.system, prover.skeleton, list(zip(prover.periods, prover.cores, strict=True)), fixed)
    assert fixed.allowed.sum() < whole.allowed.sum()
    assert fixed.allowed[np.arange(len(best)), best].all()
    for state in EpanetEvaluator(problem, Run()).states(best):
        period, head = prover.system.period_of[state.key], state.pressure_m + problem.network.elevation_m
        for ranges, value, room in ((fixed.flow, state.flow_m3_s, FLOW_ROOM_M3_S), (fixed.head, head, 1e-3)):
            assert (ranges[period, :, 0] - room <= value).all() and (value <= ranges[period, :, 1] + room).all()
