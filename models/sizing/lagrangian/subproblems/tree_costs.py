"""The least cost of each hanging tree as a function of the head that it is given.

This is dynamic programming over frontiers, by the same steps as the search takes. Only the thinning differs: a bound
may understate a cost but never overstate it, so close points are merged into one that is as good as each.
"""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.frontier_merge_kernel import COST, HEAD, both, cheaper_of
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.statement.core import Staircase
from wdnopt.models.sizing.lagrangian.statement.decisions import choices_under, ties_in
from wdnopt.topology import HangingTrees

_MOST_STEPS = 300
_MOST_STEPS_WITHOUT_CORE = 2000  # where the trees are the whole bound, and no ascent has to read them
_ANY_HEAD = float(np.finfo(float).max)


def tree_costs(
    system: System, trees: HangingTrees, flow: Floats, least_head: Floats, allowed: Bools
) -> list[Staircase]:
    """By core node, the cost of all that hangs from it, never overstated. `allowed` is by link and option."""
    frontiers = [np.array([[head, 0.0]]) for head in least_head]
    most = _MOST_STEPS if trees.is_core_link.any() else _MOST_STEPS_WITHOUT_CORE
    ties = ties_in(system, trees)
    tied: dict[int, dict[int, Floats]] = {}  # by node and option of its link, the frontier of the branches tied to it

    def joined(first: Floats, second: Floats) -> Floats:
        out = np.empty((len(first) + len(second), 2))
        return _rounded_down(out[: both(first, second, out)], most)

    def through_link(node: int, options: Ints, by_option: dict[int, Floats]) -> Floats:
        link = trees.link[node]
        above = np.empty((0, 2))
        for option in options.tolist():
            below = by_option.get(option, frontiers[node])
            loss = head_loss(system.laws[link, option], flow[node], 1.0)[0]
            merged = np.empty((len(above) + len(below), 2))
            above = merged[: cheaper_of(above, below, loss, system.cost[link, option], _ANY_HEAD, merged)]
        return _rounded_down(above, most)

    for node in trees.order[::-1].tolist():
        link = trees.link[node]
        parent = int(trees.parent[node])
        by_option = {option: joined(frontiers[node], own) for option, own in tied.pop(node, {}).items()}
        if node not in ties:
            frontiers[parent] = joined(frontiers[parent], through_link(node, np.flatnonzero(allowed[link]), by_option))
            continue
        so_far = tied.setdefault(parent, {})
        for options_above, options in choices_under(ties[node], allowed[trees.link[parent]], allowed[link]):
            branch = through_link(node, options, by_option)
            for option in options_above.tolist():
                so_far[option] = joined(so_far[option], branch) if option in so_far else branch
    return [(points[:, HEAD].copy(), points[:, COST].copy()) for points in frontiers]


def _rounded_down(points: Floats, most: int) -> Floats:
    """A frontier of about so many points at most, with no head or cost twice, that is nowhere dearer."""
    points = points[np.append(points[1:, HEAD] > points[:-1, HEAD], True)]
    points = points[np.append(True, points[1:, COST] < points[:-1, COST])]
    if len(points) <= most:
        return points
    # Merge steps of nearly equal cost into one with the lowest head and the lowest cost of them.
    heads, costs = points[:, HEAD], points[:, COST]
    band = np.floor(np.sqrt((costs - costs[-1]) / (costs[0] - costs[-1])) * most)
    first = np.flatnonzero(np.diff(band, prepend=np.inf))
    return np.column_stack([heads[first], costs[np.append(first[1:], len(costs)) - 1]])
