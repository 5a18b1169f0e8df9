"""Where to draw each node: at its coordinates or, without them, where distances along the pipes put it."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdnopt.arrays import Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.results.result import Result

_PIVOTS, _RELAXATIONS = 40, 30


def link_ends(result: Result) -> Ints:
    index = {node.id: at for at, node in enumerate(result.nodes)}
    return np.array([(index[link.start], index[link.end]) for link in result.links])


def vertices_of(result: Result) -> dict[str, list[list[float]]]:
    """By link, the points that it bends at. They are read from the result's design, so none are stored twice."""
    file = result._drawn_file()
    return result.vertices if file is None else file.vertices()


def has_coordinates(result: Result) -> bool:
    """Whether enough nodes have coordinates, and different ones, to draw the network by them."""
    points = _coordinates(result)
    known = np.isfinite(points).all(axis=1)
    return bool(known.mean() >= 0.5 and np.ptp(points[known], axis=0).any())


def link_paths(result: Result, points: Floats) -> list[Floats]:
    """Each link from its start, through any vertices, to its end. `points` are the nodes' `positions`."""
    vertices = vertices_of(result) if has_coordinates(result) else {}
    return [
        np.array([points[start], *vertices.get(link.id, ()), points[end]])
        for link, (start, end) in zip(result.links, link_ends(result).tolist(), strict=True)
    ]


def _coordinates(result: Result) -> Floats:
    return np.array([(node.x, node.y) for node in result.nodes], dtype=float)


def positions(result: Result) -> Floats:
    points, ends = _coordinates(result), link_ends(result)
    graph = link_graph(ends[:, 0], ends[:, 1], len(points))
    known = np.isfinite(points).all(axis=1)
    if not has_coordinates(result):
        return _laid_out(graph)
    if not known.all():  # put the few without coordinates beside the nearest that has some
        hops, _, nearest = dijkstra(graph, False, np.flatnonzero(known), True, True, min_only=True)
        nearest = np.where(nearest < 0, known.argmax(), nearest)
        step = np.ptp(points[known], axis=0).max() / 100
        points[~known] = (points[nearest] + step * np.nan_to_num(hops, posinf=1.0)[:, None])[~known]
    return points


def _laid_out(graph: csr_array) -> Floats:
    """Pivot MDS (Brandes and Pich, 2006), then stress majorisation against the same pivots."""
    count = graph.shape[0]
    pivots = [0]
    rows = []
    nearest = np.full(count, np.inf)
    for _ in range(min(_PIVOTS, count)):
        rows.append(dijkstra(graph, directed=False, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    distance = np.array(rows).T
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 2  # separate systems lie just apart
    squares = distance**2 - (distance**2).mean(axis=0)
    left, values, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points = left[:, :2] * np.sqrt(values[:2])
    points = points * distance.max() / (np.ptp(points) or 1.0) + np.random.default_rng(0).normal(0, 0.15, points.shape)
    weight = (distance > 0) / distance.clip(1)
    for _ in range(_RELAXATIONS):
        anchors = points[pivots[:-1]]
        offset = points[:, None] - anchors
        wanted = anchors + offset * (distance / np.hypot(*offset.transpose(2, 0, 1)).clip(1e-9))[..., None]
        points = (points + (weight[..., None] * wanted).sum(axis=1) / weight.sum(axis=1, keepdims=True)) / 2
    return points
