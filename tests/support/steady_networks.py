"""Seeded small networks without memory: two loops, joined by a thin pipe and by whatever is under test."""

import random

import wdnopt

_TWO_HOURS = "[TIMES]\nDuration 2\n[PATTERNS]\n1 1 0.5 1.3\n"
_TANK = "[TANKS]\nT {bottom} {level} 1 5 10 0\n[PIPES]\nT0 {ends} 300 100 {{k}}\nV X D 10 100 {{k}}\n"
FEATURES = {
    "reducing": "[VALVES]\nV X D 100 PRV 42 2",
    "reducing in series": "[JUNCTIONS]\nY 0 1\nZ 0 1\n[PIPES]\nYZ Y Z 200 100 {k}\n"
    "[VALVES]\nV X Y 100 PRV 48 0\nW Z D 100 PRV 40 0",
    "reducing to a branch": "[JUNCTIONS]\nY 0 3\n[PIPES]\nV X D 9 100 {k}\n[VALVES]\nW E Y 100 PRV 35 0",
    "sustaining": "[VALVES]\nV X D 100 PSV 52 1",
    "flow control": "[VALVES]\nV X D 100 FCV 4 0",
    "breaker": "[VALVES]\nV X D 100 PBV 3 0",
    "throttle": "[VALVES]\nV D X 80 TCV 60 0",
    "general purpose": "[VALVES]\nV D X 100 GPV g 0\n[CURVES]\ng 0 0\ng 4 1\ng 20 15",
    "held open": "[VALVES]\nV D X 100 PRV 10 5\n[STATUS]\nV Open",
    "held closed": "[VALVES]\nV X D 100 PRV 45 5\n[STATUS]\nV Closed",
    "timed setting": "[VALVES]\nV X D 100 PRV 42 0\n[CONTROLS]\nLINK V 47 AT TIME 1\nLINK V OPEN AT TIME 2\n"
    + _TWO_HOURS,
    "timed pipe": "[PIPES]\nV X D 10 100 {k}\n[CONTROLS]\nLINK V CLOSED AT TIME 1.5\n" + _TWO_HOURS,
    "tank": _TANK.format(bottom=50, level=3, ends="T E"),
    "empty tank": _TANK.format(bottom=53, level=1, ends="T E"),
    "full tank": _TANK.format(bottom=49, level=5, ends="E T"),
    "level controls": _TANK.format(bottom=50, level=3, ends="T E")
    + "[RESERVOIRS]\nS 20\n[PUMPS]\nU1 S F POWER 2\nU2 S B POWER 1\n[STATUS]\nU2 Closed\n"
    "[CONTROLS]\nLINK U1 CLOSED IF NODE T ABOVE 2\nLINK U2 OPEN IF NODE T BELOW 4",
    "inflow": "[JUNCTIONS]\nN 0 -3\n[PIPES]\nN0 N F 100 100 {k}\n[VALVES]\nV X D 100 PRV 42 0",
}
SIZED = ["RA", "AB", "BC", "DE", "EF"]


def steady_text(seed, feature, extra=""):
    r, is_darcy = random.Random(seed), seed % 2
    junctions = "".join(f"{name} {r.uniform(0, 4):.2f} {r.uniform(1, 4):.2f}\n" for name in "ABCDEFX")
    pipes = "".join(
        f"{name} {name[0]} {name[1]} {r.randint(200, 700)} {80 if name == 'CF' else 150} {{k}}\n"
        for name in [*SIZED, "AC", "DF", "BX", "CF"]
    )
    text = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 60\n[PIPES]\n{pipes}{FEATURES[feature]}\n{extra}\n"
    text += f"[OPTIONS]\nUnits LPS\nHeadloss {'D-W' if is_darcy else 'H-W'}\n"
    # EPANET wants junctions before sources, and nodes before links.
    order = ["JUNC", "RESE", "TANK", "PIPE"]
    sections = sorted(text.split("[")[1:], key=lambda part: order.index(part[:4]) if part[:4] in order else len(order))
    return "".join(f"[{part}" for part in sections).replace("{k}", "0.1" if is_darcy else "120")


def steady_problem(folder, seed, feature, extra=""):
    (folder / "network.inp").write_text(steady_text(seed, feature, extra))
    (folder / "pipes.csv").write_text("diameter_mm,cost_per_m\n80,20\n125,35\n200,70\n")
    (folder / "problem.toml").write_text(
        f'network = "network.inp"\ncatalogue = "pipes.csv"\n[limits]\nmin_pressure_m = 33\n[pipes]\nsize = {SIZED}\n'
    )
    return wdnopt.load_problem(folder / "problem.toml")


def reinforcement_problem(folder, seed):
    """Four optional twins beside pipes that are too weak for the demand."""
    twins = [f"{name}2" for name in ("RA", "AB", "AC", "DE")]
    pipes = "".join(f"{name} {name[0]} {name[1]} {400 + 70 * at} 100 {{k}}\n" for at, name in enumerate(twins))
    steady_problem(folder, seed, "reducing in series", f"[PIPES]\n{pipes}[OPTIONS]\nDemand Multiplier 2")
    (folder / "problem.toml").write_text(
        'network = "network.inp"\ncatalogue = "pipes.csv"\n[limits]\nmin_pressure_m = 33\nmax_velocity_m_s = 1.5\n'
        f"[pipes]\nsize = {twins}\noptional = {twins}\n"
    )
    return wdnopt.load_problem(folder / "problem.toml")
