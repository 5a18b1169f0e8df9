"""Prices a design and checks its limits with the EPANET toolkit alone (owa-epanet). It shares no code with wdnopt.

    python benchmarks/check_design.py PROBLEM.toml DESIGN

DESIGN is an .inp file, a table with the columns pipe and diameter_mm, or a result folder of `size` or `front`.
Only the diameters of the sized pipes are taken from it, and are put into the problem's own network. A pipe that is
closed, or has diameter 0, is not built. A result must also be right about each written design's cost and resilience.

It covers the rules of the classic benchmarks, in every period: one catalogue, pipes that are sized, kept or optional,
least and greatest pressure, and greatest velocity. Keys and columns must have their plain SI names, except that a
catalogue may give diameter_in. It refuses any other problem. The exit status is 0 if all is well, 1 if a design fails,
and 2 for input that it cannot check.
"""

import argparse
import csv
import json
import math
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from epanet import toolkit as en

KEYS = {"network", "catalogue", "title", "currency", "limits", "pipes", "resilience"}
KEYS_OF_TABLES = {
    "limits": {"min_pressure_m", "max_pressure_m", "max_velocity_m_s", "nodes"},
    "pipes": {"size", "keep", "optional"},
    "resilience": {"index"},
}
TOLERANCE = 0.001  # by which a limit may be missed, in m or m/s
SAME_DIAMETER_MM = 0.01
SAME_COST = 0.01
SAME_INDEX = 1e-5
FOOT_M = 0.3048
INCH_MM = 25.4

Diameters = dict[str, float]  # in mm, by pipe id


class Problem(NamedTuple):
    network: Path
    catalogue: list[dict[str, float]]
    limits: dict[str, Any]
    node_limits: dict[str, dict[str, float]]
    pipes: dict[str, list[str]]
    index: str


class Verdict(NamedTuple):
    cost: float
    resilience: float  # the least of any period
    faults: list[str]


def read_table(path: Path, columns: set[str]) -> list[dict[str, str]]:
    """The rows of a CSV file, without their empty cells."""
    reader = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    if others := set(reader.fieldnames or ()) - columns:
        raise ValueError(f"{path}: these columns are not covered: {', '.join(sorted(others))}")
    return [{column: cell for column, cell in row.items() if cell} for row in reader]


def figures(row: dict[str, str]) -> dict[str, float]:
    return {column: float(cell) for column, cell in row.items() if column != "node"}


def read_catalogue(path: Path) -> list[dict[str, float]]:
    rows = [figures(row) for row in read_table(path, {"diameter_mm", "diameter_in", "cost_per_m", "roughness"})]
    for row in rows:
        if "diameter_in" in row:
            row["diameter_mm"] = row["diameter_in"] * INCH_MM
    return rows


def read_problem(path: Path) -> Problem:
    keys = tomllib.loads(path.read_text("utf-8-sig"))
    others = set(keys) - KEYS
    for table, known in KEYS_OF_TABLES.items():
        others |= set(keys.get(table, {})) - known
    pipes = keys.get("pipes", {})
    others |= {f"{key} other than as a list" for key, ids in pipes.items() if not isinstance(ids, list)}
    if others:
        raise ValueError(f"{path}: these keys are not covered: {', '.join(sorted(others))}")
    limits = keys["limits"]
    node_columns = {"node", "min_pressure_m", "max_pressure_m"}
    nodes = read_table(path.parent / limits["nodes"], node_columns) if "nodes" in limits else []
    return Problem(
        network=path.parent / keys["network"],
        catalogue=read_catalogue(path.parent / keys["catalogue"]),
        limits=limits,
        node_limits={row["node"]: figures(row) for row in nodes},
        pipes={key: [str(pipe) for pipe in ids] for key, ids in pipes.items()},
        index=keys.get("resilience", {}).get("index", "network"),
    )


class Network:
    """A network that is open in EPANET. The toolkit counts from 1, and works in the file's units."""

    def __init__(self, project: Any) -> None:
        self.project = project
        self.nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
        self.links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
        self.junctions = [node for node in self.nodes if en.getnodetype(project, node) == en.JUNCTION]
        self.pumps = [link for link in self.links if en.getlinktype(project, link) == en.PUMP]
        pipes = [link for link in self.links if en.getlinktype(project, link) in (en.PIPE, en.CVPIPE)]
        self.pipes = {en.getlinkid(project, pipe): pipe for pipe in pipes}
        self.is_metric = en.getflowunits(project) >= en.LPS
        self.length_m = 1.0 if self.is_metric else FOOT_M  # the file's unit of length
        self.diameter_mm = 1.0 if self.is_metric else INCH_MM  # and of diameter

    def node(self, node: int, quantity: int) -> float:
        return en.getnodevalue(self.project, node, quantity)

    def link(self, link: int, quantity: int) -> float:
        return en.getlinkvalue(self.project, link, quantity)

    def set(self, link: int, quantity: int, value: float) -> None:
        en.setlinkvalue(self.project, link, quantity, value)

    def diameters(self) -> Diameters:
        return {
            name: self.link(pipe, en.DIAMETER) * self.diameter_mm * self.link(pipe, en.INITSTATUS)
            for name, pipe in self.pipes.items()
        }

    def periods(self) -> Iterator[int]:
        """Solve each period in turn, at a tight accuracy, and yield its time in seconds."""
        for option, value in ((en.ACCURACY, 1e-6), (en.TRIALS, 500), (en.UNBALANCED, 0)):
            en.setoption(self.project, option, value)
        if self.is_metric and en.getversion() == 20305:  # it turns a pump's kW into horsepower twice
            for pump in self.pumps:
                if en.getpumptype(self.project, pump) == en.CONST_HP:
                    self.set(pump, en.PUMP_POWER, self.link(pump, en.PUMP_POWER) * 0.7457)
        en.openH(self.project)
        en.initH(self.project, en.NOSAVE)
        yield en.runH(self.project)
        while en.nextH(self.project):
            yield en.runH(self.project)
        en.closeH(self.project)


@contextmanager
def opened(path: Path) -> Iterator[Network]:
    project = en.createproject()
    with tempfile.TemporaryDirectory() as folder:
        try:
            en.open(project, str(path), str(Path(folder, "report.txt")), "")
            yield Network(project)
        finally:
            en.close(project)
            en.deleteproject(project)


def lay_pipes(problem: Problem, network: Network, diameters: Diameters) -> tuple[float, list[str]]:
    """Give the sized pipes these diameters. Return their cost, and the faults of those that are not on offer."""
    is_darcy_in_feet = en.getoption(network.project, en.HEADLOSSFORM) == en.DW and not network.is_metric
    roughness_unit = FOOT_M if is_darcy_in_feet else 1.0  # a thousandth of a foot, in mm
    cost = 0.0
    faults = []
    for name in problem.pipes.get("size", network.pipes):
        if name in problem.pipes.get("keep", ()):
            continue
        pipe = network.pipes[name]
        if diameters[name] == 0 and name in problem.pipes.get("optional", ()):
            network.set(pipe, en.INITSTATUS, en.CLOSED)
            continue
        rows = [row for row in problem.catalogue if abs(row["diameter_mm"] - diameters[name]) <= SAME_DIAMETER_MM]
        if len(rows) != 1:
            faults.append(f"pipe {name}: {diameters[name]:g} mm matches {len(rows)} rows of the catalogue")
            continue
        (row,) = rows
        network.set(pipe, en.DIAMETER, row["diameter_mm"] / network.diameter_mm)
        if "roughness" in row:
            network.set(pipe, en.ROUGHNESS, row["roughness"] / roughness_unit)
        cost += row["cost_per_m"] * network.link(pipe, en.LENGTH) * network.length_m
    return cost, faults


def limits_at(problem: Problem, network: Network, junction: int) -> dict[str, Any]:
    return problem.limits | problem.node_limits.get(en.getnodeid(network.project, junction), {})


def broken_limits(problem: Problem, network: Network) -> Iterator[str]:
    """In the period that has just been solved."""
    if en.getstatistic(network.project, en.RELATIVEERROR) > 0.001:
        yield "EPANET has not converged"
    for junction in network.junctions:
        limits = limits_at(problem, network, junction)
        pressure_m = (network.node(junction, en.HEAD) - network.node(junction, en.ELEVATION)) * network.length_m
        if not limits["min_pressure_m"] - TOLERANCE <= pressure_m <= limits.get("max_pressure_m", math.inf) + TOLERANCE:
            yield f"junction {en.getnodeid(network.project, junction)} has a pressure of {pressure_m:.3f} m"
    for name, pipe in network.pipes.items():
        velocity_m_s = network.link(pipe, en.VELOCITY) * network.length_m
        if velocity_m_s > problem.limits.get("max_velocity_m_s", math.inf) + TOLERANCE:
            yield f"pipe {name} runs at {velocity_m_s:.3f} m/s"


def resilience(problem: Problem, network: Network) -> float:
    """Todini's index (2000) in the solved period or, weighted by uniformity, that of Prasad and Park (2004)."""
    diameters_at: dict[int, list[float]] = {node: [] for node in network.nodes}
    for pipe in network.pipes.values():
        if network.link(pipe, en.INITSTATUS):
            for node in en.getlinknodes(network.project, pipe):
                diameters_at[node].append(network.link(pipe, en.DIAMETER))
    surplus = 0.0
    available = -sum(network.link(pump, en.FLOW) * network.link(pump, en.HEADLOSS) for pump in network.pumps)
    junctions = set(network.junctions)
    for node, diameters in diameters_at.items():
        demand = network.node(node, en.DEMAND)  # a source's is negative while it supplies
        head = network.node(node, en.HEAD)
        if node not in junctions or demand <= 0:
            available -= demand * head
            continue
        least_pressure = limits_at(problem, network, node)["min_pressure_m"] / network.length_m
        least_head = network.node(node, en.ELEVATION) + least_pressure
        is_weighted = problem.index == "network" and diameters
        uniformity = sum(diameters) / len(diameters) / max(diameters) if is_weighted else 1.0
        surplus += uniformity * demand * (head - least_head)
        available -= demand * least_head
    return surplus / available if surplus and available > 0 else math.inf


def judge(problem: Problem, diameters: Diameters) -> Verdict:
    with opened(problem.network) as network:
        cost, faults = lay_pipes(problem, network, diameters)
        least_index = math.inf
        for time_s in network.periods():
            faults += [f"{fault} at {time_s / 3600:g} h" for fault in broken_limits(problem, network)]
            least_index = min(least_index, resilience(problem, network))
    return Verdict(cost, least_index, faults)


def read_diameters(path: Path) -> Diameters:
    if path.suffix == ".csv":
        return {row["pipe"]: float(row["diameter_mm"]) for row in read_table(path, {"pipe", "diameter_mm"})}
    with opened(path) as network:
        return network.diameters()


def claims(path: Path) -> dict[Path, dict[str, Any]]:
    """Each file to check, with what its result says of it."""
    if not path.is_dir():
        return {path: {}}
    result = json.loads((path / "result.json").read_bytes())
    if "points" not in result:
        return {path / "design.inp": result}
    if not (written := {path / point["file"]: point for point in result["points"] if point["file"]}):
        raise ValueError(f"{path} holds no design")
    return written


def check(problem: Problem, path: Path, claim: dict[str, Any]) -> bool:
    cost, index, faults = judge(problem, read_diameters(path))
    if abs(claim.get("cost", cost) - cost) > SAME_COST:
        faults.append(f"the result gives a cost of {claim['cost']:,.2f}")
    if "resilience" in claim and abs(claim["resilience"] - index) > SAME_INDEX:
        faults.append(f"the result gives a resilience of {claim['resilience']:.5f}")
    outcome = f"fails: {'; '.join(faults[:3])}" if faults else "passes"
    print(f"{path.name}: cost {cost:,.2f}, resilience {index:.5f}, {outcome}")
    return not faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problem", type=Path)
    parser.add_argument("design", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the toolkit warns of negative pressures, which the limits judge
    try:
        problem = read_problem(arguments.problem)
        passed = [check(problem, path, claim) for path, claim in claims(arguments.design).items()]
    except KeyError as error:
        parser.error(f"a key, column or pipe is missing: {error}")
    except Exception as error:  # the toolkit raises no narrower class
        parser.error(str(error))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
