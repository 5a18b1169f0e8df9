"""A generated town of 300 pipes, under each class of problem, is held to a ceiling on its cost.

A budget of evaluations makes each run repeat. A ceiling is about 1% above the dearest of three seeds, so that a change
which only stirs the random numbers passes, and one that weakens the search does not.
"""

import re

import pytest

import wdnopt
from wdnopt.drivers.sizing.search import search
from wdnopt.runtime.messages import Candidate
from wdnopt.runtime.run import Run
from wdnopt.synthetic.town import TownParameters, town_inp
from wdnopt.verification.inspection import inspect_design

SIZES = "diameter_mm,cost_per_m,roughness\n50,30,130\n80,38,130\n100,50,130\n150,68,130\n200,116,130\n300,201,130\n"
NEW = 'catalogue = "pipes.csv"\n[limits]\nmin_pressure_m = 20\n'
OLD = '[limits]\nmin_pressure_m = 20\n[[existing]]\npipes = "all"\nreplace = "pipes.csv"\nduplicate = "pipes.csv"\n'
FIRES = '[[fire_flow]]\nhydrants = "junctions"\nflow_l_s = 16\ntime = 8\nlimits = { min_pressure_m = 14 }\n'

# By class: the rules, what the network has besides pipes, the budget of evaluations, and the ceiling.
CLASSES = {
    "sizing": (NEW, "", 400_000, 862_000),
    "resilience": (NEW + "[resilience]\nat_least = 0.5\n", "", 300_000, 920_000),
    "fires": (NEW + FIRES, "", 1_000_000, 1_110_000),
    "renewal": (OLD, "", 1_000_000, 330_000),
    "valve": (NEW, "valve", 800, 855_000),
    "tank": (NEW + "[tanks]\nrecover = true\n", "tank", 150, 890_000),
    "master plan": (OLD + FIRES + "[tanks]\nrecover = true\n", "tank", 2000, 688_000),
}


def town(folder, rules, feature):
    text = town_inp(TownParameters(300, 0.1, 2, None, seed=1), diameter_mm=80)
    head_m = float(re.search(r"^R1 (\S+)", text, re.MULTILINE)[1])
    if feature == "valve":  # the first source is higher, and a valve takes a part of that away again
        text = text.replace(f"R1 {head_m}", f"R1 {head_m + 20}").replace("P1 R1 ", "P1 V ")
        text = text.replace("[RESERVOIRS]", "U 0 0\nV 0 0\n[RESERVOIRS]")
        text = text.replace("[PATTERNS]", f"PU R1 U 10 80 130\n[VALVES]\nW U V 300 PRV {head_m + 5}\n[PATTERNS]")
    if feature == "tank":
        text = text.replace("[PIPES]", f"[TANKS]\nT {head_m - 14} 3 0 6 14 0\n[PIPES]")
        text = text.replace("[PATTERNS]", "PT T J130 100 80 130\n[PATTERNS]")
    (folder / "network.inp").write_text(text)
    (folder / "pipes.csv").write_text(SIZES)
    (folder / "problem.toml").write_text('network = "network.inp"\n' + rules)
    return wdnopt.load_problem(folder / "problem.toml")


def best_design(problem, evaluations, seed=0):
    run = Run(evaluations=evaluations, seed=seed)
    search(run, problem, "search", None, None, True)
    return [message.solution for message in run.sent if isinstance(message, Candidate)][-1]


@pytest.mark.parametrize("name", CLASSES)
def test_the_town_stays_under_its_ceiling(tmp_path, name):
    rules, feature, evaluations, ceiling = CLASSES[name]
    problem = town(tmp_path, rules, feature)
    design = best_design(problem, evaluations)
    assert inspect_design(problem, design).verification.passed
    assert problem.cost(design) < ceiling
