"""What init writes is safe as it stands, and the network's own pipes pass it."""

import re
import shutil

import numpy as np
import pytest
from networks import EXAMPLES
from oracles import wntr_networks
from utility_networks import utility_network

import wdnopt
from wdnopt.problems.own_pipes import own_pipes
from wdnopt.verification.inspection import inspect_design

PSI_M = 0.3048 / 0.4333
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


def test_init_writes_a_problem_that_works_with_every_comment_switched_on(command, folder):
    out = folder / "new"
    assert command("init", folder / "network.inp", "--out", out).returncode == 0
    text = (out / "problem.toml").read_text()
    assert len(wdnopt.load_problem(out / "problem.toml").pipes) == 8
    sizes_mm = set(1000 * wdnopt.load_problem(out / "problem.toml").network.diameter_m)
    shutil.copy(out / "pipes.csv", out / "mains.csv")
    (out / "all.toml").write_text(re.sub(r"^# (?!nodes|keep|closed)(?=\[|\w+ =)", "", text, flags=re.MULTILINE))
    (out / "cleaning.csv").write_text("diameter_mm,cost_per_m,roughness\n" + "".join(f"{d},9,120\n" for d in sizes_mm))
    everything = wdnopt.load_problem(out / "all.toml")
    assert everything.load_cases[0].demand_factor == 1.3 and everything.fires and everything.twins
    assert command("init", folder / "network.inp").returncode == 2  # the folder has its own problem.toml


def test_init_follows_the_networks_flow_unit(tmp_path):
    path = wdnopt.init(wntr_networks() / "Net3.inp", tmp_path / "us")
    text = path.read_text()
    assert 'units = "US"' in text and "min_pressure_psi = 35" in text and "_m " not in text and " m/s" not in text
    assert path.with_name("pipes.csv").read_text().startswith("diameter_in,cost_per_ft\n")
    # The commented fire flow keeps the exception at the lake's pump, where the pressure is below zero today.
    start, end = text.index("# [[fire_flow]]"), text.index("# [[load_cases]]")
    path.write_text(text[:start] + text[start:end].replace("\n# ", "\n")[2:])
    problem = wdnopt.load_problem(path)
    least_m = dict(zip(problem.network.node_ids, problem.fires[0].limits.min_pressure_m, strict=True))
    assert least_m["10"] < 0 and least_m["15"] == pytest.approx(20 * PSI_M)
    assert "min_pressure_m = 20" in wdnopt.init(wntr_networks() / "Net1.inp", tmp_path / "si", units="si").read_text()


def test_the_examples_that_init_writes_can_be_switched_on(tmp_path):
    path = wdnopt.init(EXAMPLES / "renewal" / "network.inp", tmp_path)
    shutil.copy(EXAMPLES / "renewal" / "cleaning.csv", tmp_path)
    blocks = r"^# \[\[(existing|fire_flow)\]\].*\n(#.*\n)+|^# (max_head_loss|self_cleansing).*"
    text = re.sub(blocks, lambda found: re.sub("(?m)^# ", "", found[0]), path.read_text("utf-8"), flags=re.MULTILINE)
    path.write_text(text, "utf-8")
    problem = wdnopt.load_problem(path)
    assert (problem.existing_count, len(problem.fires), problem.limits.max_head_loss_m_km) == (28, 22, 10)


def test_init_refuses_what_it_cannot_use_and_writes_nothing(tmp_path):
    (tmp_path / "n.inp").write_text(VILLAGE)
    with pytest.raises(wdnopt.InputError, match='Give "SI" or "US"'):
        wdnopt.init(tmp_path / "n.inp", units="imperial")
    (tmp_path / "pipes.csv").write_text("my own prices")
    with pytest.raises(wdnopt.InputError, match="would be overwritten"):
        wdnopt.init(tmp_path / "n.inp")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["n.inp", "pipes.csv"]


def test_the_sample_catalogue_reaches_the_largest_pipe(tmp_path):
    problem = started(tmp_path, VILLAGE.replace("R =Hill 10 300", "R =Hill 10 1350"))
    assert problem.diameter_m.max() == pytest.approx(1.4)


def test_a_pipe_far_above_the_usual_velocity_is_warned_of(command, tmp_path):
    (tmp_path / "n.inp").write_text(VILLAGE.replace("10 150 130", "10 100 130"))
    assert "Warning: Pipe P6 runs at 6.4 m/s today" in command("init", "n.inp").stdout  # 50 L/s in 100 mm


def test_the_static_case_on_offer_names_the_nodes_that_it_would_take_over_their_maximum(tmp_path):
    """With no demand, Town has the reservoir's 100 m less its own 19 m. Today, its own pipe loses over 1 m of that."""
    started(tmp_path, VILLAGE.replace("Town 50 50", "Town 19 50").replace("10 150 130", "100 150 130"))
    path = tmp_path / "problem.toml"
    head, offer = path.read_text().split("# [[load_cases]]  # no demand")
    assert "so raise it first: Town (81.0 m)." in head
    path.write_text(head + "[[load_cases]]  #" + offer.replace("\n# ", "\n"))
    (case,) = wdnopt.load_problem(path).load_cases
    assert case.is_static and case.tank_levels_m
