"""The limit on head loss as a greatest flow, and in the problems of control and expansion."""

import numpy as np
import pytest
from control_networks import TOML, annealed, tiny
from renewal_networks import opened

import wdnopt
from wdnopt.drivers.control import tasks as control_tasks
from wdnopt.hydraulics.laws import DARCY
from wdnopt.hydraulics.pipe_flow import pipe_flow_m3_s
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.models.control.system import control_system
from wdnopt.problems.levels import Level
from wdnopt.reliability.plan_checker import PlanChecker
from wdnopt.runtime.messages import LevelBound
from wdnopt.runtime.run import Run


@pytest.mark.parametrize("relative_roughness", [1e-5, 0.01, 0.1, 0.5])
def test_the_flow_at_a_loss_is_found_from_laminar_to_turbulent(relative_roughness):
    flow = np.geomspace(1e-5, 1e-2, 400)
    laws = np.tile([DARCY, 1e7, relative_roughness, 5e-8, 0.0], (len(flow), 1))
    assert pipe_flow_m3_s(laws, losses(laws, flow, np.ones(len(flow)))) == pytest.approx(flow, rel=1e-9)


def steepest_m_km(file, folder):
    (path := folder / "look.inp").write_bytes(file.data)
    with opened(path, {}) as model:
        return max(max(model.reading().head_loss_m_km.values()) for _ in model.periods())


def test_controls_search_verification_and_bound_keep_to_it(tmp_path):
    free = tiny(tmp_path)
    points = annealed(free, 1500).points
    files = [free.design_file(point.build, point.settings_m) for point in (points[0], points[-1])]
    gentle, steep = sorted(files, key=lambda file: steepest_m_km(file, tmp_path))
    most = (steepest_m_km(gentle, tmp_path) + steepest_m_km(steep, tmp_path)) / 2
    problem = tiny(tmp_path, toml=TOML.replace("max_velocity_m_s = 2.5", f"max_head_loss_m_km = {most}"))
    (path := tmp_path / "steep.inp").write_bytes(steep.data)
    assert "maximum head loss broken" in str(wdnopt.verify(problem, path))
    front = annealed(problem, 1500)
    for point in front.points[:: len(front) // 5 + 1]:
        assert steepest_m_km(problem.design_file(point.build, point.settings_m), tmp_path) <= most + 1e-3
    control_tasks.bound(run := Run(evaluations=200), problem, [Level("azp", min(front.resilience))], [], 0.005)
    bounds = [message.value for message in run.sent if isinstance(message, LevelBound)]
    assert 0 < max(bounds) <= min(front.azp_m)
    # The new pipe's 80 mm, by Hazen and Williams.
    by_hand = 0.2785 * 120 * 0.08**2.63 * (most / 1000) ** 0.54
    assert control_system(problem).max_flow_m3_s[0, -1, 1] == pytest.approx(by_hand, rel=5e-3)


def test_an_expansion_plan_must_keep_to_it(tmp_path):
    """The old pipe alone loses 22 m/km, and 6 m/km with its like beside it."""
    (path := tmp_path / "n.inp").write_text(
        "[JUNCTIONS]\nA 0 10\n[RESERVOIRS]\nR 90\n[PIPES]\n1 R A 500 100 120\n[OPTIONS]\nUnits LPS"
    )
    candidates = [{"id": "N", "from": "R", "to": "A", "length_m": 500, "diameter_mm": 100, "cost": 1}]
    limits = {"min_pressure_m": 10, "max_head_loss_m_km": 10}
    problem = wdnopt.expansion_problem(
        path, candidates, critical={"A": 0.5}, failures={"probability": 0.01}, limits=limits
    )
    checker = PlanChecker(problem, Run())
    assert checker.refutes(np.array([False])) and checker.accepts(np.array([True]))
    assert "maximum head loss broken" in str(wdnopt.verify(problem, path))
