"""Seeded tiny studies under design rules, and an oracle for them that knows nothing of wdnopt but the EPANET toolkit.

The oracle opens the file anew for each design and each load case. It adds real twins, scales each demand, deletes the
controls of a closed link and draws each hydrant itself. A design is {pipe: (action, Row or None)}.
"""

import itertools
import math
import os
import warnings
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
from networks import random_case
from oracles import en

import wdnopt

RULES = ("fire", "existing", "head loss", "row limits", "materials", "factor", "closure", "peak")
# What a utility's model may have besides. The tree does not cover these.
EXTRAS = {
    "tank": "[TANKS]\nT 41 3 1 5 6 0\n[PIPES]\nTP T J1 600 80 {roughness}",
    "level control": "[TANKS]\nT 41 3 1 5 6 0\n[PIPES]\nTP T J1 600 80 {roughness}\n"
    "[CONTROLS]\nLINK TP CLOSED IF NODE T BELOW 2.7",
    "time control": "[PIPES]\nX R0 J2 1500 80 {roughness} 0 Closed\n[CONTROLS]\nLINK X OPEN AT TIME 0",
    "pressure control": "[RESERVOIRS]\nQ 47\n[PIPES]\nX Q J2 900 80 {roughness} 0 Closed\n"
    "[CONTROLS]\nLINK X OPEN IF NODE J2 BELOW 34",
    "valve": "[JUNCTIONS]\nV0 3 0.5\n[PIPES]\nVP J0 V0 300 100 {roughness}\n[VALVES]\nX V0 J3 100 PRV 33",
}


class Row(NamedTuple):
    diameter_mm: float
    cost_per_m: float
    roughness: float
    name: str = ""
    max_velocity_m_s: float = math.inf
    max_head_loss_m_km: float = math.inf


class Reading(NamedTuple):
    """The extremes of one solved state. The last two are by pipe."""

    pressure_m: float
    velocity_m_s: dict
    head_loss_m_km: dict

    def margin(self, limits, rows):
        margins = [self.pressure_m - limits["min_pressure_m"]]
        for key, values in (("max_velocity_m_s", self.velocity_m_s), ("max_head_loss_m_km", self.head_loss_m_km)):
            margins.append(limits.get(key, math.inf) - max(values.values()))
            margins += [getattr(row, key) - values[pipe] for pipe, row in rows.items()]
        return min(margins)


class Model:
    """A network with a design, open in EPANET."""

    def __init__(self, path, design):
        self.project = project = en.createproject()
        en.open(project, str(path), os.devnull, "")
        for option, value in ((en.ACCURACY, 1e-7), (en.TRIALS, 500), (en.UNBALANCED, 0)):
            en.setoption(project, option, value)
        is_us, is_darcy = en.getflowunits(project) == en.GPM, en.getoption(project, en.HEADLOSSFORM) == en.DW
        self.m, self._mm, self._l_s = (0.3048, 25.4, 28.317 / 448.831) if is_us else (1, 1, 1)
        self._rough = self.m if is_darcy else 1
        self.rows = {}  # by pipe, the row that it is built from
        for pipe, (action, row) in design.items():
            self._treat(pipe, action, row)
        self.links = {en.getlinkid(project, i): i for i in range(1, en.getcount(project, en.LINKCOUNT) + 1)}
        self.nodes = {en.getnodeid(project, i): i for i in range(1, en.getcount(project, en.NODECOUNT) + 1)}
        self.junctions = {name: i for name, i in self.nodes.items() if en.getnodetype(project, i) == en.JUNCTION}
        for link in self.links.values():  # EPANET 2.3.5 turns a pump's kW into horsepower twice
            if not is_us and en.getlinktype(project, link) == en.PUMP and en.getpumptype(project, link) == en.CONST_HP:
                en.setlinkvalue(project, link, en.PUMP_POWER, 0.7457 * en.getlinkvalue(project, link, en.PUMP_POWER))
        en.addpattern(project, "flat")
        en.openH(project)
        en.initH(project, en.INITFLOW)

    def _treat(self, pipe, action, row):
        project, link = self.project, en.getlinkindex(self.project, pipe)
        if action == "duplicate":
            ends, length = en.getlinknodes(project, link), en.getlinkvalue(project, link, en.LENGTH)
            link = en.addlink(project, pipe := f"beside-{pipe}", en.PIPE, *(en.getnodeid(project, end) for end in ends))
            en.setlinkvalue(project, link, en.LENGTH, length)
        if action == "omit":
            en.setlinkvalue(project, link, en.INITSTATUS, 0)
        if row:
            en.setlinkvalue(project, link, en.ROUGHNESS, row.roughness / self._rough)
        if row and action != "clean":
            en.setlinkvalue(project, link, en.DIAMETER, row.diameter_mm / self._mm)
            self.rows[pipe] = row

    def close(self):
        for step in (en.closeH, en.close, en.deleteproject):
            step(self.project)

    def solve(self):
        with warnings.catch_warnings(action="ignore"):
            return en.runH(self.project)

    def periods(self):
        yield self.solve()
        while en.nextH(self.project) > 0:
            yield self.solve()

    def demand(self):
        return sum(en.getnodevalue(self.project, node, en.DEMAND) for node in self.junctions.values())

    def load(self, case):
        project = self.project
        for node in self.junctions.values():
            en.setbasedemand(project, node, 1, en.getbasedemand(project, node, 1) * case.get("demand_factor", 1))
        for name, flow in case.get("extra_demand_l_s", {}).items():
            en.adddemand(project, self.nodes[name], flow / self._l_s, "flat", "")
        for link in (self.links[name] for name in case.get("closed", [])):
            for control in range(en.getcount(project, en.CONTROLCOUNT), 0, -1):
                if en.getcontrol(project, control)[1] == link:
                    en.deletecontrol(project, control)
            en.setlinkvalue(project, link, en.LINKPATTERN, 0)
            en.setlinkvalue(project, link, en.STATUS, 0)

    def reading(self):
        project, velocity, head_loss = self.project, {}, {}
        head = {node: self.m * en.getnodevalue(project, node, en.HEAD) for node in self.nodes.values()}
        for name, link in self.links.items():
            if en.getlinktype(project, link) <= en.PIPE:
                start, end = en.getlinknodes(project, link)
                length_km = self.m * en.getlinkvalue(project, link, en.LENGTH) / 1000
                velocity[name] = self.m * en.getlinkvalue(project, link, en.VELOCITY)
                head_loss[name] = abs(head[start] - head[end]) / length_km * en.getlinkvalue(project, link, en.STATUS)
        pressure = min(head[i] - self.m * en.getnodevalue(project, i, en.ELEVATION) for i in self.junctions.values())
        return Reading(
            pressure if en.getstatistic(project, en.RELATIVEERROR) < 1e-3 else -math.inf, velocity, head_loss
        )


@contextmanager
def opened(path, design):
    model = Model(path, design)
    try:
        yield model
    finally:
        model.close()


def case_reading(path, design, case, time_s):
    with opened(path, design) as model:
        next(time for time in model.periods() if time >= time_s)
        model.load(case)
        model.solve()
        return model.reading()


class Study:
    """A random network under these rules. Its limits lie just beyond what one design needs, so that they bind."""

    def __init__(self, folder, seed, rules=RULES, extra=None):
        self._folder, self._rules, self._rng = Path(folder), rules, np.random.default_rng([seed, 16])
        base = random_case(folder, seed, loops=2, sized=3 if "existing" in rules else 4)
        self.path, self._is_darcy = base.path, "D-W" in base.path.read_text()
        self._rewrite(extra)
        with opened(self.path, {}) as model:
            project = model.project
            self._length_m = {name: model.m * en.getlinkvalue(project, i, en.LENGTH) for name, i in model.links.items()}
            self._ends = {name: tuple(en.getlinknodes(project, i)) for name, i in model.links.items()}
            self._check_valves = [name for name, i in model.links.items() if en.getlinktype(project, i) == en.CVPIPE]
            self._junctions, self._sources = model.junctions, set(model.nodes.values()) - set(model.junctions.values())
            demands = {time: model.demand() for time in model.periods() if time % 3600 == 0}
        self._hours, self._peak_s = len(demands), max(demands, key=lambda time: round(demands[time], 6))
        self.choices, self.keys = {}, {"load_cases": [], "fire_flow": []}
        self._offer(base.keys["size"], base.keys["optional"])
        self._set_limits(self._reference_design())

    def _rewrite(self, extra):
        text, rng = self.path.read_text(), self._rng
        if rng.random() < 0.6:  # without minor losses, a twin merges with its pipe under Hazen-Williams
            text = text.replace(" 5 Open", " 0 Open")
        if "existing" in self._rules:
            text = text.replace(" 125 120 ", " 80 85 ").replace(" 125 0.1 ", " 80 2 ")
        added = EXTRAS[extra].format(roughness=0.1 if self._is_darcy else 120) if extra else ""
        self.path.write_text(text.replace("[END]", f"{added}\n[END]"))
        if rng.random() < 0.25:
            project = en.createproject()
            en.open(project, str(self.path), os.devnull, "")
            en.setflowunits(project, en.GPM)
            en.saveinpfile(project, str(self.path))
            en.close(project)
            en.deleteproject(project)

    def _rows(self, diameters):
        rng, rows = self._rng, []
        for diameter in diameters:
            roughness = 0.1 if self._is_darcy else 120
            rows.append(Row(diameter, round(diameter**1.3 * rng.uniform(0.08, 0.12), 2), roughness))
        if "materials" in self._rules:
            smoother = rows[0].roughness * rng.choice([1, 0.1 if self._is_darcy else 1.25])
            rows = [row._replace(name="iron") for row in rows]
            rows.insert(1, Row(diameters[0], round(rows[0].cost_per_m * rng.uniform(1.05, 1.3), 2), smoother, "PE"))
        if "row limits" in self._rules:
            for place in {0, int(rng.integers(len(rows) - 1))}:
                key, most = ("max_velocity_m_s", 0.9) if rng.random() < 0.5 else ("max_head_loss_m_km", 9)
                rows[place] = rows[place]._replace(**{key: round(most * rng.uniform(0.3, 1), 3)})
        return rows

    def _table(self, name, rows):
        lines = [Row._fields, *(["" if value == math.inf else str(value) for value in row] for row in rows)]
        (path := self._folder / f"{name}.csv").write_text("\n".join(map(",".join, lines)))
        return path

    def _offer(self, pipes, optional):
        rng, existing = self._rng, pipes[1:] if "existing" in self._rules else []
        sized, rows = [pipe for pipe in pipes if pipe not in existing], self._rows([65, 100, 150])
        optional = [pipe for pipe in optional if pipe in sized]
        self.keys |= {"catalogue": self._table("sizes", rows), "size": sized, "optional": optional, "existing": []}
        for pipe in sized:
            self.choices[pipe] = [("omit", None)] * (pipe in optional) + [("build", row) for row in rows]
        for pipe in existing:
            lined = Row(75, round(rng.uniform(5, 25), 2), 0.2 if self._is_darcy else 125)
            offers = {"replace": self._rows([100, 150]), "duplicate": self._rows([65, 125]), "clean": [lined]}
            if pipe in self._check_valves or rng.random() < 0.15:
                del offers["duplicate"]
            elif rng.random() < 0.4:
                del offers[rng.choice(["replace", "clean"])]
            self.choices[pipe] = [("leave", None), *((action, row) for action in offers for row in offers[action])]
            offers.get("clean", []).append(lined._replace(diameter_mm=95, cost_per_m=1))  # cheap, but not the nearest
            tables = {action: self._table(f"{action}-{pipe}", rows) for action, rows in offers.items()}
            self.keys["existing"].append({"pipes": [pipe], **tables})

    def _reference_design(self):
        """Of a few random designs, one that meets its rows' limits, with as much pressure as may be."""

        def merit(design):
            with opened(self.path, design) as model:
                readings = [model.reading() for _ in model.periods()]
                holds = all(reading.margin({"min_pressure_m": -1e3}, model.rows) >= 0 for reading in readings)
                return holds, min(reading.pressure_m for reading in readings)

        return max((self.random_design() for _ in range(5)), key=merit)

    def _closable(self):
        """The links without which every junction still has its way to a source."""

        def is_spare(closed):
            graph = nx.DiGraph(("sources", source) for source in self._sources)
            for name, ends in self._ends.items():
                is_one_way = name in self._check_valves or name[0] == "U" or (name == "X" and "VP" in self._ends)
                graph.add_edges_from([ends, ends[::-1]][: 0 if name == closed else 2 - is_one_way])
            return nx.descendants(graph, "sources") >= set(self._junctions.values())

        twinned = [pipe for pipe, choices in self.choices.items() if any(own == "duplicate" for own, _ in choices)]
        return [name for name in self._ends if name not in self._check_valves and (name in twinned or is_spare(name))]

    def _set_limits(self, reference):
        rng, rules = self._rng, self._rules

        def just_beyond(readings, with_head_loss):
            limits = {"min_pressure_m": min(reading.pressure_m for reading in readings) - rng.uniform(0.05, 3)}
            if with_head_loss:
                steepest = max(max(reading.head_loss_m_km.values()) for reading in readings)
                limits["max_head_loss_m_km"] = steepest * rng.uniform(1.01, 1.3)
            return {key: round(float(value), 3) for key, value in limits.items()}

        with opened(self.path, reference) as model:
            self.limits = just_beyond([model.reading() for _ in model.periods()], "head loss" in rules)
        if "existing" not in rules and "materials" not in rules:
            self.limits["min_pressure_m"] -= 25  # so that the rule decides, and not the ordinary pressure
        for key, rule in (
            ("load_cases", "factor"),
            ("load_cases", "closure"),
            ("load_cases", "peak"),
            ("fire_flow", "fire"),
        ):
            if rule not in rules:
                continue
            case = {
                "name": rule,
                "time": "peak" if "peak" in rules and rule != "closure" else int(rng.integers(self._hours)),
            }
            if rule == "factor" or ("factor" in rules and rng.random() < 0.4):
                case["demand_factor"] = round(rng.uniform(0.6 if rule == "fire" else 1.2, 1.8), 2)
            if rule == "peak":
                case["extra_demand_l_s"] = {"J2": 3.0}
            if rule == "fire":
                case |= {
                    "hydrants": "junctions" if rng.random() < 0.5 else ["J1", "J3"],
                    "flow_l_s": rng.uniform(4, 12),
                }
            closes = rule == "closure" or (rule == "fire" and "closure" in rules and rng.random() < 0.4)
            closable = sorted(rng.permutation(self._closable()).tolist() * closes, key=lambda name: name[0] not in "UX")
            for closed in [*([name] for name in closable), []]:
                readings = [self._reading(reference, own) for own in self._each_hydrant(case | {"closed": closed})]
                if min(reading.pressure_m for reading in readings) > -60:
                    break
            limits = just_beyond(readings, "head loss" in rules and rng.random() < 0.3)
            self.keys[key].append(case | {"closed": closed, "limits": limits})

    def _each_hydrant(self, case):
        if "hydrants" not in case:
            return [case]
        hydrants = self._junctions if case["hydrants"] == "junctions" else case["hydrants"]
        return [case | {"extra_demand_l_s": {node: case["flow_l_s"]}} for node in hydrants]

    def _reading(self, design, case):
        return case_reading(self.path, design, case, self._peak_s if case["time"] == "peak" else 3600 * case["time"])

    def random_design(self):
        return {pipe: choices[self._rng.integers(len(choices))] for pipe, choices in self.choices.items()}

    def cost(self, design):
        return sum(row.cost_per_m * self._length_m[pipe] for pipe, (_, row) in design.items() if row)

    def margin(self, design, enough=-math.inf):
        """The least room under any limit. It stops early once that is below `enough`."""
        with opened(self.path, design) as model:
            margin = min(model.reading().margin(self.limits, model.rows) for _ in model.periods())
        for case in (
            own for key in ("load_cases", "fire_flow") for rule in self.keys[key] for own in self._each_hydrant(rule)
        ):
            if margin < enough:
                break
            margin = min(margin, self._reading(design, case).margin(case["limits"], {}))
        return margin

    @cached_property
    def _cheapest(self):
        """With their margins and by rising cost, the designs up to the first that meets every limit outright."""
        designs = (dict(zip(self.choices, own, strict=True)) for own in itertools.product(*self.choices.values()))
        found = []
        for design in sorted(designs, key=self.cost):
            found.append((design, self.margin(design, -0.01)))
            if found[-1][1] >= 0:
                break
        return found

    def best(self, tolerance=1e-3):
        return next((design for design, margin in self._cheapest if margin >= -tolerance), None)

    def nearest_miss(self):
        """Of the designs under the optimum that clearly fail, the one that fails by least."""
        return max((pair for pair in self._cheapest if pair[1] < -0.02), key=lambda pair: pair[1])[0]

    def optimum(self, tolerance=1e-3):
        return math.inf if (design := self.best(tolerance)) is None else self.cost(design)

    @cached_property
    def problem(self):
        return wdnopt.sizing_problem(self.path, **self.keys, **self.limits)

    def from_options(self, design):
        """The oracle's design for one of wdnopt's."""
        problem, found = self.problem, {}
        tables = (problem.options.action, problem.options.material, 1000 * problem.options.diameter_m)
        ids = [problem.network.link_ids[pipe] for pipe in problem.pipes]
        held = dict(zip(ids, zip(*(problem.chosen(table, design) for table in tables), strict=True), strict=True))
        for pipe, choices in self.choices.items():
            action, name, diameter_mm = held[problem.twins[pipe] if held[pipe][0] == "duplicate" else pipe]
            (found[pipe],) = (
                (own, row)
                for own, row in choices
                if own == (action if diameter_mm else "omit")
                and (own in ("omit", "leave", "clean") or (row.name, row.diameter_mm) == (name, round(diameter_mm)))
            )
        return found

    def to_options(self, wanted):
        """wdnopt's design for one of the oracle's."""
        counts = self.problem.option_count
        design = np.zeros_like(counts)
        for option in range(counts.max()):
            held = self.from_options(np.minimum(option, counts - 1))
            for pipe in (pipe for pipe in wanted if held[pipe] == wanted[pipe]):
                decision = self.problem.decision_of[self.problem.pipes == self.problem.network.link_index[pipe]]
                design[decision] = np.minimum(option, counts[decision] - 1)
        return design
