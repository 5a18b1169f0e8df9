"""The known plant, the mean energy and the fires' increments hold every accepted design, and are strong."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from narrow_studies import OPERATED_PLANTS, audit_every_period, narrow_study
from state_prices import checked_bound

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.models.audit import ExcludedError
from wdnopt.models.sizing.lagrangian.ascent.period_choice import bounding_periods
from wdnopt.models.sizing.lagrangian.check.plain_trees import tree_costs
from wdnopt.models.sizing.lagrangian.check.true_states import audit_cores
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import ON_SIZE, Split, restricted
from wdnopt.models.sizing.lagrangian.statement.core import CoreInputs, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.envelope import envelope
from wdnopt.models.sizing.lagrangian.statement.increments import increments_of
from wdnopt.models.sizing.lagrangian.statement.plant import with_known_plant
from wdnopt.models.sizing.lagrangian.statement.pooled_cores import (
    BASE_PERIOD,
    FIRES_PERIOD,
    INCREMENTS_PERIOD,
    MEANS_PERIOD,
    cores_of,
)
from wdnopt.models.sizing.lagrangian.statement.power_ceilings import PowerCeilings
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

SIZES = [(80, 20, 130), (100, 26, 130), (150, 45, 130), (200, 70, 130)]
STUDIES = [(seed, plant) for plant in OPERATED_PLANTS for seed in range(2)] + [
    (seed, "reservoir") for seed in range(2, 8)
]


def stated(folder, text, **keys):
    (path := folder / "network.inp").write_text(text + "\n[OPTIONS]\nUnits LPS")
    return wdnopt.sizing_problem(path, SIZES, **keys)


def cores_in(system, periods):
    return cores_of(CoreInputs(system, skeleton_of(system), losses, tree_costs), periods)


def proven(problem, guess, steps, periods=None, only=None):
    """A certificate, and what the checker makes of it. `only` is a design that the core's links are held to."""
    system = bounding_system(problem)
    prover = Prover(system, Run(evaluations=steps), lambda _: None)
    prover.start(periods or bounding_periods(system, prover.skeleton, 1.0), guess, 1e5)
    if only is not None:
        decisions = system.decision[prover.skeleton.links]
        sides = itertools.product(np.flatnonzero(decisions >= 0).tolist(), (False, True))
        path = tuple(Split(ON_SIZE, 0, link, only[decisions[link]] + 0.5 - above, above) for link, above in sides)
        prover.cores = restricted(prover.cores, path)
    prover.ascend(1.0, -np.inf)
    return system, replace(prover.header, leaves=tuple(prover.leaves.values()))


def optimum(problem):
    designs = sorted(map(np.array, itertools.product(*map(range, problem.option_count))), key=problem.cost)
    return next(problem.cost(design) for design in designs if inspect_design(problem, design).verification.passed)


@pytest.mark.parametrize(("seed", "plant"), STUDIES)
def test_a_narrowly_accepted_design_is_in_every_period_and_is_never_priced_out(tmp_path, seed, plant):
    problem, design = narrow_study(tmp_path, seed, plant, has_one_base=True)
    periods = audit_every_period(problem, design)
    assert (INCREMENTS_PERIOD if plant == "reservoir" else MEANS_PERIOD) in periods
    cost = problem.cost(design)
    assert proven(problem, 2 * cost, 150, only=design)[1].bound <= cost * (1 + 1e-9)


@pytest.mark.parametrize(("seed", "plant"), STUDIES[::3])
def test_the_checker_recomputes_the_bound(tmp_path, seed, plant):
    problem, design = narrow_study(tmp_path, seed, plant, has_one_base=True)
    system, certificate = proven(problem, problem.cost(design), 150)
    assert checked_bound(system, certificate) == pytest.approx(certificate.bound, rel=1e-3)


def test_the_test_of_true_states_finds_overstated_losses(tmp_path):
    for plant, periods, field, place in (
        ("reservoir", [BASE_PERIOD, INCREMENTS_PERIOD], "increments", "increments of the fire"),
        ("timed pump", [0, MEANS_PERIOD], "energy", "row of energy"),
    ):
        problem, design = narrow_study(tmp_path, 2, plant, has_one_base=True)
        first, pooled = cores_in(system := bounding_system(problem), periods)
        row = getattr(pooled, field)
        wrong = pooled._replace(
            **{field: row._replace(resistance=row.resistance * (1.5 if plant == "reservoir" else 10))}
        )
        with pytest.raises(ExcludedError, match=place):
            audit_cores(problem, system, periods, [first, wrong], design)


@pytest.mark.parametrize("exponent", [1.0, 1.852, 2.0, 3.1])
def test_the_table_of_increments_lies_under_the_law_and_close_to_it(exponent):
    table = increments_of(0, np.ones((1, 1)), np.array([exponent]), 0.03, 0.4)
    rng = np.random.default_rng(0)
    base, added = 0.4 * rng.random(200_000) ** 3, 0.03 * rng.random(200_000)
    knot = np.searchsorted(table.knots, base) - 1
    part = ((base - table.knots[knot]) / np.diff(table.knots)[knot])[:, None]
    lengths = (added[:, None] - table.steps[:-1]).clip(0, np.diff(table.steps))
    for slopes, flow in zip(table.slopes[0], (base, -base), strict=True):
        stated_power = (((1 - part) * slopes[knot] + part * slopes[knot + 1]) * lengths).sum(axis=1)
        after, before = (np.sign(own) * np.abs(own) ** exponent for own in (flow + added, flow))
        ratio = stated_power / (added * (after - before))
        assert ratio.max() <= 1 and np.median(ratio[added > 0.015]) > 0.85


SPUR = """[JUNCTIONS]
A 10 6
B 12 1
C 15 1
D 11 1
[RESERVOIRS]
R 60
[PIPES]
feed R A 400 100 100
ab A B 500 100 100
bc B C 600 100 100
bd B D 300 100 100
"""


@pytest.mark.parametrize("flow_l_s", [8, 12, 15])
def test_a_tree_holds_its_fires_exactly(tmp_path, flow_l_s):
    fire = {"hydrants": ["C", "D"], "flow_l_s": flow_l_s, "limits": {"min_pressure_m": 14}}
    problem = stated(tmp_path, SPUR, min_pressure_m=15, fire_flow=[fire])
    # The whole network hangs from its reservoir. A second feed makes A the root.
    looped = stated(
        tmp_path, SPUR + "other R A 400 100 100", min_pressure_m=15, fire_flow=[fire], keep=["feed", "other"]
    )
    for own, pooled in itertools.product((problem, looped), (FIRES_PERIOD, INCREMENTS_PERIOD)):
        best = optimum(own)
        assert 0.93 * best <= proven(own, best, 400, [0, pooled])[1].bound <= best


def test_increments_see_the_base_flow_that_lone_fires_forget(tmp_path):
    ring = SPUR.replace("D 11 1", "D 11 14") + "ca C A 900 100 100\ndc D C 300 100 100"
    fire = {"hydrants": ["B", "C"], "flow_l_s": 15, "limits": {"min_pressure_m": 14}}
    problem = stated(tmp_path, ring, min_pressure_m=15, fire_flow=[fire], keep=["ca", "dc"])
    best = optimum(problem)
    lone, increments = (
        proven(problem, best, 500, [0, pooled])[1].bound for pooled in (FIRES_PERIOD, INCREMENTS_PERIOD)
    )
    assert 1.03 * lone < increments <= best


PUMPED = """[JUNCTIONS]
S 0 0
A 0 8 day
V 0 0
Z -20 2
[RESERVOIRS]
R 0
[TANKS]
T 30 3 0 6 25 0
[PIPES]
main S A 4000 200 130
riser A T 50 200 130
lane V Z 100 80 130
[PUMPS]
U R S HEAD c
[VALVES]
W A V 100 PRV 10
[CURVES]
c 30 40
[CONTROLS]
LINK U CLOSED AT TIME 12
[PATTERNS]
day 1.05 0.95
[TIMES]
Duration 24
Pattern Timestep 12
"""


def test_a_timed_pump_must_refill_its_tank_through_the_main(tmp_path):
    """The tank could serve any one period. But the pump has half the day, and little head to spare."""
    problem = stated(tmp_path, PUMPED, min_pressure_m=15, pressure_at="consumers", tanks={"recover": True})
    best = optimum(problem)
    assert best > 3 * problem.least_cost and 0.6 * best < proven(problem, best, 500)[1].bound <= best


def test_heads_have_the_ceilings_of_their_zones(tmp_path):
    problem = stated(tmp_path, PUMPED, min_pressure_m=15, pressure_at="consumers")
    system = bounding_system(problem)
    ceiling_m = with_known_plant(system, losses).max_head_m
    at = [problem.network.node_index[name] for name in "AZ"]
    # The pump's shut-off head is a third above its 40 m. Once it stops, the full tank is the highest.
    assert ceiling_m[system.period_of[3600, None], at] == pytest.approx([53.6, 10.3], abs=0.31)
    assert ceiling_m[system.period_of[13 * 3600, None], at] == pytest.approx([36.3, 10.3], abs=0.31)


@pytest.mark.parametrize("seed", range(10))
def test_no_design_lifts_a_hydrant_above_its_ceiling_behind_a_constant_power_pump(tmp_path, seed):
    """The pump is strong and the tank far away, so that heads do stand well above the tank's."""
    rng = np.random.default_rng(seed)
    junctions = "".join(f"J{node} 0 {rng.uniform(0.5, 3):.2f}\n" for node in range(9))
    pairs = [(node, (node + 1) % 9) for node in range(9)] + [tuple(rng.choice(9, 2, replace=False)) for _ in range(2)]
    pipes = "".join(f"P{at} J{u} J{v} {rng.uniform(100, 900):.0f} 100 130\n" for at, (u, v) in enumerate(pairs))
    text = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 0\n[TANKS]\nT 30 {rng.choice([3, 6])} 0 6 9 0\n"
    text += f"[PIPES]\n{pipes}riser J4 T 200 100 130\n[PUMPS]\nU R J0 POWER {rng.uniform(8, 25):.1f}"
    problem = stated(tmp_path, text, min_pressure_m=0, fire_flow=[{"hydrants": "junctions", "flow_l_s": 6}])
    system = bounding_system(problem)
    core = envelope(CoreInputs(system, skeleton_of(system), losses, tree_costs), system.fires.periods.tolist())
    ceilings = PowerCeilings(core, system.is_source, system.demand_m3_s[0], losses)
    in_any, in_own = ceilings.ceilings_m(np.full(len(core.head), 0.006))
    highest = np.zeros((2, len(in_any)))
    for design in (problem.smallest, *rng.choice([0, 0, 3], (15, len(problem.largest)))):
        for state in list(EpanetEvaluator(problem, Run(), always_afresh=True).states(design))[1:]:
            head_m, hydrant = state.pressure_m + problem.network.elevation_m, int(state.load_case[-1])
            highest[0] = np.maximum(highest[0], head_m)
            highest[1, hydrant] = max(highest[1, hydrant], head_m[hydrant])
    assert (highest[0] <= in_any + 1e-3).all() and (highest[1] <= in_own + 1e-3).all()
    assert (highest[1, :9] / in_own[:9]).max() > 0.6


def test_a_tank_that_swings_within_single_steps_invents_energy_and_is_refused(tmp_path):
    swinging = """[JUNCTIONS]
A 0 0.5
[RESERVOIRS]
R 50 tide
[TANKS]
T 40 10 0 20 3 0
[PIPES]
feed R A 900 100 130
riser A T 900 100 130
[PATTERNS]
tide 1.4 0.6
[TIMES]
Duration 12
"""
    problem = stated(tmp_path, swinging, min_pressure_m=0, tanks={"end_level_m": {"T": 1}})
    assert "given back more energy" in str(inspect_design(problem, np.array([1, 1])).verification)
