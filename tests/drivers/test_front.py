"""Whole runs of `front`, and what can be done with their results."""

import csv
import json
import shutil
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from networks import TWO_LOOP, random_case
from resilience_oracle import ResilienceOracle

import wdnopt
from wdnopt.drivers.front.driver import FrontDriver
from wdnopt.drivers.front.outcome import front_result
from wdnopt.drivers.settings import Settings
from wdnopt.results.archive import CostFront
from wdnopt.results.front import front_start
from wdnopt.results.storage.stored_problem import StoredProblem
from wdnopt.runtime.loop import Job
from wdnopt.runtime.messages import LevelCost
from wdnopt.verification.checks.sized_points import SizedPoint

STORED = Path(__file__).parent.parent / "stored" / "format-1"


@pytest.fixture(scope="module")
def stored():
    return wdnopt.load_problem(STORED / "front.toml"), wdnopt.load_result(STORED / "front")


def driver_from(problem, start):
    driver = FrontDriver(problem, Settings(), front_start(problem, start))
    driver.begin()
    return driver


def test_a_run_gives_the_front_of_enumeration_with_bounds_below_it(tmp_path):
    case = random_case(tmp_path, 1, sized=5)
    parameters = {"designs": 4, "levels": 3}
    result = wdnopt.front(case.problem(), max_evaluations=4000, parameters=parameters, out=tmp_path / "out")
    true = np.array(ResilienceOracle(case).front("network"))
    assert np.array([(point.resilience, point.cost) for point in result.points]) == pytest.approx(true, abs=1e-4)
    assert len(result.bounds) >= 2 and result.median_gap < 0.3
    for bound in result.bounds:
        assert bound.cost_lower_bound <= true[true[:, 0] >= bound.min_resilience - 1e-6, 1].min() + 1e-6
    rows = list(csv.DictReader((tmp_path / "out" / "front.csv").open()))
    written = [at for at, row in enumerate(rows) if row["file"]]
    assert len(rows) == len(true) > 4 >= len(written) and {0, result.knee, len(rows) - 1} <= set(written)
    assert (tmp_path / "out" / "front.png").exists() and wdnopt.load_result(tmp_path / "out") == result
    assert wdnopt.verify(case.problem(), tmp_path / "out").passed


def test_ctrl_c_keeps_every_point_of_the_start(stored, tmp_path):
    problem, start = stored
    result = wdnopt.front(problem, start=start, time_limit=600, progress=lambda _: signal.raise_signal(signal.SIGINT))
    assert result.stop_reason == "interrupted"
    assert all(result.points[result.best_within(old.cost)].resilience >= old.resilience for old in start.points)


def test_a_budget_picks_the_most_resilient_design_within_it(stored, command, tmp_path):
    problem, result = stored
    index = next(at for at, point in enumerate(result.points) if not point.file)
    cost = result.points[index].cost
    assert [result.best_within(budget) for budget in (cost - 1, cost, np.inf)] == [
        index - 1,
        index,
        len(result.points) - 1,
    ]
    done = command("point", STORED / "front", "--budget", cost + 1, "--out", "mine.inp")
    assert done.returncode == 0 and f"Point {index} costs" in done.stdout
    verdict = wdnopt.verify(problem.with_resilience(0), tmp_path / "mine.inp")
    assert verdict.passed and verdict.resilience == pytest.approx(result.points[index].resilience, abs=1e-4)
    with pytest.raises(wdnopt.InputError, match="The cheapest costs"):
        result.best_within(1)


def test_the_stored_problem_is_the_problem(stored):
    problem, result = stored
    again = result._problem()
    assert StoredProblem.of(again) == StoredProblem.of(problem) == result.definition
    assert [case.draws_m3_s for case in again.cases] == [case.draws_m3_s for case in problem.cases]
    assert again.design_file(problem.largest).data == problem.design_file(problem.largest).data


def test_a_point_is_not_written_if_it_fails_a_stored_fire(stored, tmp_path):
    _, result = stored
    *others, fire = result.definition.cases
    harder = replace(result.definition, cases=(*others, replace(fire, hydrant=(fire.hydrant[0], 1.0, 14.0))))
    assert not replace(result, definition=harder).write_point(0, tmp_path / "a.inp").passed
    assert not (tmp_path / "a.inp").exists() and result.write_point(0, tmp_path / "a.inp").passed


@pytest.mark.parametrize(("has_file", "key"), [(True, "cost"), (False, "cost"), (False, "resilience")])
def test_verify_finds_a_false_figure_at_any_point(stored, has_file, key):
    problem, result = stored
    points = list(result.points)
    at = next(at for at, point in enumerate(points) if bool(point.file) == has_file)
    points[at] = replace(points[at], **{key: 1.01 * getattr(points[at], key)})
    assert not wdnopt.verify(problem, replace(result, points=tuple(points))).passed


@pytest.mark.parametrize(
    "damage",
    [
        lambda values: values["designs"].update(zlib_base64="AAAA"),
        lambda values: values["points"].pop(),
        lambda values: values["definition"]["pipes"].update(gone=[0, 0]),
        lambda values: values["definition"]["options"][0].clear(),
    ],
)
def test_a_damaged_result_is_explained(tmp_path, damage):
    folder = shutil.copytree(STORED / "front", tmp_path / "front")
    damage(values := json.loads((folder / "result.json").read_bytes()))
    (folder / "result.json").write_text(json.dumps(values))
    with pytest.raises(wdnopt.InputError, match="do not fit"):
        wdnopt.load_result(folder).write_point(0, tmp_path / "a.inp")


def test_a_start_from_another_problem_is_verified_anew(stored):
    problem, result = stored
    level = result.points[len(result.points) // 2].resilience + 0.001
    driver = driver_from(problem.with_resilience(level), result)
    assert driver.front and min(driver.front.resilience) >= level - 1e-4


def test_a_bound_that_a_point_breaks_is_withdrawn(stored):
    problem, result = stored
    driver, (level, cost) = driver_from(problem, result), result._outline()[2]
    driver.receive(0, Job("bound", None), LevelCost(level - 1e-3, 0.9 * cost))
    assert [bound.cost_lower_bound for bound in driver.bounds()] == pytest.approx([0.9 * cost])
    driver.receive(0, Job("bound", None), LevelCost(level - 1e-3, 1.1 * cost))
    found = front_result(driver)
    assert found.bounds[0].cost_lower_bound <= problem.least_cost and "broke a bound" in found.summary()


def test_the_knee_is_where_the_front_bends_even_if_the_cheapest_design_is_free():
    for cheapest in (0, 100):
        figures = [(cheapest, 0.1), (110, 0.5), (130, 0.85), (400, 0.88), (900, 0.9)]
        assert CostFront(SizedPoint(np.zeros(1), *pair) for pair in figures).knee() == 2


def test_impossible_limits_give_a_result_without_points(folder):
    problem = wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", min_pressure_m=46)
    result = wdnopt.front(problem, out=folder / "out")
    assert result.status == "infeasible" and not result.points and wdnopt.load_result(folder / "out") == result


def test_an_index_without_a_denominator_is_refused_before_solving(folder):
    with pytest.raises(wdnopt.InputError, match="denominator is not positive"):
        wdnopt.front(wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", min_pressure_m=60))


def test_a_run_that_has_no_time_for_a_search_still_gives_a_point(folder):
    # The file's own pipes fail at this pressure, so only the largest pipes can give the point.
    problem = wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", min_pressure_m=42)
    assert not wdnopt.verify(problem, folder / "network.inp").passed
    result = wdnopt.front(problem, time_limit=0.001)
    assert [point.cost for point in result.points] == [problem.cost(problem.largest)]


def test_a_seed_and_a_budget_repeat_a_front_however_slow_the_driver_is():
    town = TWO_LOOP.parent / "town" / "problem.toml"

    def front(pause_s):
        options = {"method": "search", "max_evaluations": 30_000, "workers": 1}
        return wdnopt.front(town, progress=lambda _: time.sleep(pause_s), **options)

    assert front(0.0).points == front(0.3).points
