"""Seeded tiny networks in which a tank's level switches a pump, and an oracle for them that has only the toolkit."""

import itertools
import math
import random

from oracles import en
from renewal_networks import Row, opened

import wdnopt

SIZES = [(80, 20.0, 130), (125, 34.0, 130), (200, 70.0, 130)]
SIZED = ["P1", "P2", "P3"]
LEAST_LEVEL_M, GREATEST_LEVEL_M = 0.7, 5.3
CONTROLS = "[CONTROLS]\nLINK U OPEN IF NODE T BELOW 2\nLINK U CLOSED IF NODE T ABOVE 4"


class Village:
    """Pump U fills the small tank T through A. How often U starts depends on the ways to the large tank S."""

    def __init__(self, folder, seed=0, hours=24, level=3.1, more=CONTROLS):
        draw = random.Random(seed).uniform
        self.length_m = {pipe: round(draw(300, 900)) for pipe in SIZED}
        ends = dict(zip(SIZED, ["A B", "B C", "A C"], strict=True))
        pipes = [f"{pipe} {ends[pipe]} {self.length_m[pipe]} 200 130" for pipe in SIZED]
        junctions = [f"{name} {draw(5, 15):.1f} {draw(2, 5):.1f} day" for name in "ABC"]
        self.path = folder / "village.inp"
        lines = [
            *("[JUNCTIONS]", *junctions, "[RESERVOIRS]\nR 10"),
            f"[TANKS]\nT 40.1 {level} {LEAST_LEVEL_M} {GREATEST_LEVEL_M} 4 0\nS 40.1 3 0 6 12 0",
            *("[PIPES]", *pipes, "TP T A 100 200 130\nSP S C 100 200 130"),
            "[PUMPS]\nU R A HEAD c\n[CURVES]\nc 16 34\n[PATTERNS]\nday 0.6 1.3 1.1 1",
            f"[TIMES]\nDuration {hours}\nHydraulic Timestep 0:30\nPattern Timestep 6\n[OPTIONS]\nUnits LPS",
            more,
        ]
        self.path.write_text("\n".join(lines))

    def problem(self, min_pressure_m=10, **keys):
        rows = [dict(zip(("diameter_mm", "cost_per_m", "roughness"), row, strict=True)) for row in SIZES]
        return wdnopt.sizing_problem(self.path, rows, min_pressure_m=min_pressure_m, size=SIZED, **keys)

    def opened(self, design):
        return opened(self.path, {pipe: ("build", Row(*SIZES[at])) for pipe, at in zip(SIZED, design, strict=True)})

    def cost(self, design):
        return math.fsum(SIZES[at][1] * self.length_m[pipe] for pipe, at in zip(SIZED, design, strict=True))

    def designs(self):
        """All of them, the cheapest first."""
        return sorted(itertools.product(range(len(SIZES)), repeat=len(SIZED)), key=self.cost)

    def most_starts(self, design):
        """In any 24 hours."""
        with self.opened(design) as model:
            runs = [(time, en.getlinkvalue(model.project, model.links["U"], en.FLOW) > 0) for time in model.periods()]
        starts = [time for (_, ran), (time, is_running) in itertools.pairwise(runs) if is_running and not ran]
        return max((sum(first <= time < first + 86_400 for time in starts) for first in starts), default=0)

    def least_pressure_m(self, design):
        with self.opened(design) as model:
            return min(model.reading().pressure_m for _ in model.periods())

    def pressure_in_case_m(self, design, hours, levels_m, **case):
        """The least, in a run of its own."""
        with self.opened(design) as model:
            next(time for time in model.periods() if time >= 3600 * hours)
            for tank, level_m in levels_m.items():
                en.setnodevalue(model.project, model.nodes[tank], en.TANKLEVEL, level_m)
            model.load(case)
            model.solve()
            return model.reading().pressure_m
