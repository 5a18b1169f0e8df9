"""Chooses where to split a leaf: where its relaxed solution mixes most, among the kinds of split that have paid."""

from collections import defaultdict

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.all_periods import Ascent
from wdnopt.models.sizing.lagrangian.statement.certificate import ON_FLOW, ON_HEAD, ON_SIZE, Split
from wdnopt.models.sizing.lagrangian.statement.multipliers import LEAST_PRICED_RANGE_M

_LEAST_AT_STAKE = 1e-6  # of the cost


class Mixture:
    """The running means of the states that the subproblems take. In the limit they solve the relaxation."""

    def __init__(self, ascent: Ascent) -> None:
        self.ascent = ascent
        core = ascent.periods[0].core
        self._flow = np.zeros((3, len(ascent.periods), len(core.ends)))  # the flow, its square and its size
        self._head = np.zeros((2, len(ascent.periods), len(core.head)))  # the head and its square
        self._option_share: Floats = np.zeros(core.cost.shape)

    @property
    def option(self) -> Floats:
        """By link, the mean of its options' numbers."""
        return self._option_share @ np.arange(self._option_share.shape[1])

    def observe(self, share: float) -> None:
        flow = np.array([period.subgradient.flow for period in self.ascent.periods])
        head = np.array([period.node_head for period in self.ascent.periods])
        self._flow += share * ([flow, flow**2, np.abs(flow)] - self._flow)
        self._head += share * ([head, head**2] - self._head)
        self._option_share *= 1 - share
        self._option_share[np.arange(len(self._option_share)), self.ascent.options] += share

    def candidates(self) -> dict[str, Split]:
        """For each kind, the lower side of its most promising split."""
        periods = self.ascent.periods
        flow, square, size = self._flow
        head, head_square = self._head
        spread = np.sqrt((square - flow**2).clip(0))
        head_spread = np.sqrt((head_square - head**2).clip(0))
        at_source = np.array([own.core.is_origin[own.core.ends].any(axis=1) for own in periods])
        ranges = np.array([own.core.head for own in periods])
        is_inside = np.minimum(head - ranges[..., 0], ranges[..., 1] - head) > 5 * LEAST_PRICED_RANGE_M
        through = np.array([own.throughput for own in periods])
        scores = {  # by kind: what it splits, and by period and place a score and the point to split at
            "source outflow": (ON_FLOW, spread * at_source, flow),
            "trunk direction": (ON_FLOW, size - np.abs(flow), np.zeros_like(flow)),
            "trunk flow": (ON_FLOW, spread * ~at_source, flow),
            "head range": (ON_HEAD, head_spread * through * is_inside, head),
        }
        found = {}
        for kind, (quantity, score, point) in scores.items():
            if score.max(initial=0) > 1e-3 * through.max():
                period, place = (int(at) for at in np.unravel_index(score.argmax(), score.shape))
                found[kind] = Split(quantity, self.ascent.places[period], place, float(point[period, place]), False)
        return found | self._size_split()

    def _size_split(self) -> dict[str, Split]:
        """Between the two neighbouring options that part a decision's mixture into two most unlike in cost.

        Of several that are about as good, it is the nearest to the mean option.
        """
        decisions = self.ascent.decisions
        cost = decisions.sums(self.ascent.periods[0].core.cost)[decisions.of_link]
        share = self._option_share * np.isfinite(cost)
        paid = share * np.where(np.isfinite(cost), cost, 0.0)
        share_below, paid_below = share.cumsum(axis=1), paid.cumsum(axis=1)
        at_stake = np.abs(share_below * paid_below[:, -1:] - paid_below * share_below[:, -1:])
        if not at_stake.max(initial=0) > _LEAST_AT_STAKE * paid.sum():
            return {}
        link = at_stake.max(axis=1).argmax()
        points = np.flatnonzero(at_stake[link] >= tuning.AS_GOOD_A_SPLIT * at_stake[link].max())
        option = points[np.abs(points + 0.5 - self.option[link]).argmin()]
        return {"size": Split(ON_SIZE, 0, int(link), float(option) + 0.5, False)}


class SplitChooser:
    """Keeps each kind's mean gain, as a share of the gap, and draws kinds in proportion to its square."""

    def __init__(self) -> None:
        self._gain = defaultdict[str, float](float)
        self._count = defaultdict[str, int](int)

    def choose(self, candidates: dict[str, Split], rng: np.random.Generator) -> str | None:
        if untried := [kind for kind in candidates if not self._count[kind]]:
            return untried[0]
        odds = np.array([self._gain[kind] + 1e-4 for kind in candidates]) ** 2
        return list(candidates)[rng.choice(len(odds), p=odds / odds.sum())] if candidates else None

    def learn(self, kind: str, gains: list[float], effort: float) -> None:
        """A split is worth most if both its sides gain. `effort` is its share of the usual steps."""
        self._count[kind] += 1
        worth = float(np.sqrt(np.prod(np.clip(gains, 1e-4, 1.0)))) / effort
        self._gain[kind] += max(0.15, 1 / self._count[kind]) * (worth - self._gain[kind])
