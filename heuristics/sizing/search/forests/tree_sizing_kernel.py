"""Sizes a forest with fixed flows by dynamic programming over frontiers, which need no grid of heads.

From the leaves up, each node gets the frontier of all below it, by the steps of `frontier_merge_kernel`.
From the sources down, each link then takes the choice that is cheapest at the head that reaches it.
Every point is a real choice of sizes, so thinning a frontier may lose a saving but never promises a false one.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.frontier_merge_kernel import COST, HEAD, both, cheaper_of
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.jit import inner_kernel, kernel

_ROUNDING_M = 1e-9  # losses are added going up and subtracted going down, which round differently
# A frontier that does not fit is thinned again with a grain so many times coarser, and at least its range of costs
# over _GRAINS_A_POINT times the points that fit. Both are by trial: small steps keep more points, and take more passes.
_GRAIN_GROWTH, _GRAINS_A_POINT = 1.5, 8


class FrontierProblem(NamedTuple):
    """A forest to size. The link above each node has a few choices. Heads may count from any datum."""

    parent: Ints  # [node] -1 at a source
    upwards: Ints  # [junction] each before its parent
    loss: Floats  # [node, choice] m
    cost: Floats  # [node, choice] infinite where the choice is not open to the link
    least_head: Floats  # [node] m
    head: Floats  # [node] m: given at sources, and filled in at junctions


class Frontiers(NamedTuple):
    """Working space."""

    points: Floats  # [node, point, HEAD or COST] for the head at the node, and the cost of all below it
    length: Ints  # [node] the points in use
    spare: Floats  # [2, point, HEAD or COST] each merge reads one and writes the other; every choice's points fit


@kernel
def fill_losses(laws: Floats, speed: Floats, links: Ints, options: Ints, flow: Floats, loss: Floats) -> None:
    """Fill in `loss` [node, choice] in m, for the `links` [node] above nodes, their `flow` and their `options`."""
    for node in range(len(links)):
        for choice in range(options.shape[1]):
            drop = head_loss(laws[links[node], options[node, choice]], abs(flow[node]), speed[links[node]])[0]
            loss[node, choice] = drop if flow[node] >= 0 else -drop


@inner_kernel
def _thin(points: Floats, grain: float, out: Floats) -> int:
    """Copy the points that save more than `grain`, or more than whatever lets them fit."""
    while True:
        count = 0
        least = math.inf
        for at in range(len(points)):
            if points[at, COST] < least - grain:
                least = points[at, COST]
                count += 1
                if count > len(out):
                    break
                out[count - 1, HEAD] = points[at, HEAD]
                out[count - 1, COST] = least
        if count <= len(out):
            return count
        grain = max(_GRAIN_GROWTH * grain, (points[0, COST] - points[-1, COST]) / (_GRAINS_A_POINT * len(out)))


@inner_kernel
def _cost_at(points: Floats, head: float) -> float:
    within = np.searchsorted(points[:, HEAD], head, side="right")
    return points[within - 1, COST] if within else math.inf


@kernel
def size_forest(forest: FrontierProblem, frontiers: Frontiers, grain: float, chosen: Ints) -> bool:
    """Fill `chosen` [node] with the cheapest choices that give every least head, and say whether there are any.

    Those must be finite. A point that saves less than `grain` is dropped.
    """
    points, length, spare = frontiers
    head = forest.head
    # Downwards: the greatest head that can get to each node. No point above it is of use.
    for node in forest.upwards[::-1]:
        points[node, 0, HEAD] = forest.least_head[node]
        points[node, 0, COST] = 0.0
        length[node] = 1
        least = math.inf
        for choice in range(forest.cost.shape[1]):
            if forest.cost[node, choice] < math.inf:
                least = min(least, forest.loss[node, choice])
        head[node] = head[forest.parent[node]] - least
    # Upwards: take each node's frontier through its link's choices, and join it to its parent's.
    for node in forest.upwards:
        parent = forest.parent[node]
        own = points[node, : length[node]]
        count = 0
        side = 0
        for choice in range(forest.cost.shape[1]):
            loss, cost = forest.loss[node, choice], forest.cost[node, choice]
            if cost < math.inf:
                count = cheaper_of(spare[side, :count], own, loss, cost, head[parent], spare[side ^ 1])
                side ^= 1
        if count == 0:
            return False
        if forest.parent[parent] >= 0:
            count = both(points[parent, : length[parent]], spare[side, :count], spare[side ^ 1])
            length[parent] = _thin(spare[side ^ 1, :count], grain, points[parent])
    # Downwards: the cheapest choice at the head that gets there.
    for node in forest.upwards[::-1]:
        above = head[forest.parent[node]]
        least = math.inf
        for choice in range(forest.cost.shape[1]):
            below = above - forest.loss[node, choice]
            cost = forest.cost[node, choice] + _cost_at(points[node, : length[node]], below + _ROUNDING_M)
            if cost < least:
                least = cost
                chosen[node], head[node] = choice, below
        if least == math.inf:
            return False
    return True
