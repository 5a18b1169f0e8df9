"""Seeded tiny networks with the features of a utility's model, and enumeration of their designs by EPANET alone."""

import itertools
import math
import os
import random
import warnings

from oracles import en

CATALOGUE = [(65, 20.0), (100, 35.0), (200, 90.0)]
SIZED = ["P0", "P1", "P2", "P3"]
CURVES = ["c 12 {h}", "c 0 {h}\nc 10 {m}\nc 25 {low}", "c 8 {h}\nc 20 {low}", "c 0 {h}\nc 2 {m}\nc 20 {n}\nc 30 {low}"]


def _pump(r, head):
    curve = r.choice(CURVES).format(h=head, m=0.8 * head, n=0.78 * head, low=0.4 * head)
    return curve, r.choice(["HEAD c", "HEAD c", "HEAD c SPEED 0.9", "HEAD c PATTERN s"])


def _station(r):
    curve, drive = _pump(r, r.uniform(15, 55))
    twins = "".join(f"U{twin} W D {drive}\n" for twin in range(r.randint(1, 2)))
    closed = "U0 Closed" * (r.random() < 0.3)
    parts = {"JUNCTIONS": "D 5 0", "RESERVOIRS": "W 10", "PIPES": "S D B 50 150 {k} 0 CV"}
    return parts | {"PUMPS": twins, "CURVES": curve, "STATUS": closed}


def _valve(r):
    kind = r.choice(["PRV 30", "PSV 38", "PBV 6", "FCV 3", "TCV 40", "GPV g"])
    ends = r.choice(["X C", "X C", "C X"])
    curve = r.choice(["g 0 0\ng 10 4", "g 10 1\ng 20 7"])
    return {"JUNCTIONS": "X 4 0", "PIPES": "V0 A X 300 100 {k}", "VALVES": f"V {ends} 100 {kind}", "CURVES": curve}


def _cut_off(r):
    pipes = f"Z0 A Y 100 100 {{k}} 0 {r.choice(['Closed', 'CV', 'Open'])}\nZ1 Y Z 100 100 {{k}}"
    return {"JUNCTIONS": "Y 8 0\nZ 9 0", "PIPES": pipes}


FEATURES = {
    "station": _station,
    "valve": _valve,
    "cut off": _cut_off,
    "tank": lambda r: {"TANKS": f"T {r.uniform(35, 48)} {r.choice([1, 3, 5])} 1 5 3 0", "PIPES": "T0 T C 200 100 {k}"},
    "control": lambda r: {"CONTROLS": "LINK P3 CLOSED " + r.choice(["AT TIME 1", "IF NODE B ABOVE 38"])},
    "rule": lambda r: {"RULES": "RULE 1\nIF SYSTEM TIME >= 0.7\nTHEN LINK P3 STATUS IS CLOSED"},
    "emitter": lambda r: {"EMITTERS": f"B {r.choice([0.1, 0.6])}"},
    "leak": lambda r: {"LEAKAGE": "P1 4 0.02"},
    "pda": lambda r: {"OPTIONS": f"Demand Model PDA\nRequired Pressure {r.choice([15, 45])}"},
    "inflow": lambda r: {"JUNCTIONS": "N 5 -3", "PIPES": "N0 N C 300 80 {k}"},
    "reservoir": lambda r: {
        "RESERVOIRS": f"Q {r.uniform(35, 55)}",
        "PIPES": f"Q0 Q C 500 100 {{k}} 0 {r.choice(['CV', 'Open'])}",
    },
    "odd times": lambda r: {"TIMES": "Duration 1:40\nPattern Start 0:30\nHydraulic Timestep 0:45"},
    "dead band": lambda r: {"OPTIONS": "HTOL 1"},
}
ORDER = (
    "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CURVES PATTERNS STATUS EMITTERS LEAKAGE CONTROLS RULES TIMES OPTIONS"
)


def utility_network(seed, features=()):
    """The text of a loop of three consumers, with these features and two more."""
    r = random.Random(seed)
    darcy = r.random() < 0.3
    base = {
        "JUNCTIONS": "\n".join(f"{name} {r.uniform(0, 12):.2f} {r.uniform(1, 6):.2f} p" for name in "ABC"),
        "RESERVOIRS": "R 50",
        "PIPES": "\n".join(
            f"P{i} {u} {v} {r.randint(200, 900)} 150 {{k}}" for i, (u, v) in enumerate(["RA", "AB", "BC", "AC"])
        ),
        "PATTERNS": "p 0.6 1.4 1\ns 1 0 1.1",
        "TIMES": f"Duration {r.choice([0, 2])}",
        "OPTIONS": f"Units LPS\nHeadloss {'D-W' if darcy else 'H-W'}",
    }
    parts = [base, *(FEATURES[name](r) for name in sorted({*features, *r.sample(sorted(FEATURES), 2)}))]
    text = "".join(f"[{s}]\n" + "".join(f"{part[s]}\n" for part in parts if s in part) for s in ORDER.split())
    return text.replace("{k}", "0.1" if darcy else "120")


def extremes(path, diameters):
    """The least and greatest pressure, and whether every period settled. None if EPANET fails or does not converge."""
    project, pressures, is_settled = en.createproject(), [], True
    en.open(project, str(path), os.devnull, "")
    try:
        for option, value in ((en.ACCURACY, 1e-6), (en.TRIALS, 500), (en.UNBALANCED, 0)):
            en.setoption(project, option, value)
        for name, diameter in zip(SIZED, diameters, strict=True):
            en.setlinkvalue(project, en.getlinkindex(project, name), en.DIAMETER, diameter)
        junctions = range(1, en.getcount(project, en.NODECOUNT) - en.getcount(project, en.TANKCOUNT) + 1)
        en.openH(project)
        en.initH(project, en.INITFLOW)
        while True:
            with warnings.catch_warnings(action="ignore"):
                en.runH(project)
            if en.getstatistic(project, en.RELATIVEERROR) > 1e-3:
                return None
            is_settled &= en.getstatistic(project, en.ITERATIONS) <= 500
            pressures += [
                en.getnodevalue(project, i, en.HEAD) - en.getnodevalue(project, i, en.ELEVATION) for i in junctions
            ]
            if en.nextH(project) <= 0:
                return min(pressures), max(pressures), is_settled
    except Exception:  # the toolkit raises nothing more specific
        return None
    finally:
        en.closeH(project)
        en.close(project)
        en.deleteproject(project)


def solved_designs(path):
    """The cost and the extremes of every design that EPANET solves, the cheapest first."""
    lengths = [
        float(line.split()[3])
        for line in path.read_text().splitlines()
        if line.split()[:1] in ([p] for p in SIZED) and len(line.split()) > 5
    ]
    found = []
    for rows in itertools.product(CATALOGUE, repeat=len(SIZED)):
        if pressures := extremes(path, [diameter for diameter, _ in rows]):
            found.append(
                (math.fsum(price * length for (_, price), length in zip(rows, lengths, strict=True)), *pressures)
            )
    return sorted(found)
