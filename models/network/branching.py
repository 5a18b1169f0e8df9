"""Chooses where to split a node: on a flow or on a size, by pseudo-costs that strong branching starts.

A split's pseudo-cost is the mean rise of the bound that it has brought so far, for each unit by which it moved the
LP's solution. A split with too short a record is tried out instead, by a few simplex iterations on each side.
"""

import math
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import CLOSED, KIND
from wdnopt.models.network.domain import Domain
from wdnopt.models.network.node_lp import Basis, NodeLp, Relaxed
from wdnopt.models.network.vertex_lp import LpLayout, VertexLp

_RELIABLE = 2  # observations after which a pseudo-cost is trusted
_TRIALS = 6  # the most splits that are tried out at one node, since each costs two short solves
_TRIAL_ITERATIONS = 60  # a trial need only rank the splits, so it need not finish
_LEAST_MOVE = 1e-6  # a split that moves the solution less than this, on either side, does not cut it off
_LEAST_WEIGHT = 1e-9  # a corner with less weight is not part of the solution
_LEAST_GAIN = 1e-4  # of the gap: a side that gains nothing must not hide what the other side gains


@dataclass(frozen=True)
class DomainSplit:
    """Splits the flow of a block, or the options of a decision, at `point`.

    `moved` is how far the LP solution must move to reach the lower and the upper side.
    """

    on_flow: bool
    index: int  # the block, or the decision
    point: float  # a flow in m3/s, or a half-way point between two options
    key: int  # its row of pseudo-costs: the link for a flow, and the number of links more for a size
    moved: tuple[float, float]

    def applied(self, domain: Domain, upper: bool) -> Domain:
        child = domain.copy()
        if self.on_flow:
            child.flow.reshape(-1, 2)[self.index, 0 if upper else 1] = self.point
        else:
            child.allowed[self.index] &= (np.arange(child.allowed.shape[1]) > self.point) == upper
        return child


@dataclass(frozen=True, eq=False)
class DomainNode:
    """A node of a branch and bound on the vertex LP."""

    bound: float
    domain: Domain
    basis: Basis | None = None
    origin: tuple[DomainSplit, bool, float] | None = None  # the split that made it, its side, and the parent's LP bound
    periods: tuple[int, ...] = ()  # those of its domain, where a tree adds periods as it goes
    path: str = ""  # from the root: 0 for the lower side of each split, and 1 for the upper
    counted: tuple[int, ...] = ()  # where their number is limited, the sizes that splits have taken to be laid

    def children(self, split: DomainSplit, lp_bound: float, basis: Basis | None) -> list["DomainNode"]:
        bound = max(self.bound, lp_bound)
        return [
            DomainNode(
                bound,
                split.applied(self.domain, upper),
                basis,
                (split, upper, lp_bound),
                self.periods,
                self.path + str(int(upper)),
                self.counted,
            )
            for upper in (False, True)
        ]


def _flow_resolution(layout: LpLayout) -> float:
    """The least change of flow that is worth a split, in the LP's unit.

    A shut link may pass any flow up to a trickle, so where links can shut, no flow is determined more finely than
    that. Finer splits would cut a continuum of true solutions into ever more nodes, and never raise the bound.
    """
    equations = layout.equations
    is_closed = (equations.laws[..., KIND] == CLOSED).any() or (equations.speed == 0).any()
    may_shut = equations.one_way.any() or equations.throttled.any() or is_closed
    return 2 * TRICKLE_M3_S / layout.scales.flow if may_shut and equations.is_tolerant else 0.0


class Brancher:
    """Keeps the pseudo-costs of one search. All periods of a link share them."""

    def __init__(self, links: int) -> None:
        self._links = links
        self._gain, self._count = np.zeros((2, 2 * links, 2))  # by key and side

    def solve(self, lp: NodeLp, node: DomainNode, cutoff: float) -> Relaxed | None:
        """Solve a node's LP, and learn what its split has gained. None means that it has nothing under the cutoff."""
        relaxed = lp.relax(node.domain, node.basis, cutoff)
        bound = min(relaxed.bound if relaxed else math.inf, cutoff)
        if node.origin:
            split, upper, before = node.origin
            self._learn(split, upper, (bound - before) / lp.layout.scales.cost)
        return relaxed if bound < cutoff else None

    def _learn(self, split: DomainSplit, upper: bool, gain: float) -> None:
        if split.moved[upper] > 0:
            self._gain[split.key, int(upper)] += max(gain, 0.0) / split.moved[upper]
            self._count[split.key, int(upper)] += 1

    def choose(self, node_lp: NodeLp, relaxed: Relaxed, cutoff: float) -> DomainSplit | None:
        """The split that promises most, or None if the solution mixes no flows and no sizes, and so is a true one."""
        layout, lp, values = node_lp.layout, relaxed.lp, relaxed.solution.values
        assert values is not None
        gap = (cutoff - relaxed.bound) / layout.scales.cost
        point, moved, block = self._candidates(layout, lp, values)
        on_flow = np.arange(len(block)) < layout.equations.speed.size
        key = block % self._links + np.where(on_flow, 0, self._links)
        least_move = np.where(on_flow, _flow_resolution(layout), 0.0)
        if not len(mixed := np.flatnonzero((moved.min(axis=1) > _LEAST_MOVE) & (moved.sum(axis=1) > least_move))):
            return None

        def split(i: int) -> DomainSplit:
            index = block[i] if on_flow[i] else layout.equations.decision[block[i] % self._links]
            return DomainSplit(bool(on_flow[i]), int(index), float(point[i]), int(key[i]), (moved[i, 0], moved[i, 1]))

        gains = np.minimum(self._rates()[key[mixed]] * moved[mixed], gap)
        ranked = np.argsort(-self._score(gains, gap))
        for rank in ranked[self._count[key[mixed[ranked]]].min(axis=1) < _RELIABLE][:_TRIALS]:
            i = mixed[rank]
            columns = np.arange(*lp.programme.block_start[block[i] : block[i] + 2])
            position = lp.flow[columns] if on_flow[i] else lp.option[columns]
            for upper in (False, True):
                estimate = node_lp.solver.estimate_without(columns[(position > point[i]) != upper], _TRIAL_ITERATIONS)
                gains[rank, int(upper)] = min(estimate - relaxed.solution.bound, gap)
                self._learn(split(i), upper, gains[rank, int(upper)])
        return split(mixed[self._score(gains, gap).argmax()])

    @staticmethod
    def _score(gains: Floats, gap: float) -> Floats:
        """The product of the two sides' gains, which favours splits that raise both."""
        return np.maximum(gains, _LEAST_GAIN * gap).prod(axis=1)

    def _rates(self) -> Floats:
        """Mean gain for each unit moved; where there is none yet, the mean of its kind."""
        rates = self._gain / np.maximum(self._count, 1)
        for kind, seen in zip(np.split(rates, 2), np.split(self._count > 0, 2), strict=True):
            kind[~seen] = kind[seen].mean() if seen.any() else 1.0
        return rates

    def _candidates(self, layout: LpLayout, lp: VertexLp, values: Floats) -> tuple[Floats, Floats, Ints]:
        """A flow split for each block and a size split for each decision, both at the solution's mean.

        Return, by split: its point, how far it moves the solution on each side, and its block.
        """
        used = np.flatnonzero(values[: len(lp.block)] > _LEAST_WEIGHT)
        block = lp.block[used]
        weight = values[used]
        blocks = layout.equations.speed.size

        def moved(offset: Floats) -> Floats:
            return np.column_stack([np.bincount(block, weight * (side * offset).clip(0), blocks) for side in (1, -1)])

        flow = np.bincount(block, weight * lp.flow[used], blocks)
        size = np.floor(np.bincount(block, weight * lp.option[used], blocks) + 1e-7) + 0.5
        steps = lp.option[used] - size[block]
        flow_moved = moved((lp.flow[used] - flow[block]) / layout.scales.flow)
        size_moved = moved(steps + 0.5 * np.sign(steps))
        return (
            np.concatenate([flow, size[layout.leader]]),
            np.vstack([flow_moved, size_moved[layout.leader]]),
            np.concatenate([np.arange(blocks), layout.leader]),
        )
