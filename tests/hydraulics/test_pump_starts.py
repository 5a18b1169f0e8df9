"""The limit on pumps' starts, against the EPANET toolkit."""

import numpy as np
import pytest
from pumped_villages import SIZED, Village

import wdnopt
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.recorder import Recorder
from wdnopt.hydraulics.pump_starts import start_counts
from wdnopt.hydraulics.sensitivities.model_data import ModelData
from wdnopt.hydraulics.sensitivities.run_sensitivities import Sensitivities
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.results.storage.stored_problem import StoredProblem
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design


@pytest.mark.parametrize(
    ("start_hours", "most"),
    [([0], 0), ([0, 24], 1), ([2, 26, 50], 1), ([2, 25], 2), ([2, 22, 24, 26, 28, 70], 4)],
)
def test_starts_are_counted_over_any_24_hours(start_hours, most):
    hours = np.arange(73)
    assert start_counts(3600 * hours, np.isin(hours, start_hours)[:, None] * 0.01).max() == most


@pytest.mark.parametrize(("hours", "most"), [(12, 6), (48, 14)])
def test_the_margin_is_the_toolkits_count_and_names_the_pump(tmp_path, hours, most):
    village = Village(tmp_path, hours=hours)
    case = {"name": "low", "tank_levels": "lowest"}
    problem = village.problem(-100, max_pump_starts_per_day=most, load_cases=[case])
    evaluator = EpanetEvaluator(problem, Run(), always_afresh=True)
    verdicts = set()
    for design in village.designs()[::4]:
        verification = inspect_design(problem, np.array(design)).verification
        margin = next(margin for margin in verification.margins if margin.limit == "max_pump_starts")
        assert (margin.margin, margin.id) == (most - village.most_starts(design), "U")
        assert verification.passed == evaluator.is_feasible(np.array(design)) == (margin.margin >= 0)
        assert f"by {abs(margin.margin):.0f} a day at pump U" in str(verification)
        verdicts.add(verification.passed)
    assert verdicts == {True, False}


def limited(folder, seed):
    """A problem whose limit rules out the cheapest designs, and its optimum."""
    village = Village(folder, seed)
    starts = {design: village.most_starts(design) for design in village.designs()}
    most = sorted(starts.values())[len(starts) // 3]
    best = next(design for design, own in starts.items() if own <= most and village.least_pressure_m(design) >= 10)
    assert village.least_pressure_m(village.designs()[0]) >= 10 and best != village.designs()[0]
    return village.problem(max_pump_starts_per_day=most), village.cost(best)


@pytest.mark.parametrize(("seed", "method"), [(0, "exact"), (1, "exact"), (2, "search"), (4, "ils")])
def test_the_optimum_is_that_of_enumeration(tmp_path, seed, method):
    problem, cost = limited(tmp_path, seed)
    options = {"gap": 0} if method == "exact" else {"max_evaluations": 100}
    result = wdnopt.size(problem, method=method, workers=1, **options)
    assert result.cost == pytest.approx(cost)
    assert method != "exact" or (result.status == "optimal" and result.lower_bound <= cost * (1 + 1e-9))
    assert not any("start far more often" in warning for warning in result.warnings)


def test_the_sensitivities_foretell_how_a_wider_pipe_lengthens_the_cycles(tmp_path):
    catalogue = [(80, 1), (125, 2), (130, 3)]
    keys = {"min_pressure_m": 10, "size": SIZED, "max_pump_starts_per_day": 4}
    problem = wdnopt.sizing_problem(Village(tmp_path).path, catalogue, **keys)
    recorder = Recorder(problem, Run())
    model = ModelData(problem, build_system(problem), recorder)
    runs = [recorder.record(np.array(design)) for design in ([0, 0, 1], [0, 0, 2])]
    found, wider = (Sensitivities(model, run, *model.tightest(run)) for run in runs)
    assert model.excess_starts(runs[0]) > 0
    assert found.cycle_shortfall[0] > 0 and found.cycle_shortfall[1] == -np.inf
    pipe = problem.network.link_index["P3"]
    foretold = found.cycling[0, pipe] * found.options(np.ones(len(model.pattern.start))).push[pipe, 2]
    assert foretold < 0
    assert foretold == pytest.approx(wider.cycle_shortfall[0] - found.cycle_shortfall[0], rel=0.5)


def test_without_a_limit_a_sharp_rise_is_a_warning(tmp_path):
    village = Village(tmp_path, seed=2)
    calm, *_, restless = sorted(village.designs(), key=village.most_starts)
    village.path.write_bytes(village.problem().design_file(np.array(calm)).data)

    def warnings(design, **keys):
        problem = village.problem(**keys)
        (tmp_path / "design.inp").write_bytes(problem.design_file(np.array(design)).data)
        return " ".join(wdnopt.verify(problem, tmp_path / "design.inp").warnings)

    assert f"U (from {village.most_starts(calm)} to {village.most_starts(restless)})" in warnings(restless)
    assert "start far more often" not in warnings(calm) + warnings(restless, max_pump_starts_per_day=99)


def test_the_limit_is_stored_and_stated(tmp_path):
    problem = Village(tmp_path, hours=48).problem(max_pump_starts_per_day=5)
    assert StoredProblem.of(problem).problem(problem.own_file, "network").limits.max_pump_starts_per_day == 5
    assert "At most 5 of each pump in any 24 hours of the run." in [own.rule for own in problem.study.criteria]
    assert not problem.warnings


def test_a_short_run_gets_a_warning(tmp_path):
    assert "ends at 6:00" in Village(tmp_path, hours=6).problem(max_pump_starts_per_day=5).warnings[0]


@pytest.mark.parametrize(
    ("hours", "keys", "words"),
    [
        (0, {"max_pump_starts_per_day": 5}, "has a single period, in which no pump starts"),
        (24, {"max_pump_starts_per_day": 0}, "greater than or equal to 1"),
        (24, {"max_pump_starts_per_day": 2.5}, "valid integer"),
        (24, {"load_cases": [{"name": "x", "limits": {"max_pump_starts_per_day": 5}}]}, "unknown key"),
    ],
)
def test_a_limit_without_meaning_is_refused(tmp_path, hours, keys, words):
    with pytest.raises(wdnopt.InputError, match=words):
        Village(tmp_path, hours=hours).problem(**keys)


def test_the_limit_is_refused_without_pumps(two_loop):
    with pytest.raises(wdnopt.InputError, match="has no pumps"):
        wdnopt.sizing_problem(two_loop.network.name, [(100, 1)], min_pressure_m=0, max_pump_starts_per_day=5)
