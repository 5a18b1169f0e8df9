"""The bounds and the Pyomo models hold energy and the choice of pumps. The oracle is an enumeration under EPANET."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pumping_schemes import KINDS, Station

import wdnopt
from wdnopt.hydraulics.pump_power import least_power_m4_s, powers_m4_s
from wdnopt.models.sizing.formulations import formulate, warm_start
from wdnopt.models.sizing.lagrangian.ascent.period_choice import bounding_periods
from wdnopt.models.sizing.lagrangian.check.checker import recomputed_bound, stated_cores
from wdnopt.models.sizing.lagrangian.check.true_states import audit_cores
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import fingerprint
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.proof import Proof
from wdnopt.models.sizing.tree import branch_and_bound
from wdnopt.models.sizing.tree.check.exact_methods import shown_by_exact_methods
from wdnopt.models.solvers import solve
from wdnopt.runtime.messages import Proven
from wdnopt.runtime.run import Run

STEADY = ["fed", "fed by day", "shared", "shared by day", "boosted"]


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    return {kind: Station(tmp_path_factory.mktemp("station"), kind, 0, has_tariff="day" in kind) for kind in KINDS}


def test_no_flow_in_a_range_takes_less_than_its_least_power(stations):
    problem, rng = stations["fed"].problem, np.random.default_rng(0)
    own = problem.network.pump_called("U")
    for _ in range(100):
        pump = rng.choice(problem.pumps[0].options).in_place_of(own)
        (low, high), speed = np.sort(rng.uniform(0, 0.04, 2)), rng.uniform(0.7, 1.1)
        powers = powers_m4_s(pump, np.linspace(low, high, 500), speed)
        assert (
            0.9 * powers.min() - 0.1 * np.ptp(powers) - 0.02 <= least_power_m4_s(pump, low, high, speed) <= powers.min()
        )


@pytest.mark.parametrize("kind", KINDS)
def test_the_lagrangian_prices_energy_and_stays_below_the_optimum(stations, kind):
    station = stations[kind]
    problem, system = station.problem, bounding_system(station.problem)
    prover = Prover(system, Run(evaluations=900), lambda _: None)
    prover.start(bounding_periods(system, prover.skeleton), station.optimum, 1e5)
    prover.ascend(0.5, 0.0)
    prover.branch(0.99)
    best = np.array(station.design(*min(station.costs, key=station.costs.get)))
    assert problem.cost(best) < prover.bound <= station.optimum
    certificate = replace(prover.header, leaves=tuple(prover.leaves.values()))
    cores = stated_cores(system, certificate)
    assert recomputed_bound(cores, certificate) == pytest.approx(prover.bound, rel=2e-3)
    for design in sorted(station.costs, key=station.costs.get)[::12]:
        audit_cores(problem, system, certificate.periods, cores, np.array(station.design(*design)))


@pytest.mark.parametrize("kind", STEADY)
def test_the_tree_proves_the_optimum_and_its_steps_show_no_more(stations, kind, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_LEAST_PATIENCE", math.inf)  # so that it never turns to enumeration
    problem, system = stations[kind].problem, bounding_system(stations[kind].problem)
    tree = branch_and_bound.BranchAndBound(problem, system, run := Run(), keeps_proof=True)
    tree.start_at_root(problem.least_cost)
    tree.search()
    assert tree.bound == pytest.approx(stations[kind].optimum, rel=1e-5)
    steps = tuple(step for message in run.sent if isinstance(message, Proven) for step in message.news)
    proof = Proof(fingerprint(system), tree.bound, None, steps=steps)
    assert shown_by_exact_methods(problem, system, proof) == pytest.approx(tree.bound, rel=1e-4)
    assert shown_by_exact_methods(problem, system, replace(proof, bound=1.2 * proof.bound)) <= tree.bound * (1 + 1e-9)


@pytest.mark.parametrize("kind", ["fed by day", "shared", "valve"])
def test_the_linear_relaxation_comes_near_the_optimum_from_below(stations, kind):
    model = wdnopt.export(stations[kind].problem, "polyhedral")
    assert solve(model, "highs", 60, False, 1e-6)[0]
    assert 0.7 * stations[kind].optimum < pyo.value(model.cost) <= stations[kind].optimum * (1 + 1e-6)
    assert sum(map(pyo.value, model.fits.values())) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["fed by day", "shared by day", "boosted", "switched"])
def test_the_nonlinear_model_gives_a_design_its_life_cost(stations, kind):
    station = stations[kind]
    for key in list(station.costs)[:: max(len(station.costs) // 3, 1)]:
        design = np.array(station.design(*key))
        formulation = formulate(station.problem, "minlp", design)
        warm_start(formulation, design)
        assert pyo.value(formulation.model.cost) == pytest.approx(station.costs[key], rel=1e-3)
        slacks = [row.slack() for row in formulation.model.power_by_curve.values()]
        assert min(slacks) == pytest.approx(0, abs=1e-6)
