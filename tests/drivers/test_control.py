"""Objectives against hand calculation and WNTR; fronts and bounds against a fine enumeration under EPANET."""

import csv
import itertools
import os
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from epanet import toolkit as en

import wdnopt
from wdnopt.drivers import control_tasks
from wdnopt.drivers.control import ControlDriver
from wdnopt.drivers.settings import Settings
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.hydraulics.epanet.operation import ControlSimulator, Point
from wdnopt.models.solvers import solve
from wdnopt.results.front import Front
from wdnopt.runtime.messages import Candidate, LevelBound
from wdnopt.runtime.run import Run

NETWORK = """\
[JUNCTIONS]
A {0} 8 p
B {1} 10 q
C {2} 6 p
D 4 0
[RESERVOIRS]
R 60
S {3}
[PIPES]
1 R A 400 200 120
2 A B 600 150 120
3 B C 500 100 120
4 C A 900 100 120
5 S C 1200 100 120
6 B D 200 100 120
[PATTERNS]
p 1 0.5
q 1 1.3
[TIMES]
Duration {4}
[OPTIONS]
Units LPS
[END]
"""
TOML = """\
network = "n.inp"
[limits]
min_pressure_m = 15
max_velocity_m_s = 2.5
[[new_pipes]]
id = "N"
from wdnopt.runtime.messages import Candidate
from wdnopt.runtime.messages import LevelBound
from = "D"
to = "C"
length_m = 300
diameters_mm = [80, 150]
[[pressure_valves]]
id = "V"
pipe = "1"
outlet = "A"
optional = true
[boundary_valves]
pipes = ["3", "4", "5"]
at_most_one_open = [["3", "4"]]
"""


def tiny(folder, seed=0, periods=1, toml=TOML, extra=""):
    rng = np.random.default_rng(seed)
    text = NETWORK.format(*rng.uniform(0, 15, 3).round(1), round(rng.uniform(40, 55), 1), periods * (periods > 1))
    (folder / "n.inp").write_text(text.replace("[END]", extra + "[END]"))
    (folder / "p.toml").write_text(toml)
    return wdnopt.load_problem(folder / "p.toml")


def by_epanet(path, periods):
    """AZP, resilience and the least margin of a design file of the tiny network, by hand from EPANET's heads."""
    project, sums, margin = en.createproject(), np.zeros(3), np.inf
    en.open(project, str(path), os.devnull, "")
    en.setoption(project, en.ACCURACY, 1e-7)
    en.openH(project)
    en.initH(project, 0)
    for _ in range(periods):
        with warnings.catch_warnings(action="ignore"):
            en.runH(project)
        head, ground, demand = (
            np.array([en.getnodevalue(project, en.getnodeindex(project, node), what) for node in "ABCDRS"])
            for what in (en.HEAD, en.ELEVATION, en.DEMAND)
        )
        pressure, required = (head - ground)[:4], demand[:4] @ (ground[:4] + 15)
        sums += [
            np.average(pressure, weights=[1900, 1300, 2600, 200]),
            demand[:4] @ head[:4] - required,
            -demand[4:] @ head[4:] - required,
        ]
        links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
        margin = min(margin, pressure.min() - 15, 2.5 - max(en.getlinkvalue(project, i, en.VELOCITY) for i in links))
        en.nextH(project)
    en.closeH(project)
    en.deleteproject(project)
    return sums[0] / periods, sums[1] / sums[2], margin


def enumerated(problem, folder):
    periods, found = len(problem.times_s), []
    for build in filter(problem.obeys_rules, itertools.product(*problem.options)):
        grid = np.linspace(15, 60, 46 if periods == 1 else 8) if build[1] else [0.0]
        for settings in itertools.product(grid, repeat=periods):
            (folder / "e.inp").write_bytes(problem.design_file(build, np.array(settings)[:, None]).data)
            azp, resilience, margin = by_epanet(folder / "e.inp", periods)
            found += [(azp, resilience)] * bool(margin >= 0)
    return np.array(found)


def annealed(problem, evaluations):
    run = Run(evaluations=evaluations)
    control_tasks.search(run, problem, ControlParameters(points=500), [])
    return Front(point for message in run.sent if isinstance(message, Candidate) for point in message.solution)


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
    import wntr

    problem, build, settings = tiny(tmp_path), (1, 1, 1, 0, 1), np.array([[40.0]])
    (tmp_path / "d.inp").write_bytes(problem.design_file(build, settings).data)
    model = wntr.network.WaterNetworkModel(str(tmp_path / "d.inp"))
    run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "second-opinion"))
    index = wntr.metrics.todini_index(
        run.node["head"], run.node["pressure"], run.node["demand"], run.link["flowrate"], model, 15
    )
    assert ControlSimulator(problem, Run()).point(build, settings).resilience == pytest.approx(index.iloc[0], abs=1e-4)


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


def test_control_writes_a_front_whose_every_point_can_be_had_and_verified(command, tmp_path):
    tiny(tmp_path, periods=2)
    done = command("control", "p.toml", "--out", "out", "--max-evaluations", 1500, "--set", "levels=3")
    result, rows = wdnopt.load_result(tmp_path / "out"), list(csv.DictReader((tmp_path / "out" / "front.csv").open()))
    files = [point for point in result.points if point.file]
    assert done.returncode == 0 and len(rows) == len(result.points) > 40 and len(result.bounds) == 3
    assert 15 <= len(files) <= 20 and (files[0], files[-1]) == (result.points[0], result.points[-1])
    assert (np.diff([(point.azp_m, point.resilience) for point in result.points], axis=0) > 0).all()
    index = next(at for at, point in enumerate(result.points) if not point.file)
    assert command("point", "out", index, "--out", "mine.inp").returncode == 0
    for point, path in ((result.points[index], "mine.inp"), *((point, f"out/{point.file}") for point in files)):
        azp, resilience, margin = by_epanet(tmp_path / path, 2)
        assert (azp, resilience) == pytest.approx((point.azp_m, point.resilience), abs=1e-3) and margin > -1e-3
    assert command("verify", "p.toml", "mine.inp").returncode == command("verify", "p.toml", "out").returncode == 0
    assert "at_most_one_open" in command("verify", "p.toml", "n.inp").stdout
    again = wdnopt.control(tmp_path / "p.toml", method="mosa", start=tmp_path / "out", max_evaluations=3000, workers=1)
    assert again.points[0].azp_m <= result.points[0].azp_m + 1e-6


def test_design_that_cuts_consumers_off_is_infeasible(tmp_path):
    problem = tiny(tmp_path)
    assert ControlSimulator(problem, Run()).point((0, 0, 0, 0, 0), np.zeros((1, 1))).violation > 1000


def test_impossible_limits_are_proven_infeasible(tmp_path):
    result = wdnopt.control(tiny(tmp_path, toml=TOML.replace("= 15\n", "= 70\n")), max_evaluations=300)
    assert result.status == "infeasible" and not result.points and "minimum pressure broken" in result.summary()


def test_grf_trades_demand_for_pressure_below_the_minimum(tmp_path):
    problem = tiny(tmp_path, toml='resilience = "grf"\n' + TOML)
    point = ControlSimulator(problem, Run()).point((0, 1, 1, 0, 0), np.array([[12.0]]))
    assert point.violation == 0 and -0.5 < point.resilience < 0
    assert annealed(problem, 4000).azp_m[0] < annealed(tiny(tmp_path), 4000).azp_m[0]


def test_network_with_a_tank_gets_a_front_from_whole_simulations(tmp_path):
    tiny(tmp_path, periods=2)
    text = (tmp_path / "n.inp").read_text()
    reservoir = next(line for line in text.splitlines() if line.startswith("S "))
    (tmp_path / "n.inp").write_text(text.replace(reservoir, "[TANKS]\nS 45 3 0 6 5 0"))
    result = wdnopt.control(tmp_path / "p.toml", max_evaluations=1500, out=tmp_path / "out")
    assert (
        len(result.points) > 10 and "weaker" in result.summary() and wdnopt.verify(tmp_path / "p.toml", result).passed
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('pipe = "1"', 'pipe = "11"', '"11" is not a pipe'),
        ('outlet = "A"', 'outlet = "B"', 'outlet "B" is not an end of pipe "1"'),
        ('outlet = "A"', 'outlet = "R"', '"R" is not a junction'),
        ('pipe = "1"', 'pipe = "4"', "is a boundary valve too"),
        ('[["3", "4"]]', '[["3", "2"]]', "not among its pipes"),
        ('[["3", "4"]]', '[["3", "3"]]', "contradicts itself"),
        ('id = "N"', 'id = "2"', "is taken"),
        ('id = "N"', 'id = "new pipe"', "cannot take the id"),
    ],
)
def test_bad_control_problems_get_a_clear_error(tmp_path, old, new, message):
    with pytest.raises(wdnopt.InputError, match=message):
        tiny(tmp_path, toml=TOML.replace(old, new))


@pytest.mark.parametrize("seed", range(5))
def test_front_keeps_exactly_the_non_dominated_points(seed):
    values = np.random.default_rng(seed).integers(30, size=(200, 2)).cumsum(axis=1).tolist()
    front = Front(Point((), None, None, azp, resilience, 0.0) for azp, resilience in values)
    best = {(a, r) for a, r in values if not any(b <= a and s >= r and (b, s) != (a, r) for b, s in values)}
    assert list(zip(front.azp_m, front.resilience, strict=True)) == sorted(best)
