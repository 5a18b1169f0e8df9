"""Limits on tanks and on junctions without demand, against the EPANET toolkit and hand calculations."""

import itertools
import os
import random
import warnings

import numpy as np
import pytest
from oracles import en
from utility_networks import CATALOGUE, SIZED, utility_network

import wdnopt
from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.models.sizing.proving import bounds as sizing_bounds
from wdnopt.runtime.messages import Bound, Candidate, Excluded
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

PRICES = [(50, 10), (100, 20), (200, 50)]
TOWER = """[JUNCTIONS]
Hill 40 0
Town 0 10
[RESERVOIRS]
R 60
[TANKS]
T 45 3 1 5 20 0
[PIPES]
Up R Hill 1000 {main} 130
Down Hill T 100 200 130
Out T Town 100 200 130
[TIMES]
Duration {hours}
[OPTIONS]
Units LPS
"""


def tower(folder, main=200, hours=6, text=TOWER, **keys):
    (folder / "n.inp").write_text(text.format(main=main, hours=hours))
    return wdnopt.sizing_problem(folder / "n.inp", PRICES, min_pressure_m=20, pressure_at="consumers", **keys)


def simulated(path, diameters):
    """By the toolkit alone: the least pressure at A, B and C, and the tank's levels. None if a period is unsettled."""
    project, pressures, levels = en.createproject(), [], []
    en.open(project, str(path), os.devnull, "")
    for option, value in ((en.ACCURACY, 1e-6), (en.TRIALS, 500), (en.UNBALANCED, 0)):
        en.setoption(project, option, value)
    for name, diameter in zip(SIZED, diameters, strict=True):
        en.setlinkvalue(project, en.getlinkindex(project, name), en.DIAMETER, diameter)
    en.openH(project)
    en.initH(project, en.INITFLOW)
    is_settled, step = True, 1
    while step > 0:
        with warnings.catch_warnings(action="ignore"):
            en.runH(project)
        is_settled &= en.getstatistic(project, en.ITERATIONS) <= 500
        nodes = [en.getnodeindex(project, name) for name in "ABCT"]
        *at, level = (en.getnodevalue(project, i, en.HEAD) - en.getnodevalue(project, i, en.ELEVATION) for i in nodes)
        pressures, levels, step = pressures + at, [*levels, level], en.nextH(project)
    en.closeH(project)
    en.close(project)
    en.deleteproject(project)
    return (min(pressures), levels) if is_settled else None


@pytest.mark.parametrize("seed", range(12))
def test_design_and_bound_meet_enumeration_under_tank_limits(tmp_path, seed):
    """The limits are those that a random design only just meets, among the designs for which the tank's limit binds."""
    r, path = random.Random(seed), tmp_path / "network.inp"
    lines = utility_network(seed, ["tank", r.choice(["control", "rule"])]).splitlines()
    at = lines.index("[TANKS]") + 1
    lines[at] = f"T {r.uniform(41, 45):.2f} 3 0 6 8 0"  # wide enough never to run empty
    path.write_text("\n".join([*lines, "[TIMES]", "Duration 3"]))
    (tmp_path / "nodes.csv").write_text("node,min_pressure_m\nA,15\nB,15\nC,15\n")

    def problem_with(tanks):
        keys = {"min_pressure_m": -1e6, "nodes": tmp_path / "nodes.csv", "size": SIZED}
        return wdnopt.sizing_problem(path, CATALOGUE, tanks=tanks, **keys)

    free, key, measure = problem_with({}), *(("end_level_m", lambda x: x[-1]), ("min_level_m", min))[seed % 3 == 0]
    designs = []
    for options in itertools.product(range(len(CATALOGUE)), repeat=len(SIZED)):
        found = simulated(path, [CATALOGUE[option][0] for option in options])
        if found and found[0] > 15 - 9e-4:
            designs.append((free.cost(np.array(options)), measure(found[1])))
    cheapest, its_level = min(designs)
    level = r.choice([level for _, level in designs if level > its_level + 0.01] or [its_level]) + 7e-4
    optimum = min(cost for cost, own in designs if own > level - 9e-4)
    problem = problem_with({key: {"T": level}})
    sizing_bounds.bound(run := Run(evaluations=1000), problem, None, False)
    assert min(problem.cost(sent.solution) for sent in run.sent if isinstance(sent, Candidate)) == optimum >= cheapest
    assert max(sent.value for sent in run.sent if isinstance(sent, Bound)) == pytest.approx(optimum, rel=1e-4)
    assert not any(isinstance(sent, Excluded) for sent in run.sent)


def test_a_tank_that_does_not_recover_is_rejected_by_its_fall(tmp_path):
    """With its main shut, the tank gives 10 L/s for 6 hours from 314 m2."""
    shut = TOWER.replace("{main} 130", "{main} 130 0 Closed")
    problem = tower(tmp_path, text=shut, tanks={"recover": True, "min_level_m": {"T": 2.5}})
    verification, fall_m = wdnopt.verify(problem, tmp_path / "n.inp"), 0.01 * 6 * 3600 / (np.pi * 100)
    margins = {found.limit: found.margin for found in verification.margins}
    assert not verification.passed and "end level broken by 0.688 m at tank T, 6:00" in str(verification)
    assert (margins["end_level"], margins["min_level"]) == pytest.approx((-fall_m, 0.5 - fall_m), abs=1e-4)


def test_an_end_level_replaces_recovery_and_the_warning_names_the_key(tmp_path):
    design = tmp_path / "design.inp"
    design.write_text(TOWER.format(main=50, hours=6))
    assert "under [tanks]" in wdnopt.verify(tower(tmp_path), design).warnings[0]
    allowed = wdnopt.verify(tower(tmp_path, tanks={"recover": True, "end_level_m": {"T": 2}}), design)
    assert allowed.passed and not allowed.warnings


def test_repair_widens_the_main_that_feeds_a_low_tank(tmp_path):
    problem, run, narrow = tower(tmp_path, tanks={"recover": True}), Run(evaluations=30), np.array([0, 2, 2])
    evaluator = EpanetEvaluator(problem, run)
    assert not evaluator.is_feasible(narrow)
    assert inspect_design(problem, repair(Search(problem, evaluator, run), narrow)).verification.passed


def test_water_from_a_tank_that_does_not_hold_it_makes_a_run_unsound(tmp_path):
    """The tank holds 3 L, under half a second's demand, and EPANET lets it supply the whole hour."""
    text = TOWER.replace("T 45 3 1 5 20", "T 45 1.001 1 5 2").replace("{main} 130", "{main} 130 0 Closed")
    text = text.replace("Town 0 10", "Town 0 10 p") + "[PATTERNS]\np 1 0\n"
    problem = tower(tmp_path, hours=1, text=text, tanks={"end_level_m": {"T": 1}})
    (fault,) = wdnopt.verify(problem, tmp_path / "n.inp").faults
    assert "drawn 36.0 m3 from tanks that did not hold it (T)" in fault
    assert not EpanetEvaluator(problem, Run()).is_feasible(problem.largest)
    assert wdnopt.verify(tower(tmp_path, hours=1, text=text), tmp_path / "n.inp").passed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tanks": {"end_level_m": {"R": 2}}}, '"R" is not a tank .* Use one of T'),
        ({"tanks": {"end_level_m": {"T": 48}}}, "runs from 1.000 to 5.000 m, so it cannot be 48 m"),
        ({"tanks": {"min_level_m": {"T": -1}}}, "cannot be -1 m"),
        ({"tanks": {"min_level_m": {"T": 4}}}, "starts at 3.000 m, below its reserve"),
        ({"tanks": {"recovers": True}}, 'Did you mean "recover"'),
        ({"tanks": {"recover": True}, "hours": 0}, "has a single period"),
        ({"tanks": {"recover": True}, "text": TOWER.replace("[TANKS]\nT 45 3 1 5 20 0", "T 48")}, "has no tanks"),
    ],
)
def test_wrong_tank_limits_get_a_clear_message(tmp_path, keys, message):
    with pytest.raises(wdnopt.InputError, match=message):
        tower(tmp_path, **keys)


def test_the_minimum_elsewhere_holds_until_a_load_case_draws_there(tmp_path):
    fire = {"name": "fire", "extra_demand_l_s": {"Hill": 5}, "limits": {"min_pressure_m": 14}}
    problem = tower(tmp_path, min_pressure_elsewhere_m=2, load_cases=[fire])
    assert problem.limits.min_pressure_m.tolist() == [2, 20, -np.inf, -np.inf]
    assert problem.load_cases[0].limits.min_pressure_m.tolist() == [14, 14, -np.inf, -np.inf]


def test_a_fault_of_a_run_is_given_in_the_units_of_the_file(tmp_path):
    """10 gpm for an hour are 600 gallons."""
    text = TOWER.replace("T 45 3 1 5 20", "T 45 1.001 1 5 2").replace("{main} 130", "{main} 130 0 Closed")
    text = text.replace("Town 0 10", "Town 0 10 p").replace("LPS", "GPM") + "[PATTERNS]\np 1 0\n"
    (tmp_path / "n.inp").write_text(text.format(main=200, hours=1))
    prices = [{"diameter_in": 200, "cost_per_ft": 1}]
    problem = wdnopt.sizing_problem(tmp_path / "n.inp", prices, min_pressure_m=1, tanks={"end_level_ft": {"T": 1}})
    (fault,) = wdnopt.verify(problem, tmp_path / "n.inp").faults
    assert "drawn 600 gal from tanks" in fault
