"""Expansion problems for a town or for the user's own network: short candidates that cross nothing."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay, QhullError

from wdnopt.arrays import Floats
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.parameters import check_range
from wdnopt.problems.reading.expansion import read_expansion
from wdnopt.reliability.risk import Risk
from wdnopt.synthetic.problem_files import path_from, quoted
from wdnopt.synthetic.town import TownParameters, town_inp

_BREAKS_PER_KM = 0.1
_PROBLEM = """\
network = {network}
candidates = "candidates.csv"  # each costs its length: put in your own prices

[failures]
breaks_per_km = {rate}

# The largest allowed probability of being cut off. These are large consumers, each with a limit
# between its present risk and the least that the candidates can give.
[critical]
"""


@dataclass(frozen=True)
class ExpansionParameters:
    candidates: int
    critical: int

    def __post_init__(self) -> None:
        check_range(self, "candidates", 1, 20_000, whole=True)
        check_range(self, "critical", 1, 1000, whole=True)


def expansion_files(source: TownParameters | Path, parameters: ExpansionParameters, folder: Path) -> dict[str, str]:
    if isinstance(source, Path):
        files = {}
        file = InpFile.read(source)
        path = path_from(folder, source)
    else:
        files = {"network.inp": town_inp(source, diameter_mm=250)}
        file = InpFile("network.inp", files["network.inp"])
        path = "network.inp"
    network = read_network(file)
    rows = propose_candidates(network, parameters.candidates)
    largest = np.argsort(-network.periods.demand_m3_s.mean(axis=0)[network.is_junction], kind="stable")
    critical = [network.node_ids[node] for node in np.flatnonzero(network.is_junction)[largest[: parameters.critical]]]
    keys = {
        "candidates": rows,
        "failures": {"breaks_per_km": _BREAKS_PER_KM},
        "critical": dict.fromkeys(critical, 1e-3),
    }
    risk = Risk(read_expansion({"network": network} | keys))
    everything = np.ones(len(rows), dtype=bool)
    text = _PROBLEM.format(network=quoted(path), rate=_BREAKS_PER_KM)
    for node, now, best in zip(critical, risk.brackets(~everything), risk.brackets(everything), strict=True):
        text += f"{quoted(node)} = {min(1.01 * now.high**0.35 * best.high**0.65, 1.0):.3g}\n"
    table = io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return files | {"candidates.csv": table.getvalue(), "problem.toml": text}


def propose_candidates(network: Network, most: int) -> list[dict]:
    """The shortest Delaunay edges between junctions that repeat no link and cross none. Links count as straight."""
    points = network.coordinates
    placed = np.flatnonzero(network.is_junction & np.isfinite(points).all(axis=1))
    try:
        triangles = (
            placed[Delaunay(points[placed] - points[placed].mean(axis=0)).simplices] if len(placed) > 2 else None
        )
    except QhullError:
        triangles = None
    if triangles is None:
        raise InputError(f"{network.name}: its junctions have no map to propose pipes from. Add [COORDINATES].")
    drawn = np.hypot(*(points[network.start] - points[network.end]).T)
    measured = network.is_pipe & (drawn > 0)
    metres = float(np.median(network.length_m[measured] / drawn[measured])) if measured.any() else network.units.length
    pairs = {
        (min(pair), max(pair)) for corners in triangles.tolist() for pair in nx.utils.pairwise(corners, cyclic=True)
    }
    pairs -= {(min(pair), max(pair)) for pair in zip(network.start.tolist(), network.end.tolist(), strict=True)}
    names = (name for number in range(1, 10**7) if (name := f"C{number}") not in network.link_index)
    rows: list[dict] = []
    for distance, u, v in sorted((float(np.hypot(*(points[u] - points[v]))), u, v) for u, v in pairs):
        if len(rows) < most and not _crosses(points[u], points[v], points[network.start], points[network.end]):
            length = max(round(metres * distance, 1), 1.0)
            ends = {"from": network.node_ids[u], "to": network.node_ids[v]}
            rows.append({"id": next(names), **ends, "length_m": length, "cost": length})
    if not rows:
        raise InputError(
            f"{network.name}: every short way between junctions has or crosses a pipe. List candidates by hand."
        )
    return rows


def _crosses(a: Floats, b: Floats, starts: Floats, ends: Floats) -> bool:
    def turn(p: Floats, q: Floats, r: Floats) -> Floats:
        return (q - p)[..., 0] * (r - p)[..., 1] - (q - p)[..., 1] * (r - p)[..., 0]

    return bool(
        ((turn(a, b, starts) * turn(a, b, ends) < 0) & (turn(starts, ends, a) * turn(starts, ends, b) < 0)).any()
    )
