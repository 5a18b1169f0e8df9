"""Seeded random networks, and an oracle that knows nothing of wdnopt but the EPANET toolkit."""

import itertools
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from oracles import en

import wdnopt

EXAMPLES = Path(__file__).parents[2] / "examples"
STORED = Path(__file__).parents[1] / "stored" / "format-1"
TWO_LOOP = EXAMPLES / "two-loop"
SHARED = Path(__file__).parents[3] / "shared"
PUMPS = {
    "three points": ("HEAD c", "c 0 45\nc 20 38\nc 40 20"),
    "one point": ("HEAD c SPEED 1.1", "c 25 30"),
    "table": ("HEAD c", "c 0 46\nc 10 43\nc 25 35\nc 60 5"),
    "power": ("POWER 4", ""),
}


@dataclass
class Case:
    path: Path
    catalogue: list
    keys: dict

    def problem(self):
        return wdnopt.sizing_problem(self.path, self.catalogue, **self.keys)


def random_case(folder, seed, junctions=4, loops=2, sized=6, sizes=3, extras=False):
    """Each trait (sources, law, pump, periods, check valve, optional pipes, limits) is drawn at random."""
    rng = np.random.default_rng(seed)
    darcy, two_sources, periods = rng.random() < 0.4, rng.random() < 0.4, int(rng.choice([1, 1, 3]))
    pump = rng.choice(list(PUMPS)) if rng.random() < 0.35 else None
    two_sources &= pump != "power"
    edges = [(f"J{rng.integers(max(i - 3, 0), i)}", f"J{i}") for i in range(1, junctions)]
    edges += [tuple(f"J{i}" for i in rng.choice(junctions, 2, replace=False)) for _ in range(loops)]
    edges += [("R1", f"J{junctions - 1}")] * two_sources + [("R0", "J0")] * (pump is None)
    chords = [f"P{i}" for i in range(junctions - 1, junctions - 1 + loops)]
    check_valve = chords[0] if loops and rng.random() < 0.25 else None
    roughness, scale = (0.1 if darcy else 120), 4 / junctions
    lines = ["[JUNCTIONS]"]
    for i in range(junctions):
        demand = rng.uniform(1, 9) * scale * (i == 1 or rng.random() < 0.85)
        lines.append(f"J{i} {rng.uniform(0, 12):.2f} {demand:.3f} p{i % 2}")
    lines += ["[RESERVOIRS]", f"R0 {15 if pump else 50}", *[f"R1 {rng.uniform(42, 52):.1f} h"] * two_sources, "[PIPES]"]
    for i, (u, v) in enumerate(edges):
        minor, status = rng.choice([0, 0, 5]), "CV" if f"P{i}" == check_valve else "Open"
        lines.append(f"P{i} {u} {v} {rng.uniform(200, 900) * scale**0.5:.0f} 125 {roughness} {minor} {status}")
    if pump:
        lines += ["[PUMPS]", *(f"U{i} R0 J0 {PUMPS[pump][0]}" for i in range(rng.integers(1, 3)))]
        lines += ["[CURVES]", PUMPS[pump][1]]
    lines += ["[PATTERNS]", "p0 1 0.4 1.3", "p1 1 1.4 0.3", "h 1 0.97 1.02", "[TIMES]", f"Duration {periods - 1}"]
    lines += ["[OPTIONS]", "Units LPS", f"Headloss {'D-W' if darcy else 'H-W'}", "[END]"]
    path = Path(folder) / f"random-{seed}.inp"
    path.write_text("\n".join(lines))

    diameters = [*np.sort(rng.choice([50, 65, 80, 100, 125, 150], sizes - 1, replace=False)).tolist(), 200]
    catalogue = [(d, round(d**1.3 * rng.uniform(0.08, 0.12), 2), roughness * rng.choice([1, 1.1])) for d in diameters]
    size = sorted(rng.choice([f"P{i}" for i in range(len(edges))], min(sized, len(edges)), replace=False).tolist())
    keys = {"min_pressure_m": float(rng.choice([15, 25, 32, 37])), "size": size}
    keys["optional"] = [pipe for pipe in size if pipe in chords and pipe != check_valve and rng.random() < 0.4]
    if rng.random() < 0.4:
        keys["max_velocity_m_s"] = float(rng.uniform(0.7, 2))
    if rng.random() < 0.25:
        keys["max_pressure_m"] = float(rng.uniform(44, 52))
    if rng.random() < 0.3:
        keys["pressure_at"] = "consumers"
    if extras:
        grouped = [pipe for pipe in size if pipe not in keys["optional"]]
        keys["groups"] = [
            {"pipes": grouped[:2], "same_size": True},
            {"pipes": grouped[2:3], "catalogue": catalogue[1:]},
        ]
        fire = {"name": "fire", "time": periods - 1, "extra_demand_l_s": {"J1": 12}, "limits": {"min_pressure_m": 12}}
        keys["load_cases"] = [fire]
    return Case(path, catalogue, keys)


class Oracle:
    """Simulates designs of a Case, given as {pipe: (diameter, price, roughness) or None}."""

    def __init__(self, case):
        self.case, self.project = case, en.createproject()
        en.open(self.project, str(case.path), os.devnull, "")
        en.setoption(self.project, en.ACCURACY, 1e-7)
        en.setoption(self.project, en.TRIALS, 500)
        en.addpattern(self.project, "flat")
        self.nodes = range(1, en.getcount(self.project, en.NODECOUNT) + 1)
        self.links = range(1, en.getcount(self.project, en.LINKCOUNT) + 1)
        self.junctions = [i for i in self.nodes if en.getnodetype(self.project, i) == en.JUNCTION]
        self.pipes = [i for i in self.links if en.getlinktype(self.project, i) <= en.PIPE]
        everywhere = case.keys.get("pressure_at") != "consumers"
        self.limited = [i for i in self.junctions if everywhere or en.getbasedemand(self.project, i, 1)]
        for node in self.junctions:
            en.adddemand(self.project, node, 0, "flat", "")
        for link in self.links:  # EPANET 2.3.5 turns a pump's kW into horsepower twice
            if en.getlinktype(self.project, link) == en.PUMP and en.getpumptype(self.project, link) == en.CONST_HP:
                power = en.getlinkvalue(self.project, link, en.PUMP_POWER)
                en.setlinkvalue(self.project, link, en.PUMP_POWER, 0.7457 * power)
        en.openH(self.project)

    def apply(self, design):
        cost = 0.0
        for pipe, size in design.items():
            link = en.getlinkindex(self.project, pipe)
            if pipe in self.case.keys["optional"]:
                en.setlinkvalue(self.project, link, en.INITSTATUS, int(size is not None))
            if size:
                en.setlinkvalue(self.project, link, en.DIAMETER, size[0])
                en.setlinkvalue(self.project, link, en.ROUGHNESS, size[2])
                cost += size[1] * en.getlinkvalue(self.project, link, en.LENGTH)
        return cost

    def periods(self):
        en.initH(self.project, en.INITFLOW)
        while True:
            with warnings.catch_warnings(action="ignore"):
                yield en.runH(self.project)
            if en.nextH(self.project) <= 0:
                return

    def heads(self):
        return [en.getnodevalue(self.project, i, en.HEAD) for i in self.nodes]

    def _margin_now(self, least):
        if en.getstatistic(self.project, en.RELATIVEERROR) > 1e-3:
            return -np.inf
        keys, heads = self.case.keys, self.heads()
        pressure = {i: heads[i - 1] - en.getnodevalue(self.project, i, en.ELEVATION) for i in self.junctions}
        fastest = max(en.getlinkvalue(self.project, i, en.VELOCITY) for i in self.pipes)
        return min(
            min(pressure[i] for i in self.limited) - least,
            keys.get("max_pressure_m", np.inf) - max(pressure.values()),
            keys.get("max_velocity_m_s", np.inf) - fastest,
        )

    def margin(self):
        margin = min(self._margin_now(self.case.keys["min_pressure_m"]) for _ in self.periods())
        for case in self.case.keys.get("load_cases", []) if margin > -1 else []:
            ((node, flow),) = case["extra_demand_l_s"].items()
            en.setbasedemand(self.project, en.getnodeindex(self.project, node), 2, flow)
            least = case["limits"]["min_pressure_m"]
            margin = min(margin, *(self._margin_now(least) for time in self.periods() if time == 3600 * case["time"]))
            en.setbasedemand(self.project, en.getnodeindex(self.project, node), 2, 0)
        return margin

    def designs(self):
        keys = self.case.keys
        choices = {pipe: [None] * (pipe in keys["optional"]) + self.case.catalogue for pipe in keys["size"]}
        for group in keys.get("groups", []):
            choices |= dict.fromkeys(group["pipes"], group.get("catalogue", self.case.catalogue))
        shared = [group["pipes"] for group in keys.get("groups", []) if group.get("same_size")]
        for sizes in itertools.product(*choices.values()):
            design = dict(zip(choices, sizes, strict=True))
            if all(len({design[pipe] for pipe in pipes}) == 1 for pipes in shared):
                yield design

    def optimum(self, tolerance=1e-3):
        """The least cost of all designs within the tolerance; infinite if there is none."""
        for cost, design in sorted(
            ((self.apply(design), design) for design in self.designs()), key=lambda pair: pair[0]
        ):
            self.apply(design)
            if self.margin() >= -tolerance:
                return cost
        return np.inf


def oracle_design(case, problem, design):
    by_diameter = {size[0]: size for size in case.catalogue}
    return {pipe: by_diameter.get(round(diameter)) for pipe, diameter in problem.diameters_mm(design).items()}
