"""Fires that are solved in turn, screened, watched or left out of a run, against EPANET on all of them."""

import numpy as np
import pytest

import wdnopt
from wdnopt.drivers import sizing, sizing_candidates, sizing_search
from wdnopt.drivers.sizing_verifier import LongVerifications
from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.heuristics.sizing.search.linear import tuning
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.fire_evaluator import FireEvaluator
from wdnopt.problems import sizing as sizing_problems
from wdnopt.runtime.messages import Candidate, Note
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

SIZES = "diameter_mm,cost_per_m,roughness\n80,20,130\n100,26,130\n125,35,130\n150,45,130\n200,70,130\n300,130,130\n"
FEEDS = {
    "reservoir": "[RESERVOIRS]\nR 60\n[PIPES]\nfeed R J0 200 300 110",
    "valve": "[JUNCTIONS]\nV 0 0\n[RESERVOIRS]\nR 80\n[PIPES]\nfeed R V 200 300 110\n[VALVES]\nW V J0 300 PRV 50",
    "tank": "[RESERVOIRS]\nR 60\n[TANKS]\nT 52 3 0 9 15 0\n[PIPES]\nfeed R J0 200 300 110\nriser T J9 300 150 110\n"
    "[TIMES]\nDuration 2",
}


def town(folder, seed=0, feed="reservoir", hydrants='"consumers"', more=""):
    """Twenty junctions on four loops, with hanging trees, and two fire rules of which one has a closure."""
    rng = np.random.default_rng(seed)
    pairs = [(i, i + 1) for i in range(11)] + [(0, 5), (2, 8), (4, 11), (0, 9)]
    pairs += [(rng.integers(i), i) for i in range(12, 20)]
    lines = [
        "[JUNCTIONS]",
        *(f"J{i} {rng.uniform(0, 12):.1f} {rng.uniform(0.5, 2) * (i % 7 != 3):.2f}" for i in range(20)),
    ]
    lines += ["[PIPES]", *(f"P{i} J{u} J{v} {rng.uniform(100, 400):.0f} 100 90" for i, (u, v) in enumerate(pairs))]
    (folder / "town.inp").write_text("\n".join([*lines, FEEDS[feed], "[OPTIONS]\nUnits LPS\n[END]"]))
    (folder / "sizes.csv").write_text(SIZES)
    pipes = '[[existing]]\npipes = "all"\nreplace = "sizes.csv"\nduplicate = "sizes.csv"' if more == "renewal" else ""
    (folder / "problem.toml").write_text(
        f"""network = "town.inp"
{"" if pipes else 'catalogue = "sizes.csv"'}
[limits]
min_pressure_m = 25
{pipes}
[[fire_flow]]
hydrants = {hydrants}
flow_l_s = 20
time = 0
limits = {{ min_pressure_m = 14, max_velocity_m_s = 3 }}
[[fire_flow]]
hydrants = ["J4", "J17"]
flow_l_s = 25
time = 0
demand_factor = 1.3
closed = ["P1"]
limits = {{ min_pressure_m = 10 }}
"""
    )
    return wdnopt.load_problem(folder / "problem.toml")


@pytest.mark.parametrize(("seed", "hydrants"), [(0, '"junctions"'), (1, '"consumers"')])
def test_the_screen_clears_many_fires_and_none_that_epanet_fails(tmp_path, seed, hydrants):
    problem, rng = town(tmp_path, seed, hydrants=hydrants), np.random.default_rng(seed)
    ours, epanet = FireEvaluator(problem, Run()), EpanetEvaluator(problem, Run())
    verdicts, solved = [], []
    for _ in range(40):
        design = rng.integers(rng.integers(3), 6, len(problem.largest))
        truth = epanet.violation(design).amount
        assert ours.violation(design).amount == pytest.approx(truth, rel=1e-3, abs=0.02)
        if not 0 < truth < 0.02:
            verdicts.append(truth == 0)
            # The evaluator of the ordinary periods may turn a move away on an estimate, but it holds this design now.
            assert ours.is_feasible(design) == verdicts[-1]
        solved.append(len(ours.doubtful(design, finds_every_breach=False)[0]))
    assert 0.1 < np.mean(verdicts) < 0.9
    assert np.mean(solved) < 0.6 * len(problem.fires)


def searched(problem, method, evaluations):
    run, parameters = Run(evaluations=evaluations, seed=1), HEURISTICS[method].parameters
    sizing_search.search(run, problem, method, None, parameters and parameters(), True)
    assert not [message for message in run.sent if isinstance(message, Note)]
    return [message.solution for message in run.sent if isinstance(message, Candidate)]


@pytest.mark.parametrize(
    ("method", "feed", "more", "evaluations"),
    [
        ("ils", "reservoir", "renewal", 300),
        ("ils+", "reservoir", "", 300),
        ("tsol", "reservoir", "renewal", 400),
        ("search", "reservoir", "", 100_000),
        ("search", "reservoir", "renewal", 100_000),
        ("search", "valve", "", 100_000),
        ("search", "tank", "renewal", 40),
    ],
)
def test_designs_meet_the_fires_that_the_equations_do_not_hold(tmp_path, monkeypatch, method, feed, more, evaluations):
    monkeypatch.setattr(sizing_problems, "_MOST_FIRE_HEADS", 50)
    monkeypatch.setattr(tuning, "FIRST_FIRES", 3)
    problem = town(tmp_path, feed=feed, more=more)
    designs = searched(problem, method, evaluations)
    assert all(inspect_design(problem, design).verification.passed for design in designs[-3:])
    assert (designs[-1] >= problem.smallest).all()
    assert problem.cost(designs[-1]) < 0.45 * problem.cost(problem.largest)


def test_no_single_pipe_of_a_searched_design_can_be_smaller(tmp_path, monkeypatch):
    monkeypatch.setattr(sizing_problems, "_MOST_FIRE_HEADS", 50)
    problem = town(tmp_path, seed=2)
    design, epanet = searched(problem, "search", 400_000)[-1], EpanetEvaluator(problem, Run())
    smaller = design - np.eye(len(design), dtype=int)[design > 0]
    assert not any(map(epanet.is_feasible, smaller))


def test_long_verifications_run_in_a_worker_of_their_own(tmp_path, monkeypatch):
    problem, options = town(tmp_path), {"method": "ils", "max_evaluations": 100, "workers": 1, "time_limit": 600}
    expected = searched(problem, "ils", 1)[-1]  # the largest pipes, which any descent improves on
    monkeypatch.setattr(sizing, "long_verifications", lambda _: LongVerifications(1000.0))
    monkeypatch.setattr(sizing_candidates, "inspect_design", lambda *_, **__: pytest.fail("the driver verified"))
    result = wdnopt.size(problem, parameters={"evaluator": "epanet"}, **options)
    assert result.verification.passed
    assert result.verification.periods == 1 + len(problem.fires)
    assert result.cost < problem.cost(expected)
