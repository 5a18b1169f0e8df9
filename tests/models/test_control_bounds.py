"""Control's fronts, bounds and Pyomo models, against a fine enumeration under EPANET."""

import numpy as np
import pyomo.environ as pyo
import pytest
from control_networks import TOML, annealed, enumerated, tiny

import wdnopt
from wdnopt.drivers.control import tasks as control_tasks
from wdnopt.drivers.control.levels import SolverReport, levels_along
from wdnopt.heuristics.control.parameters import MinlpParameters
from wdnopt.models.solvers import solve
from wdnopt.problems.levels import Level
from wdnopt.runtime.messages import Candidate, LevelBound
from wdnopt.runtime.run import Run


@pytest.mark.parametrize(("seed", "periods"), [(0, 1), (1, 1), (3, 2)])
def test_front_matches_enumeration_and_no_design_breaks_a_bound(tmp_path, seed, periods):
    problem = tiny(tmp_path, seed, periods)
    truth, front = enumerated(problem, tmp_path), annealed(problem, 15_000)
    for azp, resilience in truth:
        assert front.best_at(resilience - 2e-3).azp_m <= azp + 0.15
    run = Run(evaluations=2000)
    levels = levels_along(front, 5, np.inf)
    control_tasks.bound(run, problem, levels, list(dict.fromkeys(map(front.best_for, levels))), 0.005)
    bounds = {message.level: message.value for message in run.sent if isinstance(message, LevelBound)}
    points, gaps = np.vstack([truth, np.c_[front.azp_m, front.resilience]]), []
    for level, value in bounds.items():
        if level.order == "azp":
            assert value <= points[points[:, 1] >= level.resilience, 0].min()
            gaps.append(1 - value / front.best_at(level.resilience).azp_m)
        else:
            assert value >= points[points[:, 0] <= level.azp_m, 1].max()
    assert len(bounds) == 10
    assert len(gaps) == 5 and np.median(gaps) < (0.02 if periods == 1 else 0.1)  # pricing leaves a duality gap


def test_a_pipe_between_reservoirs_leaves_the_quadratic_model_its_solutions(tmp_path):
    """Its flow is fixed by the two heads, and differs between the true law and the fitted one."""
    pytest.importorskip("pyscipopt")
    problem = tiny(tmp_path, toml=TOML.split("[boundary")[0], extra="[PIPES]\n7 R S 2000 100 120\n")
    assert solve(wdnopt.export(problem, "minlp-quadratic"), "scip", 60, False)[0]


PUMP = "[PUMPS]\nU S C HEAD c\n[CURVES]\nc 4 12\n"


@pytest.mark.parametrize("extra", ["", PUMP], ids=["gravity", "pump"])
def test_pyomo_relaxations_enclose_the_front_in_both_orders_with_a_linear_solver(tmp_path, extra):
    problem = tiny(tmp_path, extra=extra)
    front = annealed(problem, 3000)
    point = front.points[len(front) // 2]
    for name in ("polyhedral", "polyhedral-quadratic"):
        model = wdnopt.export(problem, name)
        model.min_resilience = point.resilience
        assert solve(model, "highs", 60, False)[0]
        assert 0.8 * point.azp_m < pyo.value(model.azp_m) <= point.azp_m * 1.001

        for part in (model.least_azp, model.resilience_level):  # the recipe of docs/research/control.md
            part.deactivate()
        for part in (model.greatest_resilience, model.resilience_ratio, model.azp_level):
            part.activate()
        model.max_azp_m = point.azp_m
        assert solve(model, "highs", 60, False)[0]
        assert point.resilience * 0.999 <= pyo.value(model.resilience)
        assert extra or pyo.value(model.resilience) < point.resilience + 0.25  # a pump widens the range of power


@pytest.mark.parametrize(("model", "extra"), [("minlp-quadratic", ""), ("minlp", PUMP)], ids=["quadratic", "pump"])
def test_the_solver_improves_on_a_poor_front_in_both_orders(tmp_path, model, extra):
    pytest.importorskip("pyscipopt")
    problem = tiny(tmp_path, extra=extra)
    front = annealed(problem, 3000)
    point, ends = front.points[len(front) // 2], [front.points[0], front.points[-1]]
    levels = [Level("azp", point.resilience), Level("resilience", 0.0, point.azp_m)]
    control_tasks.minlp(run := Run(120), problem, levels, ends, MinlpParameters(model=model))
    found = [message.solution[-1] for message in run.sent if isinstance(message, Candidate)]
    reports = {message.order: message for message in run.sent if isinstance(message, SolverReport)}
    assert len(found) == 2 and all(new.violation < 1e-3 for new in found)
    for new in found:
        assert new.azp_m == pytest.approx(point.azp_m, rel=0.03)
        assert new.resilience == pytest.approx(point.resilience, abs=0.03)
    assert reports["azp"].uncertified_solver_bound == pytest.approx(point.azp_m, rel=0.03)
    assert not any(isinstance(message, LevelBound) for message in run.sent)
