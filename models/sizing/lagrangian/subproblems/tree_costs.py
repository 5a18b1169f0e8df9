"""The least cost of each hanging tree as a function of the head that it is given.

This is dynamic programming over frontiers, by the same steps as the search takes. Only the thinning differs: a bound
may understate a cost but never overstate it, so close points are merged into one that is as good as each.
"""

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.frontier_merge_kernel import COST, HEAD, both, cheaper_of
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.statement.core import Staircase
from wdnopt.topology import HangingTrees

_MOST_STEPS = 300
_ANY_HEAD = float(np.finfo(float).max)


def tree_costs(
    system: System, trees: HangingTrees, flow: Floats, least_head: Floats, allowed: Bools
) -> list[Staircase]:
    """By node, the cost of all that hangs from it, never overstated. `allowed` is by link and option."""
    frontiers = [np.array([[head, 0.0]]) for head in least_head]
    for node in trees.order[::-1].tolist():
        link = trees.link[node]
        parent = trees.parent[node]
        above = np.empty((0, 2))
        for option in np.flatnonzero(allowed[link]):
            loss = head_loss(system.laws[link, option], flow[node], 1.0)[0]
            merged = np.empty((len(above) + len(frontiers[node]), 2))
            above = merged[: cheaper_of(above, frontiers[node], loss, system.cost[link, option], _ANY_HEAD, merged)]
        above = _rounded_down(above)
        joined = np.empty((len(frontiers[parent]) + len(above), 2))
        frontiers[parent] = _rounded_down(joined[: both(frontiers[parent], above, joined)])
    return [(points[:, HEAD].copy(), points[:, COST].copy()) for points in frontiers]


def _rounded_down(points: Floats) -> Floats:
    """A frontier of about `_MOST_STEPS` points at most, with no head or cost twice, that is nowhere dearer."""
    points = points[np.append(points[1:, HEAD] > points[:-1, HEAD], True)]
    points = points[np.append(True, points[1:, COST] < points[:-1, COST])]
    if len(points) <= _MOST_STEPS:
        return points
    # Merge steps of nearly equal cost into one with the lowest head and the lowest cost of them.
    heads, costs = points[:, HEAD], points[:, COST]
    band = np.floor(np.sqrt((costs - costs[-1]) / (costs[0] - costs[-1])) * _MOST_STEPS)
    first = np.flatnonzero(np.diff(band, prepend=np.inf))
    return np.column_stack([heads[first], costs[np.append(first[1:], len(costs)) - 1]])
