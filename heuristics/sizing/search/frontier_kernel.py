"""Sizes a forest by dynamic programming over frontiers, which need no grid of heads.

A frontier lists heads, rising, with the least cost that each makes possible, falling. Every point is a real
choice of sizes, so thinning a frontier may lose a saving but never promises a false one.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.jit import inner_kernel, kernel

HEAD, COST = range(2)
_ROUNDING_M = 1e-9


class Tree(NamedTuple):
    """By node. The link above a node has a few choices; one that is not open to it costs infinity."""

    parent: Ints
    upwards: Ints  # the junctions, each before its parent
    loss: Floats
    cost: Floats
    need: Floats
    head: Floats  # given at sources, and filled in at junctions


class Frontiers(NamedTuple):
    points: Floats  # by node, then point: for the head at the node, and all below it
    length: Ints
    spare: Floats  # two frontiers, each long enough for every choice's points


@kernel
def fill_losses(laws: Floats, speed: Floats, links: Ints, options: Ints, flow: Floats, loss: Floats) -> None:
    for node in range(len(links)):
        for choice in range(options.shape[1]):
            drop = head_loss(laws[links[node], options[node, choice]], abs(flow[node]), speed[links[node]])[0]
            loss[node, choice] = drop if flow[node] >= 0 else -drop


@inner_kernel
def _cheaper_of(first: Floats, second: Floats, loss: float, cost: float, top: float, out: Floats) -> int:
    """The frontier, up to `top`, of either the first or the second with a link's loss and cost added."""
    one, two, count, least = 0, 0, 0, math.inf
    while True:
        head = first[one, HEAD] if one < len(first) else math.inf
        other = second[two, HEAD] + loss if two < len(second) else math.inf
        if not min(head, other) <= top:
            return count
        if head <= other:
            value, one = first[one, COST], one + 1
        else:
            head, value, two = other, second[two, COST] + cost, two + 1
        if value < least:
            out[count, HEAD], out[count, COST], least, count = head, value, value, count + 1


@inner_kernel
def _both(first: Floats, second: Floats, out: Floats) -> int:
    """The frontier of two branches that share a head."""
    one, two, count, head = 0, 0, 0, max(first[0, HEAD], second[0, HEAD])
    while head < math.inf:
        while one + 1 < len(first) and first[one + 1, HEAD] <= head:
            one += 1
        while two + 1 < len(second) and second[two + 1, HEAD] <= head:
            two += 1
        out[count, HEAD], out[count, COST], count = head, first[one, COST] + second[two, COST], count + 1
        head = first[one + 1, HEAD] if one + 1 < len(first) else math.inf
        head = min(head, second[two + 1, HEAD] if two + 1 < len(second) else math.inf)
    return count


@inner_kernel
def _thin(points: Floats, grain: float, out: Floats) -> int:
    """Copy the points that save more than `grain`, or more than whatever lets them fit."""
    while True:
        count, least = 0, math.inf
        for at in range(len(points)):
            if points[at, COST] < least - grain:
                least, count = points[at, COST], count + 1
                if count > len(out):
                    break
                out[count - 1, HEAD], out[count - 1, COST] = points[at, HEAD], least
        if count <= len(out):
            return count
        grain = max(1.5 * grain, (points[0, COST] - points[-1, COST]) / (8 * len(out)))


@inner_kernel
def _cost_at(points: Floats, head: float) -> float:
    low, high = 0, len(points)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if points[middle, HEAD] <= head else (low, middle)
    return points[low - 1, COST] if low else math.inf


@kernel
def size_tree(tree: Tree, frontiers: Frontiers, grain: float, chosen: Ints) -> bool:
    """Choose the cheapest links that meet every need, and say whether there are any. Needs must be finite."""
    points, length, spare, head = frontiers.points, frontiers.length, frontiers.spare, tree.head
    for node in tree.upwards[::-1]:  # no point above the greatest head that can reach a node is of use
        points[node, 0, HEAD], points[node, 0, COST], length[node], least = tree.need[node], 0.0, 1, math.inf
        for choice in range(tree.cost.shape[1]):
            least = min(least, tree.loss[node, choice]) if tree.cost[node, choice] < math.inf else least
        head[node] = head[tree.parent[node]] - least
    for node in tree.upwards:
        parent, own, count, side = tree.parent[node], points[node, : length[node]], 0, 0
        for choice in range(tree.cost.shape[1]):
            loss, cost = tree.loss[node, choice], tree.cost[node, choice]
            if cost < math.inf:
                count = _cheaper_of(spare[side, :count], own, loss, cost, head[parent], spare[side ^ 1])
                side ^= 1
        if count == 0:
            return False
        if tree.parent[parent] >= 0:
            count = _both(points[parent, : length[parent]], spare[side, :count], spare[side ^ 1])
            length[parent] = _thin(spare[side ^ 1, :count], grain, points[parent])
    for node in tree.upwards[::-1]:
        above, least = head[tree.parent[node]], math.inf
        for choice in range(tree.cost.shape[1]):
            below = above - tree.loss[node, choice]
            cost = tree.cost[node, choice] + _cost_at(points[node, : length[node]], below + _ROUNDING_M)
            if cost < least:
                chosen[node], head[node], least = choice, below, cost
        if least == math.inf:
            return False
    return True
