"""Seeded tiny pumped schemes, and their least life cost by enumeration, with only the EPANET toolkit.

    R --U--> A --P1-- B --P2-- C --P4-- D
             +------P3--------+ (and by kind: a second source, a tank or a booster)

The oracle writes a file for each pump, and meters the energy itself.
"""

import itertools
import random
from functools import cached_property
from typing import NamedTuple

from oracles import en
from renewal_networks import Row, opened

import wdnopt

SIZED = ("P1", "P2", "P3", "P4")
SIZES = [Row(80, 20.0, 130), Row(125, 34.0, 130), Row(200, 70.0, 130)]
YEARS, RATE, PRICE = 20, 0.05, 0.25
TARIFF = (0.6, 1.5, 1.0)
_DAY = "[TIMES]\nDuration 24\nHydraulic Timestep 8\nPattern Timestep 8\nReport Timestep 8"
_HOURS = "[TIMES]\nDuration 24\nHydraulic Timestep 1\nPattern Timestep 8"
_SPRING = "[RESERVOIRS]\nS 43\n[PIPES]\nSP S C 900 80 130"
_TANK = "[TANKS]\nT 40 2 0.2 4 14 0\n[PIPES]\nTP T C 150 150 130"
_BOOSTER = "[JUNCTIONS]\nE 45 2 day\n[PUMPS]\nV D E HEAD booster\n[CURVES]\nbooster 2.5 30"
KINDS = {
    "fed": "",  # the pump's flow is known
    "fed by day": _DAY,
    "shared": _SPRING,  # its flow depends on the pipes
    "shared by day": f"{_SPRING}\n{_DAY}",
    "boosted": f"{_SPRING}\n{_BOOSTER}",
    "valve": f"{_SPRING}\n[JUNCTIONS]\nE 0 2\n[VALVES]\nW D E 100 PRV 25",
    "tank": f"{_TANK}\n{_HOURS}",
    "switched": f"{_TANK}\n{_HOURS}\n[CONTROLS]\nLINK U OPEN IF NODE T BELOW 2.4\nLINK U CLOSED IF NODE T ABOVE 3.2",
}


class PumpRow(NamedTuple):
    name: str
    cost: float
    flow_l_s: float | None = None
    head_m: float | None = None
    efficiency_percent: float | None = None
    head_curve: str | None = None


class Station:
    """The pump in the ground is a free row, with a tabulated curve and an efficiency curve."""

    def __init__(self, folder, kind, seed, has_tariff=False, chooses=True, fire_l_s=0):
        draw = random.Random(f"{kind} {seed}").uniform
        self.kind, self._folder, self._has_tariff, self._fire_l_s = kind, folder, has_tariff, fire_l_s
        self.length_m = {pipe: round(draw(300, 1200)) for pipe in SIZED}
        ends = dict(zip(SIZED, ("A B", "B C", "A C", "C D"), strict=True))
        junctions = [f"{name} {draw(5, 18):.1f} {draw(2, 4):.1f} day" for name in "ABCD"]
        pipes = [f"{pipe} {ends[pipe]} {self.length_m[pipe]} 200 130" for pipe in SIZED]
        self._lines = [
            *("[JUNCTIONS]", *junctions, "[RESERVOIRS]\nR 0", "[PIPES]", *pipes, "{pump}", KINDS[kind]),
            "[CURVES]\nown 0 66\nown 10 58\nown 20 42\nown 30 15\nworn 0 0\nworn 8 48\nworn 16 62\nworn 30 40",
            f"[PATTERNS]\nday 0.7 1.3 1\ntariff {' '.join(map(str, TARIFF))}",
            f"[ENERGY]\nGlobal Efficiency 70\nGlobal Price {PRICE}\nGlobal Pattern tariff\n[OPTIONS]\nUnits LPS",
        ]
        self.rows = [PumpRow("own", 0, head_curve="own")]
        for flow_l_s, head_m in ((13, 40), (18, 47), (10, 60)) if chooses else ():
            figures = draw(0.9, 1.1) * flow_l_s, draw(0.95, 1.1) * head_m, draw(60, 80)
            self.rows.append(
                PumpRow(f"{flow_l_s}-{head_m}", round(draw(8000, 40_000)), *(round(x, 1) for x in figures))
            )
        self._chooses = chooses
        self.path = self._file_with(self.rows[0])

    def _file_with(self, row):
        pump = "[PUMPS]\nU R A HEAD own\n[ENERGY]\nPump U Efficiency worn"
        if row.head_curve is None:
            curves = f"h {row.flow_l_s} {row.head_m}\ne {row.flow_l_s} {row.efficiency_percent}"
            pump = f"[PUMPS]\nU R A HEAD h\n[CURVES]\n{curves}\n[ENERGY]\nPump U Efficiency e"
        path = self._folder / f"{row.name}.inp"
        path.write_text("\n".join(self._lines).replace("{pump}", pump))
        return path

    @cached_property
    def problem(self):
        catalogue = [{key: value for key, value in row._asdict().items() if value is not None} for row in self.rows]
        fires = [{"hydrants": ["B", "D"], "flow_l_s": self._fire_l_s, "limits": {"min_pressure_m": 5}}]
        return wdnopt.sizing_problem(
            self.path,
            [row[:3] for row in SIZES],
            min_pressure_m=15,
            size=SIZED,
            tanks={"recover": True} if "TANKS" in KINDS[self.kind] else None,
            fire_flow=fires if self._fire_l_s else [],
            energy={"years": YEARS, "discount_rate": RATE} | ({} if self._has_tariff else {"price_per_kwh": PRICE}),
            pumps=[{"pump": "U", "catalogue": catalogue}] if self._chooses else [],
        )

    def life_cost(self, sizes, row):
        """None where the design breaks a limit."""
        path = self._file_with(row)
        design = {pipe: ("build", size) for pipe, size in zip(SIZED, sizes, strict=True)}
        steps = []
        with opened(path, design) as model:
            pumps = [link for name, link in model.links.items() if name in ("U", "V")]
            for time_s in model.periods():
                if model.reading().pressure_m < 15 - 1e-3:
                    return None
                level_m = en.getnodevalue(model.project, model.nodes["T"], en.PRESSURE) if "T" in model.nodes else 2
                price = PRICE * (TARIFF[time_s // 28_800 % 3] if self._has_tariff else 1)
                steps.append((time_s, price * sum(en.getlinkvalue(model.project, link, en.ENERGY) for link in pumps)))
        if level_m < 2 - 1e-3 or not all(self._serves_fire(path, design, node) for node in "BD" if self._fire_l_s):
            return None
        spent = sum((later - time_s) * rate for (time_s, rate), (later, _) in itertools.pairwise(steps))
        an_hour = spent / steps[-1][0] if len(steps) > 1 else steps[0][1]
        of_energy = 8760 * an_hour * (1 - (1 + RATE) ** -YEARS) / RATE
        return of_energy + row.cost + sum(size.cost_per_m * self.length_m[pipe] for pipe, (_, size) in design.items())

    def _serves_fire(self, path, design, node):
        with opened(path, design) as model:
            model.load({"extra_demand_l_s": {node: self._fire_l_s}})
            model.solve()
            return model.reading().pressure_m >= 5 - 1e-3

    @cached_property
    def costs(self):
        """By design that passes: the place of each pipe's size, and the name of its pump."""
        every = itertools.product(itertools.product(range(len(SIZES)), repeat=len(SIZED)), self.rows)
        found = {(sizes, row.name): self.life_cost([SIZES[at] for at in sizes], row) for sizes, row in every}
        return {design: cost for design, cost in found.items() if cost is not None}

    @property
    def optimum(self):
        return min(self.costs.values())

    def design(self, sizes, name):
        """As wdnopt numbers it."""
        pumps = [[row.name for row in choice.options].index(name) for choice in self.problem.pumps]
        return [*sizes, *pumps]
