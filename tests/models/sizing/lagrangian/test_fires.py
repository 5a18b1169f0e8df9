"""The pooled period of the fires admits every design that EPANET accepts, and rules out those that clearly fail."""

from dataclasses import replace

import numpy as np
import pytest
from networks import random_case
from state_prices import checked_bound

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.models.sizing.lagrangian.ascent.period_choice import RankedCases, bounding_periods
from wdnopt.models.sizing.lagrangian.check.checker import FlawedError
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import Split
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import FIRES_PERIOD, INCREMENTS_PERIOD
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.runtime.run import Run


def certified(problem, guess, steps=250):
    system, sent = bounding_system(problem), []
    prover = Prover(system, Run(evaluations=steps), sent.append)
    prover.start([0, FIRES_PERIOD], guess, 1e5)
    prover.ascend(1.0, -np.inf)
    return system, sent[-1]


def just_feasible(folder, seed):
    """A network of one size, and fires of given flows. At 14 L/s, each hydrant has a centimetre to spare."""
    case = random_case(folder, seed, junctions=6, loops=3)
    if "POWER" not in (text := case.path.read_text()):  # with little other flow, the relaxation is nearly exact
        case.path.write_text(text.replace("[OPTIONS]", "[OPTIONS]\nDemand Multiplier 0.02"))
    size = (100, 10.0, case.catalogue[0][2])

    def problem(flow_l_s, least_m):
        rules = [
            {"hydrants": [node], "flow_l_s": flow_l_s, "limits": {"min_pressure_m": own}}
            for node, own in least_m.items()
        ]
        return wdnopt.sizing_problem(case.path, [size], min_pressure_m=-500, fire_flow=rules)

    loose = problem(14, {f"J{node}": -500 for node in range(6)})
    states = [state for state in EpanetEvaluator(loose, Run()).states(loose.largest) if state.load_case]
    least_m = {f"J{node}": float(state.pressure_m[:6].min()) - 0.01 for node, state in enumerate(states)}
    return lambda flow_l_s: problem(flow_l_s, least_m)


@pytest.mark.parametrize("seed", range(14))
def test_a_design_that_only_just_meets_its_fires_is_not_ruled_out(tmp_path, seed):
    """With one design, a relaxation that excluded it would have no highest bound."""
    problem = just_feasible(tmp_path, seed)(14)
    cost = problem.cost(problem.largest)
    assert EpanetEvaluator(problem, Run()).is_feasible(problem.largest)
    assert certified(problem, 2 * cost)[1].bound <= cost * (1 + 1e-9)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_design_that_fails_larger_fires_is_ruled_out_and_the_checker_agrees(tmp_path, seed):
    problem = just_feasible(tmp_path, seed)(30)
    cost = problem.cost(problem.largest)
    system, certificate = certified(problem, 2 * cost, steps=100)
    assert certificate.bound > 1.01 * cost
    assert checked_bound(system, certificate) == pytest.approx(certificate.bound, rel=1e-3)


def test_a_certificate_may_neither_split_nor_merge_the_fires(tmp_path):
    system, certificate = certified(just_feasible(tmp_path, 0)(14), 1e5, steps=5)
    sides = (Split(False, 1, 0, 0.0, side) for side in (False, True))
    split = replace(certificate, leaves=tuple(replace(certificate.leaves[0], path=(side,)) for side in sides))
    merged = replace(certificate, commodity_of=(certificate.commodity_of[0], certificate.commodity_of[1].clip(None, 0)))
    for flawed, cause in ((split, "split in no period"), (merged, "two fires for one")):
        with pytest.raises(FlawedError, match=cause):
            checked_bound(system, flawed)


def test_a_short_run_still_bounds_the_peak_the_worst_load_case_and_all_fires(tmp_path):
    case = random_case(tmp_path, 0, junctions=8)
    cases = [{"name": name, "demand_factor": factor} for name, factor in (("dry year", 1.2), ("growth", 1.5))]
    fires = [{"hydrants": "junctions", "flow_l_s": 1}]
    problem = wdnopt.sizing_problem(case.path, case.catalogue, min_pressure_m=10, load_cases=cases, fire_flow=fires)
    system = bounding_system(problem)
    skeleton, growth = Prover(system, Run(), print).skeleton, system.period_of[0, "growth"]
    peak, *others = bounding_periods(
        system, skeleton, 0.1, lambda cases: RankedCases(sorted(cases, key=lambda own: own != growth))
    )
    assert others[0] == growth and others[-1] in (FIRES_PERIOD, INCREMENTS_PERIOD)
    assert peak in {period for (_, name), period in system.period_of.items() if name is None}
