"""The checker's own costs of hanging trees, in plain numpy. The prover has compiled ones."""

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.statement.core import Staircase
from wdnopt.topology import HangingTrees

_MOST_STEPS = 1500  # of a staircase: five times the prover's


def tree_costs(
    system: System, trees: HangingTrees, flow: Floats, least_head: Floats, allowed: Bools
) -> list[Staircase]:
    """By node, the least cost of all that hangs from it, for each head that it is given. It is never overstated."""
    stairs = [(np.array([head]), np.zeros(1)) for head in least_head]
    for node in trees.order[::-1].tolist():
        link = trees.link[node]
        parent = trees.parent[node]
        heads, costs = stairs[node]
        laws, prices = system.laws[link, allowed[link]], system.cost[link, allowed[link]]
        loss = losses(laws, np.full(len(laws), flow[node]), np.ones(len(laws)))
        both = stairs[parent], _staircase((loss[:, None] + heads).ravel(), (prices[:, None] + costs).ravel())
        heads = np.union1d(both[0][0], both[1][0])
        heads = heads[heads >= max(both[0][0][0], both[1][0][0])]
        first, second = (cost[np.searchsorted(head, heads, side="right") - 1] for head, cost in both)
        stairs[parent] = _staircase(heads, first + second)
    return stairs


def _staircase(heads: Floats, costs: Floats) -> Staircase:
    """The pairs that no other beats. If they are too many, neighbours merge into their least head and least cost."""
    order = np.lexsort((costs, heads))
    heads = heads[order]
    costs = np.minimum.accumulate(costs[order])
    level = costs
    if len(np.unique(costs)) > _MOST_STEPS:
        level = np.floor(_MOST_STEPS * np.sqrt((costs - costs[-1]) / (costs[0] - costs[-1])))
    first = np.flatnonzero(np.diff(level, prepend=np.inf))
    return heads[first], costs[np.append(first[1:], len(costs)) - 1]
