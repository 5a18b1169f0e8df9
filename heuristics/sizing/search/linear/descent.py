"""Descends by sequential linearisation in a trust region, with one run of EPANET for each step.

A step proposes many changes at once. If its run breaks limits, the sensitivities of that run repair it, so a long step
is seldom lost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.heuristics.draws import Span, between
from wdnopt.heuristics.sizing.search.costs import is_mostly_new
from wdnopt.heuristics.sizing.search.linear.knapsack_kernel import FORBIDDEN
from wdnopt.heuristics.sizing.search.linear.proposal import Proposal, TrustRegion, only_between
from wdnopt.heuristics.sizing.search.linear.simulator import Simulator, Visit
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design


@dataclass(frozen=True)
class Parameters:
    """All by trial. `TrustRegion` says what the first five mean."""

    radius: Span = (3.0, 24.0)  # the least, which is about one size of a coarse catalogue, and that at a scale of 1
    filling: float = 0.2  # at a scale of 1
    error: Span = (0.12, 0.4)  # with less, changes that cancel each other jam the knapsack
    stiffness: float = 4.0
    loose_share: float = 0.3  # at most this share of the pipes has a stiffness of 1 instead
    scale_rise: float = 1.3  # the factor on the trust region after a gain
    scale_fall: float = 0.6  # and after a failure
    scale_range: Span = (0.05, 2.0)
    repairs: int = 5  # the most runs in one repair
    repair_error: float = 0.3
    overshoot_growth: float = 1.5  # after each of the first three, or the last centimetres would take many runs
    great_gain: float = 0.03  # of the cost. A step that would save so much gets twice as many.
    least_gain: float = 1e-3  # of the cost
    poor_steps: int = 3  # so many in a row that gain less end a descent


PARAMETERS = Parameters()


class Descent:
    """`system` is that of `with_hydrants_shut(search.problem)`. The linear operators go on from `current`."""

    def __init__(self, search: Search, system: System) -> None:
        self._search, self._problem, self._rng = search, search.problem, search.rng
        self.simulator = Simulator(search, system)
        self.current: Visit | None = None
        self.stale = 0  # the perturbations since `current` last gained
        self._links = len(system.start)
        # Nearly every work of a renewal is needed, so its first steps are short.
        self._scale = 1.0 if is_mostly_new(search.problem) else PARAMETERS.scale_range[0]

    def restart_from(self, visit: Visit | None) -> None:
        """Descend from it. Where that ends is then the current design."""
        self.current = None if visit is None else self.descend(visit)
        self.stale = 0
        self.simulator.check_coarse_runs()

    def descend(self, visit: Visit, to_beat: float = math.inf) -> Visit:
        """Step while that pays. A descent that is still above `to_beat` is given up at its first poor step."""
        poor = 0
        while poor < (PARAMETERS.poor_steps if visit.cost < to_beat else 1) and not self._search.run.done:
            design = self.proposed(visit, self._problem.option_cost)
            poor += 1
            if self._problem.cost(design) >= visit.cost or self.simulator.has_seen(design):
                continue
            is_great = self._problem.cost(design) < visit.cost * (1 - PARAMETERS.great_gain)
            tries = PARAMETERS.repairs * (2 if is_great else 1)
            found = self.repaired(design, visit.cost, tries=tries, origin=visit.design)
            factor = PARAMETERS.scale_fall
            if found is not None and found.cost < visit.cost:
                factor = PARAMETERS.scale_rise
                poor = 0 if found.cost < visit.cost * (1 - PARAMETERS.least_gain) else poor
                visit = found
            self._scale = float(np.clip(self._scale * factor, *PARAMETERS.scale_range))
        return visit

    def repaired(
        self,
        design: Design,
        to_beat: float = math.inf,
        held: Sequence[int] = (),
        tries: int = PARAMETERS.repairs,
        origin: Design | None = None,
    ) -> Visit | None:
        """Run the design, and change as little as will meet the limits until a run passes. `held` decisions stay.

        Where that would cost too much, it takes back part of the step from `origin`, a design that passes.
        """
        visit = self.simulator.visit(design)
        for tried in range(tries):
            if visit is None or visit.passes or visit.is_absurd or self._search.run.done:
                break
            self._search.record_near(visit.design, visit.violation)
            region = self._region_for_repair(visit.design, tried)
            design = self._solved(visit, region, held)
            if origin is not None and not self._is_worth_a_run(design, visit, to_beat):
                design = self._solved(visit, region._replace(cost=only_between(region.cost, origin, visit.design)))
            if not self._is_worth_a_run(design, visit, to_beat):
                break
            visit = self.simulator.visit(design)
        return visit if visit is not None and visit.passes else None

    def _is_worth_a_run(self, design: Design, last: Visit, to_beat: float) -> bool:
        return self._problem.cost(design) < to_beat and not np.array_equal(design, last.design)

    def proposed(self, visit: Visit, cost: Floats, held: Sequence[int] = ()) -> Design:
        """The next step under these costs, which are by decision and option."""
        least_radius, radius = PARAMETERS.radius
        region = TrustRegion(
            error=between(self._rng, PARAMETERS.error),
            radius=max(radius * self._scale, least_radius),
            filling=PARAMETERS.filling * self._scale,
            stiffness=self._stiffness(PARAMETERS.loose_share),
            cost=cost,
        )
        return self._solved(visit, region, held)

    def proposed_without_end_levels(self, visit: Visit, error: float, filling: float) -> Design:
        """A long step as if tanks need not recover. Slower filling shifts a pump's cycle, which may then end higher."""
        radius = PARAMETERS.radius[1] * PARAMETERS.scale_range[1]
        region = TrustRegion(error, radius, filling, self._stiffness(1.0), self._problem.option_cost)
        return self._solved(visit, region._replace(heeds_end_levels=False))

    def _stiffness(self, most_loose_share: float) -> Floats:
        is_loose = self._rng.random(self._links) < most_loose_share * self._rng.random()
        return np.where(is_loose, 1.0, PARAMETERS.stiffness)

    def _region_for_repair(self, design: Design, tried: int) -> TrustRegion:
        """Every change has a cost, a cut too, so that only those are made which repair something."""
        change = self._problem.option_cost - self._problem.option_cost[np.arange(len(design)), design, None]
        cost = np.maximum(change, -change / 5)
        stiffness = np.full(self._links, PARAMETERS.stiffness)
        overshoot = PARAMETERS.overshoot_growth ** min(tried, 3)
        radius = PARAMETERS.radius[0]
        return TrustRegion(PARAMETERS.repair_error, radius, PARAMETERS.filling, stiffness, cost, overshoot=overshoot)

    def _solved(self, visit: Visit, region: TrustRegion, held: Sequence[int] = ()) -> Design:
        cost = region.cost.copy()
        decisions = list(held)
        cost[decisions] = FORBIDDEN
        cost[decisions, visit.design[decisions]] = 0.0
        return Proposal(visit.sensitivities, region._replace(cost=cost), self._rng).solve()
