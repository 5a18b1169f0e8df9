"""The least cost of each hanging tree as a function of the head that it is given."""

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.system import System
from wdnopt.hydraulics.topology import HangingTrees

_MOST_STEPS = 300

Staircase = tuple[Floats, Floats]  # rising heads, and the falling least cost from each on


def tree_costs(system: System, trees: HangingTrees, period: int, allowed: Bools) -> list[Staircase]:
    """By node, the cost of all that hangs from it, never overstated. `allowed` is by link and option."""
    flow = trees.gathered(system.demand_m3_s[period].clip(0))
    stairs = [(np.array([head]), np.zeros(1)) for head in system.min_head_m[period]]
    for node in trees.order[::-1].tolist():
        link, (heads, costs) = trees.link[node], stairs[node]
        options = np.flatnonzero(allowed[link])
        losses = np.array([head_loss(system.laws[link, option], flow[node], 1.0)[0] for option in options])
        above = _frontier(np.add.outer(losses, heads).ravel(), np.add.outer(system.cost[link, options], costs).ravel())
        stairs[trees.parent[node]] = _joined(stairs[trees.parent[node]], above)
    return stairs


def _frontier(heads: Floats, costs: Floats) -> Staircase:
    order = np.lexsort((costs, heads))
    heads, costs = heads[order], costs[order]
    keep = costs < np.minimum.accumulate(np.append(np.inf, costs[:-1]))
    heads, costs = heads[keep], costs[keep]
    if len(heads) <= _MOST_STEPS:
        return heads, costs
    # Merge steps of nearly equal cost into one with the lowest head and the lowest cost of them.
    band = np.floor(np.sqrt((costs - costs[-1]) / (costs[0] - costs[-1])) * _MOST_STEPS)
    first = np.flatnonzero(np.diff(band, prepend=np.inf))
    return heads[first], costs[np.append(first[1:], len(costs)) - 1]


def _joined(one: Staircase, other: Staircase) -> Staircase:
    heads = np.union1d(one[0], other[0])
    heads = heads[heads >= max(one[0][0], other[0][0])]
    costs = [own_costs[np.searchsorted(own_heads, heads, side="right") - 1] for own_heads, own_costs in (one, other)]
    return _frontier(heads, costs[0] + costs[1])
