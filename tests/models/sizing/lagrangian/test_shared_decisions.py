"""Links that share a decision share it in the bound: in the core, in the hanging trees, and in fixing."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from networks import Oracle, random_case
from state_prices import checked_bound

import wdnopt
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.models.sizing.lagrangian.ascent.period_choice import bounding_periods
from wdnopt.models.sizing.lagrangian.check import plain_trees
from wdnopt.models.sizing.lagrangian.check.checker import TOLERANCE, bound_outside, stated_cores
from wdnopt.models.sizing.lagrangian.prover import Prover
from wdnopt.models.sizing.lagrangian.statement.certificate import ON_SIZE, Split, as_folded_in, restricted
from wdnopt.models.sizing.lagrangian.statement.core import CoreInputs, period_core, skeleton_of
from wdnopt.models.sizing.lagrangian.statement.system import bounding_system
from wdnopt.models.sizing.lagrangian.subproblems import tree_costs
from wdnopt.models.sizing.lagrangian.subproblems.fixing import fixed_ranges
from wdnopt.models.sizing.tree.enumeration import designs_by_cost
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

SIZES = [(50, 10, 130), (65, 15, 130), (80, 22, 130), (110, 36, 130)]


def ascended(system, guess, steps=400):
    """A prover after so many steps at its root, and its certificate."""
    prover = Prover(system, Run(evaluations=steps), lambda _: None)
    prover.start(bounding_periods(system, prover.skeleton), guess, 1e6)
    prover.ascend(1.0, -np.inf)
    return prover, replace(prover.header, leaves=tuple(prover.leaves.values()))


def best_design(problem):
    return next(design for design in designs_by_cost(problem) if inspect_design(problem, design).verification.passed)


def grouped_case(folder, seed):
    case = random_case(folder, seed, junctions=5, sized=6)
    pipes = case.keys["size"]
    case.keys |= {"optional": [], "min_pressure_m": 25.0, "max_velocity_m_s": 3.0, "max_pressure_m": 90.0}
    case.keys["groups"] = [{"pipes": own, "same_size": True} for own in (pipes[:3], pipes[3:5])]
    return case


def dead_end(folder, seed, **keys):
    """A tree of two mains in series, with a spur between them."""
    rng = np.random.default_rng(seed)
    junctions = [f"{node} {rng.uniform(0, 15):.1f} {rng.uniform(0.2, 2):.2f}" for node in "ABCDE"]
    pipes = [f"{u}{v} {u} {v} {rng.choice([80, 400, 900])} 100 130" for u, v in ("RA", "AB", "BC", "CD", "BE")]
    text = ["[RESERVOIRS]", "R 50", "[JUNCTIONS]", *junctions, "[PIPES]", *pipes, "[OPTIONS]", "Units LPS"]
    (path := folder / "tree.inp").write_text("\n".join(text))
    dear_trunk = {"pipes": ["BC"], "catalogue": [(size, 4 * price, own) for size, price, own in SIZES]}
    groups = [dear_trunk] if "taper" in keys.get("buildable", {}) else []
    return wdnopt.sizing_problem(path, SIZES, min_pressure_m=25, **{"groups": groups} | keys)


@pytest.mark.parametrize("seed", range(6))
def test_the_tied_bound_is_checked_and_stays_below_enumeration(tmp_path, seed):
    case = grouped_case(tmp_path, seed)
    system, optimum = bounding_system(case.problem()), Oracle(case).optimum()
    prover, certificate = ascended(system, optimum)
    assert prover.bound * (1 - TOLERANCE) <= checked_bound(system, certificate) <= optimum
    assert prover.bound <= optimum


def test_a_group_lifts_the_bound_above_the_optimum_without_it(two_loop):
    folder = two_loop.input_files[0].parent
    keys = {"min_pressure_m": 30, "groups": [{"pipes": ["2", "4", "8"], "same_size": True}]}
    problem = wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", **keys)
    prover, _ = ascended(bounding_system(problem), 450_000, 1000)
    assert prover.bound > 419_000
    (core,) = restricted(prover.cores, (Split(ON_SIZE, 0, 3, 4.5, True),))
    assert np.flatnonzero(np.isinf(core.cost[:, 0])).tolist() == [1, 3, 7]


@pytest.mark.parametrize("seed", [0, 3])
def test_fixing_keeps_the_optimum_and_one_link_outside_its_range_is_enough(tmp_path, seed):
    problem = grouped_case(tmp_path, seed).problem()
    system, best = bounding_system(problem), best_design(problem)
    prover, certificate = ascended(system, cost := problem.cost(best))
    fixed = fixed_ranges(prover.periods, prover.proven_root(), cost)
    cores = stated_cores(system, certificate)
    decision = system.decision[prover.skeleton.links]
    assert fixed.allowed[np.arange(len(decision)), np.where(decision < 0, 0, best[decision])].all()
    assert not fixed.allowed.all() and bound_outside(cores, certificate, fixed) >= cost

    link = np.flatnonzero(cores[0].leader != np.arange(len(decision)))[-1]
    flow, allowed = fixed.flow.copy(), fixed.allowed.copy()
    flow[0, link], allowed[link] = (5.0, 6.0), False
    for wrong in (fixed._replace(flow=flow), fixed._replace(allowed=allowed)):
        assert bound_outside(cores, certificate, wrong) <= prover.bound * (1 + TOLERANCE)


@pytest.mark.parametrize("rule", ["one_size_between_branches", "taper"])
def test_both_programmes_for_trees_give_the_optimum_under_a_tie(tmp_path, rule):
    raised = 0
    for seed, programme in itertools.product(range(5), (tree_costs.tree_costs, plain_trees.tree_costs)):
        problem = dead_end(tmp_path, seed, buildable={rule: True})
        system = bounding_system(problem)
        untied = replace(system, decision=np.arange(5), rules=replace(problem.rules, stated=type(problem.buildable)()))
        untied = replace(untied, is_ruled_out=np.zeros(system.cost.shape, dtype=bool))
        tied_cost, untied_cost = (
            period_core(CoreInputs(own, skeleton_of(own), losses, programme), 0, True).step_cost[-1]
            for own in (system, untied)
        )
        assert tied_cost == pytest.approx(problem.cost(best_design(problem)))
        raised += tied_cost > untied_cost + 1
    assert raised


def test_a_scattered_group_stays_in_the_core_and_its_older_certificate_is_still_checked(tmp_path):
    problem = dead_end(tmp_path, 0, groups=[{"pipes": ["RA", "BE"], "same_size": True}])
    system, optimum = bounding_system(problem), problem.cost(best_design(problem))
    assert [problem.network.link_ids[link] for link in skeleton_of(system).links] == ["RA", "AB", "BE"]
    new, old = (ascended(replace(system, folds_every_tree=is_old), optimum)[1] for is_old in (False, True))
    assert old.bound < new.bound <= optimum
    for certificate in (old, new):
        shown = checked_bound(as_folded_in(certificate, system), certificate)
        assert shown == pytest.approx(certificate.bound, rel=TOLERANCE)


def test_parallel_pipes_of_one_decision_each_get_their_own_twin(tmp_path):
    text = "[JUNCTIONS]\nA 0 20\n[RESERVOIRS]\nR 50\n[PIPES]\n1 R A 100 100 120\n2 R A 300 80 120\n[OPTIONS]\nUnits LPS"
    (path := tmp_path / "network.inp").write_text(text)
    existing = [{"pipes": ["1", "2"], "same_size": True, "duplicate": [(100, 1, 120)]}]
    system = bounding_system(wdnopt.sizing_problem(path, min_pressure_m=10, existing=existing))
    assert system.link_of().tolist() == [0, 1, 0, 1] and system.cost.tolist() == [[0, 100], [0, 300]]
