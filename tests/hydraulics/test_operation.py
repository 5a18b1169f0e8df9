"""The objectives of design-for-control, against hand calculation and WNTR."""

import numpy as np
import pytest
from control_networks import by_epanet, tiny

from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.results.archive import Front
from wdnopt.runtime.run import Run


@pytest.mark.parametrize("periods", [1, 2])
def test_objectives_match_a_hand_calculation(tmp_path, periods):
    problem, build = tiny(tmp_path, periods=periods), (2, 1, 1, 0, 1)
    settings = np.array([[38.0], [31.0]])[:periods]
    (tmp_path / "d.inp").write_bytes(problem.design_file(build, settings).data)
    simulator = ControlSimulator(problem, Run())
    whole = simulator.point(build, settings)
    apart = Point.of(
        build, settings, np.array([simulator.period(build, t, settings[t]) for t in reversed(range(periods))])
    )
    for point in (whole, apart):
        assert (point.azp_m, point.resilience) == pytest.approx(by_epanet(tmp_path / "d.inp", periods)[:2], abs=1e-4)


def test_resilience_matches_wntr(tmp_path):
    wntr = pytest.importorskip("wntr")
    problem, build, settings = tiny(tmp_path), (1, 1, 1, 0, 1), np.array([[40.0]])
    (tmp_path / "d.inp").write_bytes(problem.design_file(build, settings).data)
    model = wntr.network.WaterNetworkModel(str(tmp_path / "d.inp"))
    run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "second-opinion"))
    index = wntr.metrics.todini_index(
        run.node["head"], run.node["pressure"], run.node["demand"], run.link["flowrate"], model, 15
    )
    assert ControlSimulator(problem, Run()).point(build, settings).resilience == pytest.approx(index.iloc[0], abs=1e-4)


def test_design_that_cuts_consumers_off_is_infeasible(tmp_path):
    problem = tiny(tmp_path)
    assert ControlSimulator(problem, Run()).point((0, 0, 0, 0, 0), np.zeros((1, 1))).violation > 1000


@pytest.mark.parametrize("seed", range(5))
def test_front_keeps_exactly_the_non_dominated_points(seed):
    values = np.random.default_rng(seed).integers(30, size=(200, 2)).cumsum(axis=1).tolist()
    front = Front(Point((), None, None, azp, resilience, 0.0) for azp, resilience in values)
    best = {(a, r) for a, r in values if not any(b <= a and s >= r and (b, s) != (a, r) for b, s in values)}
    assert list(zip(front.azp_m, front.resilience, strict=True)) == sorted(best)
