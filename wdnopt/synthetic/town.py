"""Towns in the manner of HydroGen (De Corte and Sörensen, 2014): clusters, a spanning tree, loops and reservoirs."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay

from wdnopt.arrays import Floats, Ints
from wdnopt.problems.parameters import check_range

_SPACING_M = 70.0
_HEAD_ABOVE_GROUND_M = 42.0
# Each use: its share of the junctions, its mean demand in L/s, its night level, and its peaks (hour, height, width).
_USES = {
    "domestic": (0.70, 0.45, 0.35, ((7.5, 1.35, 1.4), (19.0, 1.15, 2.0))),
    "industrial": (0.06, 1.60, 0.60, ((12.0, 0.80, 4.5),)),
    "energy": (0.03, 1.20, 0.75, ((3.0, 0.75, 2.5),)),
    "public": (0.09, 0.70, 0.25, ((10.5, 1.55, 2.8),)),
    "commercial": (0.12, 0.80, 0.25, ((14.5, 1.45, 3.2),)),
}


@dataclass(frozen=True)
class TownParameters:
    pipes: int
    meshedness: float
    reservoirs: int | None
    clusters: int | None
    seed: int

    def __post_init__(self) -> None:
        check_range(self, "pipes", 8, 100_000, whole=True)
        check_range(self, "meshedness", 0, 0.5)
        check_range(self, "seed", 0, 2**63, whole=True)
        for name in ("reservoirs", "clusters"):
            if getattr(self, name) is not None:
                check_range(self, name, 1, self.pipes // 5, whole=True)


def town_inp(parameters: TownParameters, diameter_mm: float = 150.0) -> str:
    """The text of an EPANET file with 24 hourly periods."""
    rng = np.random.default_rng(parameters.seed)
    pipes = parameters.pipes
    reservoirs = parameters.reservoirs or max(pipes // 150, 1)
    # Meshedness is (pipes - nodes + 1) / (2 nodes - 5), with reservoirs among the nodes.
    junctions = round((pipes + 1 + 5 * parameters.meshedness) / (1 + 2 * parameters.meshedness)) - reservoirs
    points = _points(rng, junctions, parameters.clusters or max(pipes // 50, 1))
    edges = _edges(rng, points, pipes - reservoirs)
    phase = rng.uniform(0, 2 * np.pi, 2)
    ground = 12 + 3 * np.sin(points / 600 + phase).sum(axis=1) + rng.normal(0, 0.4, junctions)
    uses = rng.choice(list(_USES), junctions, p=[use[0] for use in _USES.values()])
    demand = np.array([_USES[use][1] for use in uses]) * rng.uniform(0.4, 1.6, junctions)
    fed = _spread_out(points, reservoirs)

    lines = [
        "[TITLE]",
        f"Synthetic town: {pipes} pipes, seed {parameters.seed}",
        "",
        "[JUNCTIONS]",
        ";ID Elev Demand Pattern",
    ]
    lines += [f"J{i + 1} {ground[i]:.2f} {demand[i]:.3f} {uses[i]}" for i in range(junctions)]
    lines += ["", "[RESERVOIRS]", *(f"R{i + 1} {ground.max() + _HEAD_ABOVE_GROUND_M:.1f}" for i in range(reservoirs))]
    ends = [(f"R{i + 1}", f"J{node + 1}", _SPACING_M) for i, node in enumerate(fed)]
    ends += [(f"J{u + 1}", f"J{v + 1}", max(float(np.hypot(*(points[u] - points[v]))), 1.0)) for u, v in edges]
    lines += ["", "[PIPES]", ";ID Node1 Node2 Length Diameter Roughness MinorLoss Status"]
    lines += [f"P{i + 1} {u} {v} {length:.1f} {diameter_mm:g} 130 0 Open" for i, (u, v, length) in enumerate(ends)]
    lines += ["", "[PATTERNS]", *(f"{name} {_pattern(*use[2:])}" for name, use in _USES.items())]
    lines += ["", "[TIMES]", "Duration 23:00", "Hydraulic Timestep 1:00", "Pattern Timestep 1:00"]
    lines += ["", "[OPTIONS]", "Units LPS", "Headloss H-W", "", "[COORDINATES]"]
    lines += [f"J{i + 1} {x:.1f} {y:.1f}" for i, (x, y) in enumerate(points)]
    lines += [f"R{i + 1} {x + 0.4 * _SPACING_M:.1f} {y + 0.4 * _SPACING_M:.1f}" for i, (x, y) in enumerate(points[fed])]
    return "\n".join([*lines, "", "[END]", ""])


def _points(rng: np.random.Generator, count: int, clusters: int) -> Floats:
    """Jittered street corners, filling discs around random centres."""
    side = int(np.sqrt(4 * count)) + 2
    grid = _SPACING_M * (np.indices((side, side)).reshape(2, -1).T + rng.uniform(-0.35, 0.35, (side * side, 2)))
    distance = np.full(len(grid), np.inf)
    for centre in rng.uniform(0.15, 0.85, (clusters, 2)) * side * _SPACING_M:
        distance = np.minimum(distance, np.hypot(*(grid - centre).T) * rng.uniform(0.8, 1.25))
    return grid[np.sort(np.argsort(distance)[:count])]


def _edges(rng: np.random.Generator, points: Floats, count: int) -> list[tuple[int, int]]:
    """The shortest spanning tree, then mostly short loops. All are Delaunay edges, so none cross."""
    graph = nx.Graph()
    for triangle in Delaunay(points).simplices.tolist():
        for u, v in nx.utils.pairwise(triangle, cyclic=True):
            graph.add_edge(u, v, weight=float(np.hypot(*(points[u] - points[v]))))
    tree = nx.minimum_spanning_tree(graph)
    others = sorted(
        (length * rng.uniform(1, 1.6), u, v) for u, v, length in graph.edges(data="weight") if not tree.has_edge(u, v)
    )
    return sorted([*tree.edges, *((u, v) for _, u, v in others[: count - len(tree.edges)])])


def _spread_out(points: Floats, count: int) -> Ints:
    """The junctions nearest the centres of equally large districts."""
    districts = [np.arange(len(points))]
    while len(districts) < count:
        district = districts.pop(0)
        axis = np.ptp(points[district], axis=0).argmax()
        districts += np.array_split(district[np.argsort(points[district, axis])], 2)
    return np.array([d[np.hypot(*(points[d] - points[d].mean(axis=0)).T).argmin()] for d in districts])


def _pattern(night: float, peaks: tuple[tuple[float, float, float], ...]) -> str:
    hours = np.arange(24)
    levels = np.full(24, night) + sum(
        height * np.exp(-(((hours - hour) / width) ** 2) / 2) for hour, height, width in peaks
    )
    return " ".join(f"{level:.3f}" for level in levels)
