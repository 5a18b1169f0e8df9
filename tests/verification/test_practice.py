"""Warnings of what the limits allow and usual practice does not."""

import pytest

import wdnopt

NETWORK = """[JUNCTIONS]
A 0 0
B 0 {demand}
[RESERVOIRS]
R {head}
W 0
[TANKS]
T 30 3 0 5 10 0
[PIPES]
P1 R B 10 100 130
P2 A B 1000 {main} 130
P3 T B 10 100 130 0 {tank}
[PUMPS]
U W A HEAD c
[CURVES]
c 10 120
[TIMES]
Duration {hours}
[OPTIONS]
Units LPS
"""


def warnings(tmp_path, limits=None, **changes):
    values = {"demand": 10, "head": 60, "main": 65, "tank": "Closed", "hours": 1} | changes
    (tmp_path / "n.inp").write_text(NETWORK.format(**values))
    keywords = {"size": ["P1"], "min_pressure_m": 10, "max_pressure_m": 200} | (limits or {})
    problem = wdnopt.sizing_problem(tmp_path / "n.inp", [{"diameter_mm": 100, "cost_per_m": 1}], **keywords)
    verification = wdnopt.verify(problem, tmp_path / "n.inp")
    assert verification.passed
    return " ".join(verification.warnings)


def test_a_usual_design_gets_none(tmp_path):
    assert not warnings(tmp_path)


@pytest.mark.parametrize(
    ("limits", "changes", "expected"),
    [
        (None, {"demand": 40}, "more than 3.0 m/s risks surge and scour. To forbid that, set max_velocity_m_s."),
        ({"max_velocity_m_s": 9}, {"demand": 60}, "more than 5.0 m/s risks surge and scour. To forbid that, lower"),
        (
            {"units": "US"},
            {"demand": 40},
            "more than 9.8 ft/s risks surge and scour. To forbid that, set max_velocity_ft_s",
        ),
        ({"load_cases": [{"name": "f", "extra_demand_l_s": {"B": 50}}]}, {}, "m/s in a load case"),
        ({"max_pressure_m": None}, {}, "Node A reaches 1"),
        (
            None,
            {"main": 25},
            "These pumps run nearly shut off: U (at most 0.6 L/s, where the middle of its curve is 10.0",
        ),
        (None, {"hours": 24}, "the level hardly moves in tank T."),
    ],
)
def test_each_excess_is_named(tmp_path, limits, changes, expected):
    assert expected in warnings(tmp_path, limits, **changes)


def test_a_velocity_within_the_users_own_limit_is_not_questioned(tmp_path):
    assert not warnings(tmp_path, {"max_velocity_m_s": 4.5}, demand=40)
