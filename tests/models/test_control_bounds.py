"""Control's fronts, bounds and Pyomo models, against a fine enumeration under EPANET."""

import numpy as np
import pyomo.environ as pyo
import pytest
from control_networks import annealed, enumerated, tiny

import wdnopt
from wdnopt.drivers import control_tasks
from wdnopt.drivers.control import ControlDriver
from wdnopt.drivers.settings import Settings
from wdnopt.models.solvers import solve
from wdnopt.runtime.messages import LevelBound
from wdnopt.runtime.run import Run


@pytest.mark.parametrize(("seed", "periods"), [(0, 1), (1, 1), (3, 2)])
def test_front_matches_enumeration_and_no_design_breaks_a_bound(tmp_path, seed, periods):
    problem = tiny(tmp_path, seed, periods)
    truth, driver = enumerated(problem, tmp_path), ControlDriver(problem, Settings(parameters={"levels": 5}), [])
    driver.front = front = annealed(problem, 15_000)
    for azp, resilience in truth:
        assert front.best_at(resilience - 2e-3).azp_m <= azp + 0.15
    run = Run(evaluations=2000)
    control_tasks.bound(run, problem, driver._levels(), 0.005)
    bounds = {message.level: message.value for message in run.sent if isinstance(message, LevelBound)}
    points, gaps = np.vstack([truth, np.c_[front.azp_m, front.resilience]]), []
    for level, value in bounds.items():
        if level.order == "azp":
            assert value <= points[points[:, 1] >= level.resilience, 0].min()
            gaps.append(1 - value / front.best_at(level.resilience).azp_m)
        else:
            assert value >= points[points[:, 0] <= level.azp_m, 1].max()
    assert len(gaps) == 5 and np.median(gaps) < (0.02 if periods == 1 else 0.1)  # pricing leaves a duality gap


def test_pyomo_relaxation_bounds_the_front_and_the_minlp_follows_it(tmp_path):
    pytest.importorskip("pyscipopt")
    problem = tiny(tmp_path)
    front = annealed(problem, 5000)
    point = front.points[len(front) // 2]
    for name, solver in (("polyhedral", "highs"), ("polyhedral-quadratic", "highs"), ("minlp-quadratic", "scip")):
        model = wdnopt.export(problem, name)
        model.min_resilience = point.resilience
        assert solve(model, solver, 20, False)[0]
        assert 0.8 * point.azp_m < pyo.value(model.azp_m) <= point.azp_m * (1.0001 if solver == "highs" else 1.03)
