"""The Lagrangian of several periods at once. Each has multipliers of its own, and all share each link's option.

docs/research/mathematics.md states it, and says why it is a lower bound for any multipliers.
"""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.models.sizing.lagrangian.ascent import tuning
from wdnopt.models.sizing.lagrangian.ascent.commodities import MOST_PARTS, CommodityAscent, span
from wdnopt.models.sizing.lagrangian.ascent.estimate_kernel import NET
from wdnopt.models.sizing.lagrangian.ascent.fires import FireAscent
from wdnopt.models.sizing.lagrangian.ascent.period import Ascent
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Prices
from wdnopt.models.sizing.lagrangian.subproblems.band_kernel import Proof

_ROUNDING = 1e-9  # relative to the magnitudes that are summed
_NO_STATE = 1e30  # stands for the net cost of an option in which no state has been found


@cache
def _second_thread() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_PARTS - 1)


class Relaxation:
    """`parts` is the number of threads. The kernels release Python's lock, and the parts write to different places."""

    def __init__(
        self,
        cores: Sequence[Core],
        commodity_of: Sequence[Ints],
        scale: float,
        start: Sequence[Prices] | None = None,
        has_fires: bool = False,
        knots: int = tuning.KNOTS,
    ) -> None:
        periods = list(zip(cores, commodity_of, [None] * len(cores) if start is None else start, strict=True))
        self.fires = None
        if has_fires:
            core, own, prices = periods.pop()
            self.fires = FireAscent(core, own, scale, prices)
        self.ascents = [
            Ascent(core, own, scale, prices, tuning.FIRST_IMPORTANCE if place else 1.0, knots)
            for place, (core, own, prices) in enumerate(periods)
        ]
        self.cost, self.parts = cores[0].cost, 1  # by link and option, with what `_adjust_costs` adds
        self._added = np.zeros(self.cost.shape)
        first = self.ascents[0].estimates
        self.options, self._draws = first.chosen, first.draws  # the options that the links chose in the last step
        for ascent in self.ascents:
            ascent.estimates = ascent.estimates._replace(
                draws=first.draws, chosen=first.chosen, is_shared=len(periods) > 1
            )

    @property
    def means(self) -> tuple[Prices, ...]:
        """A copy of the mean multipliers, by period."""
        return tuple(copy.deepcopy(ascent.mean) for ascent in (*self.ascents, self.fires) if ascent)

    def step(self, pace: float, share: float, prices_heads: bool, rng: np.random.Generator) -> None:
        """Move the multipliers, and take this share of them into their mean."""

        def solve(ascent: Ascent, part: int, parts: int) -> None:
            ascent.estimate(ascent.prices, part, parts)
            ascent.route(part, parts)

        def add_slopes(ascent: Ascent, part: int, parts: int) -> None:
            ascent.add_slopes(self.options, part, parts)
            ascent.review(targets[ascent], part, parts)

        self._adjust_costs(lambda ascent: ascent.prices)
        rng.random(out=self._draws)
        self._each(solve)
        targets = self._choose_options()
        self._each(add_slopes)
        paid = [float(ascent.paid.sum()) for ascent in self.ascents]
        for ascent, own in zip(self.ascents, paid, strict=True):
            if (
                max(paid) > 0
            ):  # a period that does not bind must take small steps, or its noise costs more than it gains
                ascent.importance += 0.05 * (max((own / max(paid)) ** 2, tuning.LEAST_IMPORTANCE) - ascent.importance)
            ascent.step(pace, prices_heads)
            ascent.take_into_mean(share)
        self._each(lambda ascent, part, parts: ascent.step_tolls(pace, share, part, parts))
        if self.fires:
            self._step_fires(self.fires, pace, share)

    def _adjust_costs(self, prices_of: Callable[[CommodityAscent], Prices]) -> None:
        """An option's size prices, and what it earns from the fires, depend on no state. So they go into its cost."""
        fires = self.fires
        sized = [ascent for ascent in self.ascents if ascent.prices.size_price.size]
        if not (fires or sized):
            return
        added = np.zeros(self.cost.shape)
        for ascent in sized:
            added += ascent.core.resilience.charges(prices_of(ascent).size_price, added.shape)
        if fires:
            self._in_parts(lambda part: fires.earn(prices_of(fires), part, self.parts))
            added -= fires.earned
        for ascent in self.ascents:
            ascent.estimates.outside[:] += added - self._added
        self.cost = self.ascents[0].core.cost + added
        self._added = added

    def _step_fires(self, fires: FireAscent, pace: float, share: float) -> None:
        self._in_parts(lambda part: fires.route(part, self.parts))
        self._in_parts(lambda part: fires.add_slopes(self.options, part, self.parts))
        fires.step(pace)
        fires.take_into_mean(share)
        self._in_parts(lambda part: fires.step_tolls(pace, share, part, self.parts))

    def prove(self, tolerance: float, rng: np.random.Generator) -> float:
        """A valid lower bound from the mean multipliers, within about the tolerance of their Lagrangian."""
        self._adjust_costs(lambda ascent: ascent.mean)
        rng.random(out=self._draws)
        self._each(lambda ascent, part, parts: ascent.estimate(ascent.mean, part, parts))
        self._choose_options()
        nets = self._nets()
        spare = (self.cost + sum(nets)).min(axis=1, keepdims=True, initial=np.inf) - self.cost
        # Once the others are known in full, the first period need only keep each option above the link's estimate.
        tolerance /= max(len(spare), 1)
        others = [
            self._proof(ascent, np.full_like(spare, np.inf), tolerance, False).floor for ascent in self.ascents[1:]
        ]
        self._floors = [self._proof(self.ascents[0], _less(spare, others), tolerance, False).floor, *others]
        by_link = (self.cost + sum(self._floors)).min(axis=1)
        of_nodes_and_paths = [ascent.exact_terms(ascent.mean) for ascent in (*self.ascents, self.fires) if ascent]
        terms = np.concatenate([by_link, *of_nodes_and_paths])
        if np.isinf(by_link).any():
            return np.inf
        # A link's term is a difference of tolls and prices, so rounding goes with those and not with the term.
        prices = sum(np.abs(ascent.mean.head_price).max(axis=2, initial=0).sum() for ascent in self.ascents)
        return float(terms.sum() - _ROUNDING * (np.abs(terms).sum() + prices))

    def reduced_costs(self, room: float) -> tuple[Floats, list[Floats]]:
        """After `prove`: by link and option, how far at least it raises the bound, and by period and link, the least
        and greatest flow of any state that raises it by less than `room`."""
        least = (self.cost + sum(self._floors)).min(axis=1)
        targets = {
            ascent: _less(least[:, None] + room - self.cost, [floor for floor in self._floors if floor is not own])
            for ascent, own in zip(self.ascents, self._floors, strict=True)
        }
        proofs = [self._proof(ascent, target, 0.0, True) for ascent, target in targets.items()]
        floors = (np.maximum(proof.floor, floor) for proof, floor in zip(proofs, self._floors, strict=True))
        return self.cost + sum(floors) - least[:, None], [proof.reach for proof in proofs]

    def _proof(self, ascent: Ascent, target: Floats, tolerance: float, is_fixing: bool) -> Proof:
        proof = ascent.proof_of(target, np.empty_like(target))
        self._in_parts(
            lambda part: ascent.bound_links(
                ascent.mean, proof, tolerance, part, span(len(target), part, self.parts), is_fixing
            )
        )
        return proof

    def _nets(self) -> list[Floats]:
        return [np.minimum(ascent.estimates.plans[..., NET], _NO_STATE) for ascent in self.ascents]

    def _choose_options(self) -> dict[Ascent, Floats]:
        """Give each link the option that is cheapest over all periods.

        Return, for each period, the net cost above which an option cannot be the cheapest, whatever the others do.
        """
        nets = self._nets()
        total = self.cost + sum(nets)
        self.options[:] = total.argmin(axis=1)
        spare = total.min(axis=1, initial=np.inf)[:, None] - self.cost
        if len(nets) == 1:
            return {self.ascents[0]: spare}
        targets = {}
        for ascent, own in zip(self.ascents, nets, strict=True):
            others = [net for net in nets if net is not own]
            least = [net.min(axis=1, keepdims=True) for net in others]
            ascent.estimates.outside[:] = self.cost + sum(
                np.where(net < _NO_STATE, net, low) for net, low in zip(others, least, strict=True)
            )
            targets[ascent] = spare - sum(least)
        return targets

    def _each(self, work: Callable[[Ascent, int, int], None]) -> None:
        def do(part: int) -> None:
            for ascent in self.ascents:
                work(ascent, part, self.parts)

        self._in_parts(do)

    def _in_parts(self, do: Callable[[int], None]) -> None:
        others = [_second_thread().submit(do, part) for part in range(1, self.parts)]
        do(0)
        for other in others:
            other.result()


def _less(values: Floats, floors: list[Floats]) -> Floats:
    """An option that is ruled out, or has no state in another period, needs nothing shown."""
    taken = sum(floors, np.zeros_like(values))
    return np.where(np.isfinite(taken), values - np.where(np.isfinite(taken), taken, 0.0), -np.inf)
