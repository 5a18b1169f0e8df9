"""A tiny control problem, and its objectives and front by hand from EPANET's heads."""

import itertools
import os
import warnings

import numpy as np
from oracles import en

import wdnopt
from wdnopt.drivers.control import tasks as control_tasks
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.results.archive import Front
from wdnopt.runtime.messages import Candidate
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
