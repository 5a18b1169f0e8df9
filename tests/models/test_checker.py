"""The checker of certificates against the prover, the compiled laws and enumeration, and against tampering."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from networks import TWO_LOOP, Oracle, random_case
from state_prices import checked_bound
from utility_networks import CATALOGUE, FEATURES, SIZED, solved_designs, utility_network

import wdnopt
from wdnopt.hydraulics import plain_losses
from wdnopt.hydraulics.laws import POWER_LAW
from wdnopt.models.sizing.lagrangian import prover
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.period_choice import bounding_periods
from wdnopt.models.sizing.lagrangian.check.checker import TOLERANCE, FlawedError, leaf_bound
from wdnopt.models.sizing.lagrangian.statement.certificate import Certificate, Leaf, fingerprint
from wdnopt.models.sizing.lagrangian.statement.core import NONE, Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.statement.resilience_row import ResilienceRow
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.lagrangian.subproblems import proof_tree
from wdnopt.models.sizing.proof import Proof
from wdnopt.runtime.run import Run


def proven(problem, steps=500, entries=1e6):
    """The bounding system, and a certificate that has been branched on and has passed through its stored form."""
    system, news = bounding_system(problem), []
    own = prover.Prover(system, Run(evaluations=steps), news.append)
    own.start(bounding_periods(system, own.skeleton), float(np.median(problem.option_cost, axis=1).sum()), entries)
    own.ascend(0.5, 0.0)
    own.branch(1.0)
    return system, Proof.from_bytes(
        Proof.of(replace(news[-1], leaves=tuple(own.leaves.values()))).to_bytes()
    ).lagrangian


def assert_agrees(problem, system, certificate):
    """Beyond the cost of the dearest design, any two bounds say the same: that no design exists."""
    shown, dearest = checked_bound(system, certificate), 2 * problem.option_cost.max(axis=1).sum()
    stated = min(certificate.bound, dearest)
    assert min(shown, dearest) >= stated - TOLERANCE * abs(stated)
    return shown


@pytest.fixture(autouse=True)
def quick_children(monkeypatch):
    monkeypatch.setattr(tuning, "CHILD_STEPS", 50)


@pytest.fixture(scope="module")
def branched(two_loop):
    system, certificate = proven(two_loop, 1000)
    assert len(certificate.leaves) > 1
    return system, certificate


@pytest.mark.parametrize("seed", range(12))
def test_the_checker_reaches_the_provers_bound_and_stays_below_enumeration(tmp_path, seed):
    case = random_case(tmp_path, seed, sized=5, extras=seed % 3 == 0)
    system, certificate = proven(case.problem(), entries=1 if seed % 2 else 1e6)
    assert assert_agrees(case.problem(), system, certificate) <= Oracle(case).optimum()


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_the_checker_reaches_the_provers_bound_on_loosened_links(tmp_path, seed, feature):
    (path := tmp_path / "utility.inp").write_text(utility_network(seed, [feature]))
    tanks = {"recover": True} if feature == "tank" and "Duration 0" not in path.read_text() else None
    problem = wdnopt.sizing_problem(path, CATALOGUE, min_pressure_m=25, size=SIZED, tanks=tanks)
    passing = [cost for cost, least, _, is_settled in solved_designs(path) if least >= 25 and is_settled and not tanks]
    assert assert_agrees(problem, *proven(problem)) <= min(passing, default=np.inf)


def test_the_checker_finds_no_more_than_the_prover_at_the_root(two_loop):
    system, news = bounding_system(two_loop), []
    own = prover.Prover(system, Run(evaluations=400), news.append)
    own.start([0], 419_000, 1e6)
    own.ascend(1.0, 0.0)
    assert checked_bound(system, news[-1]) == pytest.approx(own.bound, rel=4e-4)


@pytest.mark.parametrize("seed", range(20))
def test_the_plain_laws_are_the_compiled_ones(tmp_path, seed):
    laws, rng = bounding_system(random_case(tmp_path, seed).problem()).laws, np.random.default_rng(seed)
    laws = laws.reshape(-1, laws.shape[-1]).repeat(40, axis=0)
    flows = 10 ** rng.uniform(-6, 0, len(laws)) * (rng.random(len(laws)) > 0.1)
    speeds = rng.choice([0, 0.8, 1, 1], len(laws))
    assert plain_losses.losses(laws, flows, speeds) == pytest.approx(proof_tree.losses(laws, flows, speeds), rel=1e-10)


@pytest.mark.parametrize(("toll", "slope", "bound"), [(8, 2, 3), (8, 0, -1), (0, 0, 1)])
def test_the_worked_example_of_the_manual(toll, slope, bound):
    core = Core(
        ends=np.array([[0, 1], [0, 1]]),
        leader=np.arange(2),
        laws=np.array([[[POWER_LAW, scale, 2, 0, 0] for scale in own] for own in ((1, 1), (4, 1))], dtype=float),
        speed=np.ones(2),
        cost=np.array([[0, np.inf], [1, 3]]),
        power_price=np.zeros(2),
        option_power_price=np.zeros((2, 2)),
        may_lose_more=np.zeros(2, dtype=bool),
        least_flow=np.zeros((2, 2)),
        most_flow=np.array([[[1, NONE]] * 2, [[2, 2]] * 2]),
        may_shut=np.zeros((2, 2), dtype=bool),
        shut_flow=np.full((2, 2), NONE),
        outlet_head=np.full(2, np.inf),
        head=np.array([[10.0, 10.0], [6.0, 10.0]]),
        demand=np.array([0.0, 2.0]),
        routed_demand=np.array([0.0, 2.0]),
        needs_head=np.array([False, True]),
        is_origin=np.array([True, False]),
        water_price_range=np.array([[0, 0], [-np.inf, np.inf]]),
        step_start=np.arange(3),
        step_head=np.array([10.0, 6.0]),
        step_cost=np.zeros(2),
        resilience=ResilienceRow.none(2, 2),
    )
    knots, head_price = np.array([[9.0, 10.0, 11.0], [6.0, 9.0, 10.0]]), np.zeros((2, 2, 3))
    head_price[:, 1] = np.outer([-slope, slope], (9 - knots[1]).clip(0))
    prices = Multipliers(np.full((2, 2, 1), toll), np.zeros(1), np.full(2, 10.0), knots, head_price, np.zeros((2, 3)))
    certificate = Certificate("", (0,), (np.array([-1, 0]),), (Leaf((), bound, (prices,), 0),))
    assert bound - 1e-5 <= leaf_bound([core], certificate, certificate.leaves[0], 1e-6) <= bound


def with_multipliers(certificate, name, change):
    leaves = (
        replace(leaf, multipliers=tuple(own._replace(**{name: change(getattr(own, name))}) for own in leaf.multipliers))
        for leaf in certificate.leaves
    )
    return replace(certificate, leaves=tuple(leaves))


@pytest.mark.parametrize("name", ["toll", "weight", "head_price", "water_price", "flow_price"])
@pytest.mark.parametrize("factor", [3, 1e15])
def test_other_multipliers_show_less_and_never_more_than_the_optimum(branched, name, factor):
    system, certificate = branched
    shown = checked_bound(system, with_multipliers(certificate, name, lambda values: values * factor))
    assert shown < (1 - TOLERANCE) * certificate.bound < 419_000


@pytest.mark.parametrize(
    ("tamper", "cause"),
    [
        (lambda held: with_multipliers(held, "toll", lambda toll: -toll - 1), "wrong sign"),
        (lambda held: with_multipliers(held, "weight", lambda weight: -weight), "wrong sign"),
        (lambda held: with_multipliers(held, "water_price", lambda price: price + 1), "wrong sign"),
        (lambda held: with_multipliers(held, "flow_price", lambda price: price + 1), "wrong sign"),
        (lambda held: with_multipliers(held, "flow_price", lambda price: price[1:]), "wrong shapes"),
        (lambda held: with_multipliers(held, "flow_knots", lambda knots: knots[:0]), "wrong shapes"),
        (lambda held: with_multipliers(held, "flow_knots", lambda knots: -knots), "knots of flow do not rise"),
        (lambda held: with_multipliers(held, "head_price", lambda price: price * np.nan), "not a finite number"),
        (lambda held: with_multipliers(held, "knots", lambda knots: knots + 1), "knots do not cover"),
        (lambda held: with_multipliers(held, "reference_head", lambda head: head - 1), "knots do not cover"),
        (lambda held: with_multipliers(held, "toll", lambda toll: toll[1:]), "wrong shapes"),
        (lambda held: replace(held, leaves=held.leaves[1:]), "do not cover every design"),
        (lambda held: replace(held, leaves=()), "do not cover every design"),
        (lambda held: replace(held, periods=(1,)), "periods"),
        (lambda held: replace(held, periods=(-1,)), "periods"),
        (lambda held: replace(held, periods=()), "periods"),
        (lambda held: replace(held, commodity_of=(held.commodity_of[0] * 10**12,)), "commodities"),
    ],
)
def test_a_flawed_certificate_shows_nothing(branched, tamper, cause):
    with pytest.raises(FlawedError, match=cause):
        checked_bound(branched[0], tamper(branched[1]))


def test_stated_bounds_and_the_fingerprint_are_not_trusted(branched):
    system, certificate = branched
    for stated in (418_999.0, np.inf):
        raised = replace(certificate, leaves=tuple(replace(leaf, bound=stated) for leaf in certificate.leaves))
        assert checked_bound(system, raised) == pytest.approx(certificate.bound, rel=0.005)
    cheaper = replace(system, cost=system.cost / 2)
    assert checked_bound(cheaper, replace(certificate, problem=fingerprint(cheaper))) <= 419_000 / 2


def test_resuming_gives_the_stored_bound_before_any_step(branched):
    system, certificate = branched
    own = prover.Prover(system, run := Run(), lambda _: None)
    assert own.resume(certificate, 419_000)
    assert run.evaluations == 0 and own.bound >= certificate.bound * (1 - 1e-4)


def test_damaged_bytes_raise_nothing_but_a_value_error(branched):
    data, rng = Proof.of(branched[1]).to_bytes(), np.random.default_rng(0)
    for cut in rng.integers(len(data) - 30, size=30).tolist():
        with pytest.raises(ValueError, match="damaged"):
            Proof.from_bytes(data[:cut])


def test_checking_imports_no_compiler_and_no_solver(branched, tmp_path):
    (path := tmp_path / "certificate.npz").write_bytes(Proof.of(branched[1]).to_bytes())
    code = """
import pathlib, sys, wdnopt
from wdnopt.models.sizing import proof
from wdnopt.models.sizing.lagrangian.check import checker
from wdnopt.models.sizing.tree.check import exact_methods
from wdnopt.models.sizing.lagrangian.statement import system as statement
system = statement.bounding_system(wdnopt.load_problem(sys.argv[1]))
stored = proof.Proof.from_bytes(pathlib.Path(sys.argv[2]).read_bytes()).lagrangian
assert checker.recomputed_bound(checker.stated_cores(system, stored), stored) > 0
print([name for name in sys.modules if name in ("numba", "highspy", "pyomo", "wdnopt.jit") or name.endswith("_kernel")])
"""
    done = subprocess.run([sys.executable, "-c", code, TWO_LOOP / "problem.toml", path], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
