"""Fires that are solved in turn, screened, modelled or left out of a run, against EPANET on all of them."""

import numpy as np
import pytest
from search_towns import fire_town

import wdnopt
from wdnopt.drivers.sizing import driver as sizing
from wdnopt.drivers.sizing import search as sizing_search
from wdnopt.drivers.sizing import verifying
from wdnopt.drivers.sizing.long_verifications import LongVerifications
from wdnopt.heuristics.sizing.registry import HEURISTICS
from wdnopt.heuristics.sizing.search.linear import binding_fires
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.fire_evaluator import FireEvaluator
from wdnopt.problems import sizing as sizing_problems
from wdnopt.runtime.messages import Candidate, Note
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design


@pytest.mark.parametrize(("seed", "hydrants"), [(0, '"junctions"'), (1, '"consumers"')])
def test_the_screen_clears_many_fires_and_none_that_epanet_fails(tmp_path, seed, hydrants):
    problem, rng = fire_town(tmp_path, seed, hydrants=hydrants), np.random.default_rng(seed)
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
        solved.append(len(ours.doubtful(design, finds_every_violation=False)[0]))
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
        ("search", "valve", "", 300),
        ("search", "tank", "renewal", 200),
    ],
)
def test_designs_meet_the_fires_that_the_equations_do_not_hold(tmp_path, monkeypatch, method, feed, more, evaluations):
    monkeypatch.setattr(sizing_problems, "_MOST_FIRE_HEADS", 50)
    monkeypatch.setattr(binding_fires, "PARAMETERS", binding_fires.Parameters(first_fires=3))
    problem = fire_town(tmp_path, feed=feed, more=more)
    designs = searched(problem, method, evaluations)
    assert all(inspect_design(problem, design).verification.passed for design in designs[-3:])
    assert (designs[-1] >= problem.smallest).all()
    assert problem.cost(designs[-1]) < 0.45 * problem.cost(problem.largest)


def test_no_single_pipe_of_a_searched_design_can_be_smaller(tmp_path, monkeypatch):
    monkeypatch.setattr(sizing_problems, "_MOST_FIRE_HEADS", 50)
    problem = fire_town(tmp_path, seed=2)
    design, epanet = searched(problem, "search", 400_000)[-1], EpanetEvaluator(problem, Run())
    smaller = design - np.eye(len(design), dtype=int)[design > 0]
    assert not any(map(epanet.is_feasible, smaller))


def test_long_verifications_run_in_a_worker_of_their_own(tmp_path, monkeypatch):
    problem, options = fire_town(tmp_path), {"method": "ils", "max_evaluations": 100, "workers": 1, "time_limit": 600}
    expected = searched(problem, "ils", 1)[-1]  # the largest pipes, which any descent improves on
    monkeypatch.setattr(sizing, "long_verifications", lambda _: LongVerifications(1000.0))
    monkeypatch.setattr(verifying, "inspect_design", lambda *_, **__: pytest.fail("the driver verified"))
    result = wdnopt.size(problem, parameters={"evaluator": "epanet"}, **options)
    assert result.verification.passed
    assert result.verification.periods == 1 + len(problem.fires)
    assert result.cost < problem.cost(expected)
