"""Keys and flags in other units than SI. The factors here are by definition, or EPANET's 0.4333 psi a foot."""

from decimal import Decimal

import numpy as np
import pytest
from networks import EXAMPLES

import wdnopt

PSI_M, GPM_M3_S = 0.3048 / 0.4333, 3.785411784e-3 / 60
HEAD = 'network = "network.inp"\ncatalogue = "pipes.csv"\n'
LIMITS = "[limits]\nmin_pressure_m = 30\n"


def loaded(folder, text, head=HEAD):
    (folder / "p.toml").write_text(head + text)
    return wdnopt.load_problem(folder / "p.toml")


@pytest.mark.parametrize(
    ("key", "metres"), [("psi = 40", 40 * PSI_M), ("ft = 100", 30.48), ("kpa = 300", 30.61), ("bar = 3", 30.61)]
)
def test_a_pressure_takes_each_unit(folder, key, metres):
    assert loaded(folder, f"[limits]\nmin_pressure_{key}").limits.min_pressure_m[0] == pytest.approx(metres, abs=0.005)


def test_every_table_of_a_sizing_problem_converts(folder):
    problem = loaded(
        folder,
        """catalogue = [{ diameter_in = 36, cost_per_ft = 3.048, max_velocity_ft_s = 10 }]
        [limits]
        min_pressure_psi = 40
        max_velocity_ft_s = 5
        max_head_loss_ft_kft = 7
        [[load_cases]]
        name = "a"
        extra_demand_gpm = { 6 = 1000 }
        limits = { min_pressure_m = 14, max_pressure_psi = 100 }
        [[fire_flow]]
        hydrants_gpm = { 3 = 1500 }
        limits = { min_pressure_psi = 20 }""",
        head='network = "network.inp"\n',
    )
    (case,), (fire,) = problem.load_cases, problem.fires
    assert "beside its unit price" in {row.subject: row.rule for row in problem.study.criteria}["Maximum velocity"]
    assert problem.diameter_m[0, 0] == 0.9144 and problem.cost_per_m[0, 0] == 10
    assert (problem.limits.max_velocity_m_s, problem.limits.max_head_loss_m_km) == (1.524, 7)
    assert case.extra_demand_m3_s.sum() == pytest.approx(1000 * GPM_M3_S) and case.limits.min_pressure_m[0] == 14
    assert case.limits.max_pressure_m[0] == pytest.approx(100 * PSI_M) and case.limits.max_velocity_m_s == 1.524
    assert fire.hydrant[1:] == pytest.approx((1500 * GPM_M3_S, 20 * PSI_M))


def test_keywords_and_the_other_kinds_of_problem_convert():
    network = EXAMPLES / "town" / "network.inp"
    sizing = wdnopt.sizing_problem(network, [(100, 1)], min_pressure_psi=Decimal(40), max_velocity_ft_s=5)
    assert sizing.limits.min_pressure_m[0] == pytest.approx(40 * PSI_M) and sizing.limits.max_velocity_m_s == 1.524
    pipe = {"id": "N", "from": "J17", "to": "J24", "length_ft": 5280}
    control = wdnopt.control_problem(
        network, limits={"min_pressure_ft": 50}, new_pipes=[pipe | {"diameters_in": np.array([6])}]
    )
    assert (control.new_pipes[0].length_m, *control.new_pipes[0].diameters_m) == pytest.approx((1609.344, 0.1524))
    keys = {"critical": {"J17": 0.5}, "failures": {"breaks_per_mile": 0.2}}
    assert wdnopt.expansion_problem(network, [pipe | {"cost": 1}], **keys).failure == pytest.approx(1 - np.exp(-0.2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIMITS + "min_pressure_psi = 40", "limits: min_pressure_m and min_pressure_psi state the same"),
        ("[limits]\nmin_pressure_ft = 90\nmin_pressure_psi = 40", "min_pressure_psi and min_pressure_ft"),
        (LIMITS + '[[fire_flow]]\nhydrants = ["2"]\nflow_l_s = 5\nflow_gpm = 80', r"fire_flow\[1\]: flow_l_s and"),
        (LIMITS + '[[fire_flow]]\nhydrants = ["2"]\nhydrants_gpm = { 3 = 80 }', "two keys list the hydrants"),
        (LIMITS + "max_velocity_ft_s = -3", "limits.max_velocity_ft_s is -3"),
        ('[limits]\nmin_pressure_psi = "40"', "limits.min_pressure_psi is '40'"),
        (LIMITS + "max_velocity_fps = 5", 'Did you mean "max_velocity_ft_s"'),
        ('units = "imperial"\n' + LIMITS, "units is .* 'SI' or 'US'"),
        ('units = "US"\n' + LIMITS + "[[fire_flow]]\nhydrants = { 3 = 1000 }", "hydrants_gpm"),
        ('units = "US"\n' + LIMITS + '[[groups]]\npipes = ["1"]\ncatalogue = [[6, 25]]', "diameter_in"),
    ],
)
def test_what_could_be_misread_is_refused(folder, text, message):
    with pytest.raises(wdnopt.InputError, match=message):
        loaded(folder, text)


def test_a_table_must_name_its_units_in_a_us_study_of_a_metric_network(folder):
    (folder / "h.csv").write_text("node,flow\n3,1000\n")
    with pytest.raises(wdnopt.InputError, match='unit of "flow" is not clear'):
        loaded(folder, 'units = "US"\n' + LIMITS + '[[fire_flow]]\nhydrants = "h.csv"')
