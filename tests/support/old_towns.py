"""Seeded small towns of old pipes with a fire at each street's end, and their failures by the EPANET toolkit alone."""

import random

from oracles import en
from renewal_networks import Row, opened

import wdnopt

NEW_PIPES = [Row(100, 100.0, 130), Row(150, 140.0, 130), Row(200, 200.0, 130)]
FIRE_L_S, FIRE_M, USUAL_M = 14.0, 15.0, 25.0


class OldTown:
    """A ring main of four lengths, fed at one corner. Streets of one to three narrow pipes hang from it."""

    def __init__(self, folder, seed, streets=6, **keys):
        rng = random.Random(seed)
        junctions = [f"M{at} 0 2" for at in range(4)]
        pipes = ["F R M0 100 300 120", *(f"R{at} M{at} M{(at + 1) % 4} 500 125 100" for at in range(4))]
        self.hydrants = []
        for street in range(streets):
            last = f"S{street}-0"
            junctions.append(f"{last} 0 0")
            pipes.append(f"C{street} M{rng.randrange(4)} {last} 5 200 120")  # so that streets share no node
            for length in range(1, rng.randint(2, 4)):
                junctions.append(f"S{street}-{length} {rng.uniform(0, 12):.1f} {rng.uniform(0.2, 1):.2f}")
                pipes.append(f"P{street}-{length} {last} S{street}-{length} {rng.randrange(100, 400)} 80 90")
                self.hydrants.append(last := f"S{street}-{length}")
        self.path = folder / "town.inp"
        sections = ["[JUNCTIONS]", *junctions, "[RESERVOIRS]\nR 48\n[PIPES]", *pipes, "[OPTIONS]\nUnits LPS\n"]
        self.path.write_text("\n".join(sections))
        rows = [row[:3] for row in NEW_PIPES]
        self.keys = {
            "min_pressure_m": USUAL_M,
            "existing": [{"pipes": "all", "replace": rows, "duplicate": rows}],
            "fire_flow": [{"hydrants": self.hydrants, "flow_l_s": FIRE_L_S, "limits": {"min_pressure_m": FIRE_M}}],
        } | keys
        self.problem = wdnopt.sizing_problem(self.path, **self.keys)

    def failures(self, path=None, design=None, growth=1.0, fire_l_s=FIRE_L_S):
        """By hydrant the worst shortfall in its fire, and by ("usual", node) that of the ordinary period."""
        found = {}
        for hydrant in (None, *self.hydrants):
            with opened(path or self.path, design or {}) as model:
                model.load({"demand_factor": growth, "extra_demand_l_s": {hydrant: fire_l_s} if hydrant else {}})
                model.solve()
                pressure_m = {
                    name: en.getnodevalue(model.project, at, en.PRESSURE) for name, at in model.junctions.items()
                }
            if hydrant:
                found[hydrant] = FIRE_M - min(pressure_m.values())
            else:
                found |= {("usual", name): USUAL_M - own for name, own in pressure_m.items()}
        return {key: short_m for key, short_m in found.items() if short_m > 9e-4}


def design_of(result, pipes):
    """These pipes' treatments, as the oracle takes them."""
    rows = {row.diameter_mm: row for row in NEW_PIPES}
    return {pipe: (own["action"], rows[own["diameter_mm"]]) for pipe, own in result.treatments.items() if pipe in pipes}


def planned(town):
    return wdnopt.size(town.problem, method="search", workers=1, max_evaluations=3000, seed=1)
