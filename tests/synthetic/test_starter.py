"""What init writes is safe as it stands, and the network's own pipes pass it."""


import numpy as np
import pytest
from oracles import wntr_networks
from utility_networks import utility_network

import wdnopt
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.verification.inspection import inspect_design

VILLAGE = """[JUNCTIONS]
=Hill 101 0
High 90 1
Deep 0 1
Lawn 60 0
Bend 60 0
Town 50 50
[RESERVOIRS]
R 100
[TANKS]
T 99 3 0 5 10 0
[PIPES]
P1 R =Hill 10 300 130
P2 =Hill High 10 300 130
P3 High Deep 10 300 130
P4 Deep Lawn 10 300 130
P5 Lawn Bend 10 300 130
P6 Bend Town 10 150 130
P7 T Bend 900 100 130
[EMITTERS]
Lawn 0.1
[TIMES]
Duration 2
[OPTIONS]
Units LPS
"""


def started(folder, text, saved_as="utf-8", encoding=None):
    (folder / "n.inp").write_text(text, encoding=saved_as)
    return wdnopt.load_problem(wdnopt.init(folder / "n.inp", encoding=encoding))


def own_pipes_pass(problem):
    return inspect_design(problem, own_pipes(problem).rounded_up).verification.passed


def test_limits_are_the_usual_ones_except_where_the_network_breaks_them(tmp_path):
    problem = started(tmp_path, VILLAGE)
    limits, text = problem.limits, (tmp_path / "problem.toml").read_text()
    assert limits.min_pressure_m[:6] == pytest.approx([-1.6, 9.4, 20, 20, 0, 20], abs=0.11)
    assert limits.max_pressure_m[:6].tolist() == [80, 80, 102, 80, 80, 80]
    assert limits.max_velocity_m_s == 2.9 and "P6 (2.83 m/s)" in text  # 50 L/s in 150 mm
    assert 2.5 < problem.tanks.end_level_m[-1] < 3 and problem.tanks.min_level_m[-1] == 0.5
    assert own_pipes_pass(problem) and not problem.warnings and "\n=" not in (tmp_path / "nodes.csv").read_text()


@pytest.mark.parametrize("seed", range(15))
def test_own_pipes_pass_what_is_written(tmp_path, seed):
    assert own_pipes_pass(started(tmp_path, utility_network(seed, ["tank"])))


@pytest.mark.parametrize("name", ["Net3", "ky10"])
def test_own_pipes_of_real_networks_pass_what_is_written(tmp_path, name):
    network = wntr_networks() / f"{name}.inp"
    assert own_pipes_pass(wdnopt.load_problem(wdnopt.init(network, tmp_path)))


def test_placeholders_earn_no_exceptions(tmp_path):
    problem = started(tmp_path, VILLAGE.replace("10 150 130", "9000 25 130"))
    assert problem.limits.max_velocity_m_s == 2 and problem.limits.min_pressure_m[:6].min() == 0
    assert problem.tanks.end_level_m[-1] == pytest.approx(3)
    assert "no working design" in (tmp_path / "problem.toml").read_text()


def test_a_single_period_with_tanks_is_warned_of(command, tmp_path):
    (tmp_path / "n.inp").write_text(VILLAGE.replace("Duration 2", "Duration 0"))
    assert "Warning: The network has a single period" in command("init", "n.inp").stdout
    assert np.isinf(wdnopt.load_problem(tmp_path / "problem.toml").tanks.end_level_m).all()


@pytest.mark.parametrize(("name", "encoding", "stated"), [("Höhe", "cp1252", None), ("Холм", "cp1251", "cp1251")])
def test_code_page_is_written_and_exceptions_keep_their_ids(tmp_path, name, encoding, stated):
    problem = started(tmp_path, VILLAGE.replace("High", name), encoding, stated)
    assert problem.limits.min_pressure_m[problem.network.node_index[name]] < 10 and not problem.network.warnings
