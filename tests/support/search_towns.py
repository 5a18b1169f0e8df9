"""Small towns for the tests of `search`, and a workspace on any of them."""

import numpy as np

import wdnopt
from wdnopt.heuristics.sizing.search.workspace import Workspace
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.runtime.run import Run

# A pump fills a tank through a loop. A valve feeds a lower zone, which a long pipe also reaches.
TANK_NETWORK = """[JUNCTIONS]
A 5 0
B 12 {demand} day
C 14 5 day
V 4 0
D 2 6 day
[RESERVOIRS]
R 10
[TANKS]
T 42 2 0 6 7 0
[PIPES]
AB A B 700 150 120
AC A C 1100 150 120
BC B C 500 150 120
CT C T 400 150 120
VD V D 600 150 120
BD B D 3000 40 120
[PUMPS]
P R A HEAD lift
[VALVES]
PRV C V 150 PRV 26 0
[CURVES]
lift 28 42
[PATTERNS]
day 0.5 0.7 1.5 1.3 0.9 0.6
[CONTROLS]
LINK P CLOSED IF NODE T ABOVE 3.5
LINK P OPEN IF NODE T BELOW 1.5
[TIMES]
Duration 12
Pattern Timestep 2
[OPTIONS]
Units LPS
"""
CONTROLS = TANK_NETWORK[TANK_NETWORK.index("[CONTROLS]") : TANK_NETWORK.index("[TIMES]")]
FIRE = '[[load_cases]]\nname = "fire"\ntime = 4\nextra_demand_l_s = { B = 15 }\n'


def tank_town(folder, sizes=(80, 125, 200), demand=4, more="", network=TANK_NETWORK):
    (folder / "town.inp").write_text(network.format(demand=demand))
    (folder / "pipes.csv").write_text("diameter_mm,cost_per_m\n" + "".join(f"{d},{d**1.4 / 10}\n" for d in sizes))
    (folder / "town.toml").write_text(
        'network = "town.inp"\ncatalogue = "pipes.csv"\n[pipes]\nkeep = ["BD"]\n'
        f"[limits]\nmin_pressure_m = 20\nmax_velocity_m_s = 2\n[tanks]\nrecover = true\n{more}"
    )
    return wdnopt.load_problem(folder / "town.toml")


SIZES = "diameter_mm,cost_per_m,roughness\n80,20,130\n100,26,130\n125,35,130\n150,45,130\n200,70,130\n300,130,130\n"
FEEDS = {
    "reservoir": "[RESERVOIRS]\nR 60\n[PIPES]\nfeed R J0 200 300 110",
    "valve": "[JUNCTIONS]\nV 0 0\n[RESERVOIRS]\nR 80\n[PIPES]\nfeed R V 200 300 110\n[VALVES]\nW V J0 300 PRV 50",
    "tank": "[RESERVOIRS]\nR 60\n[TANKS]\nT 52 3 0 9 15 0\n[PIPES]\nfeed R J0 200 300 110\nriser T J9 300 150 110\n"
    "[TIMES]\nDuration 2",
}


def fire_town(folder, seed=0, feed="reservoir", hydrants='"consumers"', more=""):
    """Twenty junctions on four loops, with hanging trees, and two fire rules of which one has a closure."""
    rng = np.random.default_rng(seed)
    pairs = [(i, i + 1) for i in range(11)] + [(0, 5), (2, 8), (4, 11), (0, 9)]
    pairs += [(rng.integers(i), i) for i in range(12, 20)]
    lines = [
        "[JUNCTIONS]",
        *(f"J{i} {rng.uniform(0, 12):.1f} {rng.uniform(0.5, 2) * (i % 7 != 3):.2f}" for i in range(20)),
    ]
    lines += ["[PIPES]", *(f"P{i} J{u} J{v} {rng.uniform(100, 400):.0f} 100 90" for i, (u, v) in enumerate(pairs))]
    (folder / "town.inp").write_text("\n".join([*lines, FEEDS[feed], "[OPTIONS]\nUnits LPS\n[END]"]))
    (folder / "sizes.csv").write_text(SIZES)
    pipes = '[[existing]]\npipes = "all"\nreplace = "sizes.csv"\nduplicate = "sizes.csv"' if more == "renewal" else ""
    (folder / "problem.toml").write_text(
        f"""network = "town.inp"
{"" if pipes else 'catalogue = "sizes.csv"'}
[limits]
min_pressure_m = 25
{pipes}
[[fire_flow]]
hydrants = {hydrants}
flow_l_s = 20
time = 0
limits = {{ min_pressure_m = 14, max_velocity_m_s = 3 }}
[[fire_flow]]
hydrants = ["J4", "J17"]
flow_l_s = 25
time = 0
demand_factor = 1.3
closed = ["P1"]
limits = {{ min_pressure_m = 10 }}
"""
    )
    return wdnopt.load_problem(folder / "problem.toml")


def new_search(problem, evaluations=10**7, may_freeze=True):
    run, system = Run(evaluations=evaluations), build_system(problem)
    if system.unmodelled:
        return Search(problem, EpanetEvaluator(problem, run), run, may_freeze=may_freeze)
    return Search(problem, CompiledEvaluator(system, run), run)


def workspace_at(problem, design):
    """A workspace whose best design is this one."""
    work = Workspace(new_search(problem))
    assert work.judge.evaluate(design) == 0
    return work
