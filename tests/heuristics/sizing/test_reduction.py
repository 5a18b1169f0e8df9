"""No answer leaves an evident saving, or says that it may."""

import numpy as np
import pytest
from networks import random_case
from search_towns import tank_town

import wdnopt
from wdnopt.heuristics.sizing.reduction import Reduction
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.runtime.run import Run

RING = """[JUNCTIONS]
A 10 2
B 12 2
C 15 3
D 11 1
[RESERVOIRS]
R 60
[PIPES]
RA R A 100 200 130
AB A B 900 200 130
BC B C 700 200 130
AD A D 800 200 130
DC D C 600 200 130
[OPTIONS]
Units LPS
"""
UNFINISHED = "single savings may be left"


def banded(folder, **keys):
    """Three sizes have one price."""
    (folder / "ring.inp").write_text(RING)
    (folder / "pipes.csv").write_text("diameter_mm,cost_per_m\n50,300\n75,300\n100,300\n150,380\n200,470\n")
    return wdnopt.sizing_problem(folder / "ring.inp", folder / "pipes.csv", min_pressure_m=20, **keys)


@pytest.mark.parametrize("seed", range(12))
def test_no_single_reduction_of_the_result_passes(tmp_path, seed):
    problem = random_case(tmp_path, seed, junctions=7, loops=2, sized=99).problem()
    epanet, rng = EpanetEvaluator(problem, Run(), always_afresh=True), np.random.default_rng(seed)
    starts = (problem.largest, *(rng.integers(problem.option_count) for _ in range(200)))
    for start in filter(epanet.is_feasible, starts):
        reduction = Reduction(problem, start)
        assert reduction.run(epanet.is_feasible, lambda: False) and epanet.is_feasible(reduction.design)
        smaller = reduction.design - np.eye(len(start), dtype=int)[reduction.design > 0]
        assert not any(epanet.is_feasible(own) for own in smaller if problem.cost(own) < problem.cost(reduction.design))
        break


def test_a_reduction_that_is_stopped_says_so_and_a_bound_spares_trials(two_loop):
    stopped = Reduction(two_loop, two_loop.largest)
    assert not stopped.run(lambda _: True, lambda: stopped.trials == 3)
    assert (two_loop.largest - stopped.design).sum() == 3
    proven = Reduction(two_loop, two_loop.largest, lower_bound=two_loop.cost(two_loop.largest) - 1)
    assert proven.run(lambda _: True, lambda: True) and proven.trials == 0


def test_a_larger_bore_is_taken_only_where_it_passes(tmp_path):
    reduction = Reduction(banded(tmp_path), np.zeros(5, dtype=np.int64))
    assert reduction.run(lambda design: design[1] < 2 and design[3] < 1, lambda: False)
    assert reduction.design.tolist() == [2, 1, 2, 0, 2]


@pytest.mark.parametrize("method", ["hybrid", "search", "exact"])
def test_at_equal_price_the_answer_has_the_larger_bore(tmp_path, method):
    result = wdnopt.size(banded(tmp_path), method=method, workers=1, time_limit=60)
    assert set(result.design.values()) == {100} and result.cost == 300 * 3100
    assert not any(UNFINISHED in note for note in result.notes)


@pytest.mark.parametrize(("evaluations", "is_unfinished"), [(3, True), (1500, False)])
def test_the_summary_says_where_the_budget_ran_out_first(tmp_path, evaluations, is_unfinished):
    problem = tank_town(tmp_path, range(60, 310, 10))
    result = wdnopt.size(problem, method="search", workers=1, max_evaluations=evaluations, time_limit=600)
    assert (UNFINISHED in " ".join(result.summary().split())) == is_unfinished
