"""Chooses where to split a leaf: where its relaxed solution mixes most, among the kinds of split that have paid."""

import numpy as np

from wdnopt.models.sizing.lagrangian.relaxation import Relaxation
from wdnopt.models.sizing.lagrangian.statement.certificate import Split
from wdnopt.models.sizing.lagrangian.statement.multipliers import LEAST_PRICED_RANGE_M

KINDS = ("source outflow", "trunk direction", "trunk flow", "head range")


class Mixture:
    """The running means of the states that the subproblems take. In the limit they solve the relaxation."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        first = relaxation.ascents[0]
        periods = len(relaxation.ascents)
        self._flow = np.zeros((3, periods, len(first.core.ends)))  # the flow, its square and its size
        self._head = np.zeros((2, periods, len(first.core.head)))
        self.option = np.zeros(len(first.core.ends))

    def observe(self, share: float) -> None:
        flow = np.array([ascent.slopes.flow for ascent in self._relaxation.ascents])
        head = np.array([ascent.node_head for ascent in self._relaxation.ascents])
        self._flow += share * ([flow, flow**2, np.abs(flow)] - self._flow)
        self._head += share * ([head, head**2] - self._head)
        self.option += share * (self._relaxation.options - self.option)

    def candidates(self) -> dict[str, Split]:
        """For each kind, the lower side of its most promising split."""
        ascents = self._relaxation.ascents
        flow, square, size = self._flow
        head, head_square = self._head
        spread = np.sqrt((square - flow**2).clip(0))
        head_spread = np.sqrt((head_square - head**2).clip(0))
        at_source = np.array([ascent.core.is_origin[ascent.core.ends].any(axis=1) for ascent in ascents])
        ranges = np.array([ascent.core.head for ascent in ascents])
        has_room = np.minimum(head - ranges[..., 0], ranges[..., 1] - head) > 5 * LEAST_PRICED_RANGE_M
        through = np.array([ascent.throughput for ascent in ascents])
        scores = (
            (False, spread * at_source, flow),
            (False, size - np.abs(flow), np.zeros_like(flow)),
            (False, spread * ~at_source, flow),
            (True, head_spread * through * has_room, head),
        )
        found = {}
        for kind, (on_head, score, point) in zip(KINDS, scores, strict=True):
            if score.max(initial=0) > 1e-3 * through.max():
                period, place = (int(at) for at in np.unravel_index(score.argmax(), score.shape))
                found[kind] = Split(on_head, period, place, float(point[period, place]), False)
        return found


class Brancher:
    """Keeps each kind's mean gain, as a share of the gap, and draws kinds in proportion to its square."""

    def __init__(self) -> None:
        self._gain = dict.fromkeys(KINDS, 0.0)
        self._count = dict.fromkeys(KINDS, 0)

    def choose(self, candidates: dict[str, Split], rng: np.random.Generator) -> str | None:
        if untried := [kind for kind in candidates if not self._count[kind]]:
            return untried[0]
        odds = np.array([self._gain[kind] + 1e-4 for kind in candidates]) ** 2
        return list(candidates)[rng.choice(len(odds), p=odds / odds.sum())] if candidates else None

    def learn(self, kind: str, gains: list[float]) -> None:
        """A split is worth most if both its sides gain."""
        self._count[kind] += 1
        worth = float(np.sqrt(np.prod(np.clip(gains, 1e-4, 1.0))))
        self._gain[kind] += max(0.15, 1 / self._count[kind]) * (worth - self._gain[kind])
