"""Seeded tiny schemes under the rules of building, and their optimum by enumeration, with only the EPANET toolkit.

    R --M-- A --E1-- B --E2-- C --E4-- D --S1-- F --S2-- G --S3-- H
            +-------E3--------+        |                 +--K1--- I
                                       +--K2-- L

The ground falls towards the dead end. M, K1 and K2 are kept. E1 to E4 are existing and S1 to S3 are sized, unless no
rule concerns them. A design is {pipe: (action, Row or None)}, as in `renewal_networks`.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
from oracles import en
from renewal_networks import opened

import wdnopt

ON_SIZED = ("ratings", "taper", "max_sizes", "one_size_between_branches")
ON_EXISTING = ("cost_per_site", "must_treat", "same_size")
RULES = ON_SIZED + ON_EXISTING
ENDS = {
    "M": "RA",
    "E1": "AB",
    "E2": "BC",
    "E3": "AC",
    "E4": "CD",
    "S1": "DF",
    "S2": "FG",
    "S3": "GH",
    "K1": "GI",
    "K2": "DL",
}
ELEVATION_M = {"A": 70, "B": 66, "C": 62, "D": 55, "L": 55, "F": 45, "G": 38, "I": 38, "H": 36}


class Row(NamedTuple):
    diameter_mm: float
    cost_per_m: float
    roughness: float
    name: str
    outer_diameter_mm: float
    rating_m: float


class Scheme:
    def __init__(self, folder, seed, rules, is_static=True):
        self.rules, self._is_static = rules, is_static and "ratings" in rules
        self._rng = rng = np.random.default_rng([seed, 26])
        self.length_m = {pipe: int(rng.choice([60, 250, 700]) * rng.uniform(0.8, 1.2)) for pipe in ENDS}
        self.path = folder / "scheme.inp"
        junctions = (
            f"{node} {height + rng.uniform(-3, 3):.2f} {rng.uniform(0.3, 1.6):.2f}"
            for node, height in ELEVATION_M.items()
        )
        bore_mm = {"M": 200, "E": 75, "S": 90, "K": 90}
        pipes = (f"{pipe} {' '.join(ends)} {self.length_m[pipe]} {bore_mm[pipe[0]]} 100" for pipe, ends in ENDS.items())
        sections = ["[RESERVOIRS]", "R 100", "[JUNCTIONS]", *junctions, "[PIPES]", *pipes, "[OPTIONS]", "UNITS LPS"]
        self.path.write_text("\n".join(sections))
        self.site_cost = 6000 * ("cost_per_site" in rules)
        self.choices, self.keys = {}, {"size": [], "keep": ["M", "K1", "K2"], "existing": []}
        if set(rules) & set(ON_SIZED):
            self._offer_sizes()
        if set(rules) & set(ON_EXISTING):
            self._offer_treatments()
        # Each junction needs a little less than it gets in one design that keeps every rule.
        shuffled = (self._designs[at] for at in rng.permutation(len(self._designs)))
        reference = next(design for design in shuffled if self._pressures_hold(design, {}))
        pressures_m = self._pressures_m(reference)
        self.least_m = {node: round(pressures_m[node] - rng.uniform(0.3, 4), 2) for node in ELEVATION_M}
        (folder / "nodes.csv").write_text(
            "node,min_pressure_m\n" + "\n".join(f"{n},{p}" for n, p in self.least_m.items())
        )

    def _rows(self, outer_diameters_mm):
        classes = (("light", 0.92, 1.0, 61.18), ("heavy", 0.87, 1.3, 101.97))[: 1 + ("ratings" in self.rules)]
        return [
            Row(
                round(outer_mm * bore_share, 1),
                round(price * outer_mm**1.3 * self._rng.uniform(0.045, 0.055), 2),
                140,
                f"{outer_mm} {name}",
                outer_mm,
                rating_m if "ratings" in self.rules else math.inf,
            )
            for outer_mm in outer_diameters_mm
            for name, bore_share, price, rating_m in classes
        ]

    def _offer_sizes(self):
        rows = self._rows([50, 63, 75, 90])
        self.keys |= {"size": ["S1", "S2", "S3"], "catalogue": _as_keys(rows)}
        self.choices |= {pipe: [("build", row) for row in rows] for pipe in self.keys["size"]}

    def _offer_treatments(self):
        is_alone = not set(self.rules) & set(ON_SIZED)
        replace, duplicate = self._rows([90, 125] if is_alone else [90]), self._rows([63])
        lined = Row(75, round(self._rng.uniform(4, 9), 2), 130, "lining", 75, math.inf)
        offers = {"replace": replace, "duplicate": duplicate} | ({"clean": [lined]} if is_alone else {})
        for pipes, flag in ((["E1", "E2"], ""), (["E3", "E4"], "same_size")):
            rule = {"pipes": pipes} | {action: _as_keys(rows) for action, rows in offers.items()}
            rule |= {"same_size": flag in self.rules, "must_treat": "must_treat" in self.rules and not flag}
            self.keys["existing"].append(rule)
            treatments = [(action, row) for action, rows in offers.items() for row in rows]
            self.choices |= dict.fromkeys(pipes, [("leave", None)] * (not rule["must_treat"]) + treatments)

    @cached_property
    def problem(self):
        buildable = {rule: True for rule in ("taper", "one_size_between_branches") if rule in self.rules}
        buildable |= {"cost_per_site": self.site_cost} | ({"max_sizes": 2} if "max_sizes" in self.rules else {})
        cases = [{"name": "static", "demand_factor": 0}] * self._is_static
        nodes = self.path.with_name("nodes.csv")
        return wdnopt.sizing_problem(
            self.path, min_pressure_m=0, nodes=nodes, load_cases=cases, buildable=buildable, **self.keys
        )

    def keeps_the_rules(self, design):
        alike = [("S1", "S2"), ("E1", "E2")] * ("one_size_between_branches" in self.rules)
        alike += [("E3", "E4")] * ("same_size" in self.rules)
        laid_mm = {pipe: row.outer_diameter_mm for pipe, (action, row) in design.items() if row and action != "clean"}
        return (
            all(design.get(one) == design.get(other) for one, other in alike)
            and ("taper" not in self.rules or laid_mm["S1"] >= laid_mm["S2"] >= laid_mm["S3"])
            and ("max_sizes" not in self.rules or len(set(laid_mm.values())) <= 2)
        )

    def cost(self, design):
        works = nx.Graph([tuple(ENDS[pipe]) for pipe, (action, row) in design.items() if row and action != "build"])
        of_pipes = sum(row.cost_per_m * self.length_m[pipe] for pipe, (_, row) in design.items() if row)
        return of_pipes + self.site_cost * nx.number_connected_components(works)

    @cached_property
    def _designs(self):
        """Those that keep the rules, by rising cost."""
        every = (dict(zip(self.choices, own, strict=True)) for own in itertools.product(*self.choices.values()))
        return sorted(filter(self.keeps_the_rules, every), key=self.cost)

    def _pressures_m(self, design, demand_factor=1):
        with opened(self.path, design) as model:
            model.load({"demand_factor": demand_factor})
            model.solve()
            return {name: en.getnodevalue(model.project, node, en.PRESSURE) for name, node in model.nodes.items()}

    def _pressures_hold(self, design, least_m):
        laid = {pipe: row for pipe, (_, row) in design.items() if row}
        for factor in (2e-3, 1) if self._is_static else (1,):
            pressure_m = self._pressures_m(design, factor)
            if any(pressure_m[node] < least_m[node] - 1e-3 for node in least_m) or any(
                pressure_m[node] > row.rating_m + 1e-3 for pipe, row in laid.items() for node in ENDS[pipe]
            ):
                return False
        return True

    @cached_property
    def optimum(self):
        return next(self.cost(design) for design in self._designs if self._pressures_hold(design, self.least_m))


def _as_keys(rows):
    return [{key: value for key, value in row._asdict().items() if value != math.inf} for row in rows]
