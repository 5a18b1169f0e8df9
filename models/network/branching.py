"""Chooses where to split a node: on a flow or on a size, by pseudo-costs that strong branching starts."""

from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import CLOSED, KIND
from wdnopt.models.network.domain import Domain
from wdnopt.models.network.vertex_lp import LpLayout, VertexLp
from wdnopt.models.safe_lp import SafeLp

_RELIABLE = 2  # observations after which a pseudo-cost is trusted
_TRIALS = 6
_TRIAL_ITERATIONS = 60


@dataclass(frozen=True)
class Split:
    """Splits the flow of a block, or the options of a decision, at `point`.

    `moved` is how far the LP solution must move to reach the lower and the upper side.
    """

    on_flow: bool
    index: int
    point: float
    key: int
    moved: tuple[float, float]

    def applied(self, domain: Domain, upper: bool) -> Domain:
        child = domain.copy()
        if self.on_flow:
            child.flow.reshape(-1, 2)[self.index, 0 if upper else 1] = self.point
        else:
            child.allowed[self.index] &= (np.arange(child.allowed.shape[1]) > self.point) == upper
        return child


def _flow_resolution(layout: LpLayout) -> float:
    """The least change of flow that is worth a split, in the LP's unit.

    A shut link may pass any flow up to a trickle, so where links can shut, no flow is determined more finely than
    that. Finer splits would cut a continuum of true solutions into ever more nodes, and never raise the bound.
    """
    eq = layout.eq
    may_shut = eq.one_way.any() or eq.throttled.any() or (eq.laws[..., KIND] == CLOSED).any()
    return 2 * TRICKLE_M3_S / layout.scales.flow if may_shut and eq.is_tolerant else 0.0


class Brancher:
    def __init__(self, links: int) -> None:
        self._links = links
        self._gain, self._count = np.zeros((2, 2 * links, 2))  # by key and side

    def learn(self, split: Split, upper: bool, gain: float) -> None:
        if split.moved[upper] > 0:
            self._gain[split.key, int(upper)] += max(gain, 0.0) / split.moved[upper]
            self._count[split.key, int(upper)] += 1

    def choose(
        self, layout: LpLayout, lp: VertexLp, solver: SafeLp, values: Floats, bound: float, room: float
    ) -> Split | None:
        """`bound` is the LP's, and `room` its distance to the cutoff. None means that the solution mixes nothing."""
        point, moved, block = self._candidates(layout, lp, values)
        on_flow = np.arange(len(block)) < layout.eq.speed.size
        key = block % self._links + np.where(on_flow, 0, self._links)
        least_move = np.where(on_flow, _flow_resolution(layout), 0.0)
        if not len(mixed := np.flatnonzero((moved.min(axis=1) > 1e-6) & (moved.sum(axis=1) > least_move))):
            return None

        def split(i: int) -> Split:
            index = block[i] if on_flow[i] else layout.eq.decision[block[i] % self._links]
            return Split(bool(on_flow[i]), int(index), float(point[i]), int(key[i]), (moved[i, 0], moved[i, 1]))

        gains = np.minimum(self._rates()[key[mixed]] * moved[mixed], room)
        ranked = np.argsort(-self._score(gains, room))
        for rank in ranked[self._count[key[mixed[ranked]]].min(axis=1) < _RELIABLE][:_TRIALS]:
            i = mixed[rank]
            columns = np.arange(*lp.programme.block_start[block[i] : block[i] + 2])
            position = lp.flow[columns] if on_flow[i] else lp.option[columns]
            for upper in (False, True):
                estimate = solver.estimate_without(columns[(position > point[i]) != upper], _TRIAL_ITERATIONS)
                gains[rank, int(upper)] = min(estimate - bound, room)
                self.learn(split(i), upper, gains[rank, int(upper)])
        return split(mixed[self._score(gains, room).argmax()])

    @staticmethod
    def _score(gains: Floats, room: float) -> Floats:
        return np.maximum(gains, 1e-4 * room).prod(axis=1)

    def _rates(self) -> Floats:
        """Mean gain for each unit moved; where there is none yet, the mean of its kind."""
        rates = self._gain / np.maximum(self._count, 1)
        for kind, seen in zip(np.split(rates, 2), np.split(self._count > 0, 2), strict=True):
            kind[~seen] = kind[seen].mean() if seen.any() else 1.0
        return rates

    def _candidates(self, layout: LpLayout, lp: VertexLp, values: Floats) -> tuple[Floats, Floats, Ints]:
        """A flow split for each block and a size split for each decision, both at the solution's mean."""
        used = np.flatnonzero(values[: len(lp.block)] > 1e-9)
        block, weight, blocks = lp.block[used], values[used], layout.eq.speed.size

        def moved(offset: Floats) -> Floats:
            return np.column_stack([np.bincount(block, weight * (side * offset).clip(0), blocks) for side in (1, -1)])

        flow = np.bincount(block, weight * lp.flow[used], blocks)
        size = np.floor(np.bincount(block, weight * lp.option[used], blocks) + 1e-7) + 0.5
        steps = lp.option[used] - size[block]
        flow_moved, size_moved = (
            moved((lp.flow[used] - flow[block]) / layout.scales.flow),
            moved(steps + 0.5 * np.sign(steps)),
        )
        return (
            np.concatenate([flow, size[layout.leader]]),
            np.vstack([flow_moved, size_moved[layout.leader]]),
            np.concatenate([np.arange(blocks), layout.leader]),
        )
