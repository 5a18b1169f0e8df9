"""What an operator works with, and what an operator is."""

import math
from typing import Protocol

from wdnopt.heuristics.sizing.search.costs import is_mostly_decided
from wdnopt.heuristics.sizing.search.judges import CompiledJudge, EpanetJudge, Judge, suits_surrogate
from wdnopt.heuristics.sizing.search.steady_model import SteadyModel, Systems
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.fire_rules import has_many_fires
from wdnopt.hydraulics.newton.freezing import freezes_faithfully
from wdnopt.problems.sizing import Design

_SECOND_CHOICE = 0.1  # the suitability of a tool where another is known to do better. By trial.


class Operator(Protocol):
    def weight(self, work: "Workspace") -> float:
        """Its claim on the time, before its results are counted. 1 is usual, and 0 means that it cannot apply now."""

    def apply(self, work: "Workspace", design: Design, effort: float) -> Design:
        """Turn the best design into another, in a time that grows with `effort`. The result may be infeasible.

        While no design is feasible, it is given the last result instead. It must leave its input unchanged.
        """


class Workspace:
    """The three families of tools are the direct annealer with its forests, the surrogate, and the linear descent."""

    def __init__(self, search: Search) -> None:
        self.search, self.problem, self.run, self.rng = search, search.problem, search.run, search.rng
        self.systems = Systems(search.problem)
        judge = EpanetJudge if isinstance(search.evaluator, EpanetEvaluator) else CompiledJudge
        self.judge: Judge = judge(search, self.systems, self._offer_from_surrogate)
        self.offered: Design | None = None  # the cheapest design that the model has accepted in this iteration
        self.offered_cost = math.inf
        self.runners_up: list[Design] = []  # those of earlier iterations that lost to the best design
        self.stale = 0  # the iterations since the best design last gained
        self.chords_matter = False  # whether flows around loops save much, beside the choice of a forest

    @property
    def model(self) -> SteadyModel:
        """It is fitted to the best design, where there is one."""
        assert self.judge.model is not None, "an operator that needs a model has no weight without one"
        if self.offered is None and self.search.best is not None:
            self.judge.fit_model_to(self.search.best)
        return self.judge.model

    @property
    def direct_suitability(self) -> float:
        """A factor on the weights of the operators that use this family of tools, as are the next three."""
        if self.judge.model is None or not self.systems.has_whole:
            return 0.0
        return self.judge.trust * (1.0 if is_mostly_decided(self.problem) else _SECOND_CHOICE)

    @property
    def forest_suitability(self) -> float:
        return self.direct_suitability if is_mostly_decided(self.problem) else 0.0

    @property
    def surrogate_suitability(self) -> float:
        if self.judge.model is None:
            return 0.0
        return self.judge.trust * (1.0 if suits_surrogate(self.problem) else _SECOND_CHOICE)

    @property
    def linear_suitability(self) -> float:
        if self.judge.model is None:
            return 1.0
        if self.judge.is_exact and self.problem.existing_count and not has_many_fires(self.problem):
            return 1.0  # it trades many works for others in one step, which no annealer does
        if self.judge.is_exact or freezes_faithfully(self.problem.network):
            return (1 - self.judge.trust) ** 2
        return 1.0

    def offer(self, design: Design, is_sure: bool = True) -> None:
        """Hand in a design that the model accepts. Unless that is sure to hold, it is judged as the iteration ends."""
        if (cost := self.problem.cost(design)) < self.offered_cost:
            self.offered = design.copy()
            self.offered_cost = cost
        if is_sure and self.judge.is_exact:
            self.search.record(design)

    def forget_offers(self) -> None:
        self.offered = None
        self.offered_cost = math.inf

    def _offer_from_surrogate(self, design: Design) -> None:
        self.offer(design, is_sure=not self.problem.resilience.at_least)  # the surrogate knows nothing of resilience
