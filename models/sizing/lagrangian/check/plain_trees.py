"""The checker's own costs of hanging trees, in plain numpy. The prover has compiled ones."""

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.system import System
from wdnopt.models.sizing.lagrangian.statement.core import Staircase
from wdnopt.models.sizing.lagrangian.statement.decisions import choices_under, ties_in
from wdnopt.topology import HangingTrees

_MOST_STEPS, _MOST_STEPS_WITHOUT_CORE = 1500, 10_000  # of a staircase: five times the prover's


def tree_costs(
    system: System, trees: HangingTrees, flow: Floats, least_head: Floats, allowed: Bools
) -> list[Staircase]:
    """By core node, the least cost of all that hangs from it, for each head that it is given, never overstated."""
    stairs = [(np.array([head]), np.zeros(1)) for head in least_head]
    most = _MOST_STEPS if trees.is_core_link.any() else _MOST_STEPS_WITHOUT_CORE
    ties = ties_in(system, trees)
    tied: dict[tuple[int, int], Staircase] = {}  # by node and option of its link, the cost of the branches tied to it

    def beyond(node: int, option: int) -> Staircase:
        own = tied.pop((node, option), None)
        return stairs[node] if own is None else _sum(stairs[node], own, most)

    for node in trees.order[::-1].tolist():
        link = trees.link[node]
        parent = int(trees.parent[node])
        options = np.flatnonzero(allowed[link])
        loss = losses(system.laws[link, options], np.full(len(options), flow[node]), np.ones(len(options)))
        by_option = {}
        for option, loss_m in zip(options.tolist(), loss, strict=True):
            heads, costs = beyond(node, option)
            by_option[option] = heads + loss_m, costs + system.cost[link, option]
        if node not in ties:
            stairs[parent] = _sum(stairs[parent], _cheapest(by_option, options, most), most)
            continue
        for options_above, left in choices_under(ties[node], allowed[trees.link[parent]], allowed[link]):
            branch = _cheapest(by_option, left, most)
            for option in options_above.tolist():
                so_far = tied.get((parent, option))
                tied[parent, option] = branch if so_far is None else _sum(so_far, branch, most)
    return stairs


def _cheapest(by_option: dict[int, Staircase], options: Ints, most: int) -> Staircase:
    heads, costs = zip(*(by_option[option] for option in options.tolist()), strict=True)
    return _staircase(np.concatenate(heads), np.concatenate(costs), most)


def _sum(one: Staircase, other: Staircase, most: int) -> Staircase:
    heads = np.union1d(one[0], other[0])
    heads = heads[heads >= max(one[0][0], other[0][0])]
    first, second = (cost[np.searchsorted(head, heads, side="right") - 1] for head, cost in (one, other))
    return _staircase(heads, first + second, most)


def _staircase(heads: Floats, costs: Floats, most: int) -> Staircase:
    """The pairs that no other beats. If they are too many, neighbours merge into their least head and least cost."""
    order = np.lexsort((costs, heads))
    heads = heads[order]
    costs = np.minimum.accumulate(costs[order])
    level = costs
    if len(np.unique(costs)) > most:
        level = np.floor(most * np.sqrt((costs - costs[-1]) / (costs[0] - costs[-1])))
    first = np.flatnonzero(np.diff(level, prepend=np.inf))
    return heads[first], costs[np.append(first[1:], len(costs)) - 1]
