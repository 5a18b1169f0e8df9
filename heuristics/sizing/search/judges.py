"""The one evaluation of a design, and the repair of a design that fails it.

The compiled solver is the judge where it is exact. Elsewhere EPANET is, and the compiled tools work on its run frozen.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from wdnopt.heuristics.sizing.repair import repair
from wdnopt.heuristics.sizing.search.costs import is_mostly_new
from wdnopt.heuristics.sizing.search.linear.descent import Descent
from wdnopt.heuristics.sizing.search.steady_model import SteadyModel, Systems
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start
from wdnopt.hydraulics.epanet.snapshots import Snapshot, SnapshotTaker, has_pressure_driven_outflow
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.fire_rules import has_many_fires, rules_of_fires
from wdnopt.hydraulics.newton.freezing import can_freeze, freezes_faithfully, frozen_system
from wdnopt.hydraulics.newton.move_kernel import AMOUNT
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.sizing import Design, SizingProblem

# All by trial.
_STEPS_AN_EVALUATION = 500  # where an evaluation is a run of EPANET
_CORRECTIONS = 3  # repairs on the frozen system, before the sensitivities of the whole run take over
_TRUST_RATE = 0.3  # how fast the trust in the frozen system follows EPANET's verdicts
_LEAST_TRUST = 0.03
_LEVEL_EFFECT_M = 0.1  # the most that one pipe's change is taken to give back through the tanks' levels


class Judge(ABC):
    """`model` is None while the compiled tools have no system. `trust` is how often its gains have held of late."""

    model: SteadyModel | None
    is_exact: bool

    def __init__(self, search: Search, systems: Systems) -> None:
        self.search, self.problem, self.systems = search, search.problem, systems
        self.trust = 1.0

    @cached_property
    def descent(self) -> Descent:
        return Descent(self.search, self.systems.shut)

    def evaluate(self, design: Design) -> float:
        """The sum of all that exceeds a limit, in m and m/s. A design for which that is 0 is recorded."""
        violation = self._violation(design)
        if violation == 0:
            self.search.record(design)
        elif violation < UNSOLVED:
            self.search.record_near(design, violation)
        return violation

    def distrust_model(self) -> None:
        self.trust = _LEAST_TRUST

    @abstractmethod
    def passes(self, design: Design) -> bool:
        """Like `evaluate`, for a design near the best. It may turn one away on an estimate."""

    @abstractmethod
    def record_or_repair(self, design: Design) -> None:
        """Record the design if it passes, and otherwise try to repair it."""

    @abstractmethod
    def repaired_on_model(self, design: Design) -> Design | None:
        """A design near this one that the model accepts, if one is quickly found."""

    @abstractmethod
    def fit_model_to(self, design: Design) -> None:
        """Make the model as true as it can be around this design."""

    @abstractmethod
    def _violation(self, design: Design) -> float: ...


def suits_surrogate(problem: SizingProblem) -> bool:
    """Whether the surrogate annealer is the first choice among the compiled tools."""
    return has_many_fires(problem) or not problem.options.is_sized.all() or not is_mostly_new(problem)


class CompiledJudge(Judge):
    model: SteadyModel
    is_exact = True

    def __init__(self, search: Search, systems: Systems, found: Callable[[Design], object]) -> None:
        super().__init__(search, systems)
        self.model = SteadyModel(systems, search.run, found)

    def passes(self, design: Design) -> bool:
        return self.search.evaluator.is_feasible(design)

    def record_or_repair(self, design: Design) -> None:
        if suits_surrogate(self.problem):
            design = self.model.surrogate.repaired(design)
        given_start(self.search, design)

    def repaired_on_model(self, design: Design) -> Design | None:
        return repair(self.search, design, patience=0)

    def fit_model_to(self, design: Design) -> None:
        """It is exact for every design."""

    def _violation(self, design: Design) -> float:
        return self.search.evaluator.violation(design).amount


class EpanetJudge(Judge):
    """Each evaluation freezes the design's own run, so the model is then exact for that design.

    Of many fires, EPANET solves one for each rule, and the model the others. EPANET solves them all where the model
    cannot be exact, or no verification can tell the search in time that it was not.
    """

    is_exact = False

    def __init__(self, search: Search, systems: Systems, found: Callable[[Design], object]) -> None:
        super().__init__(search, systems)
        problem = search.problem
        self._found = found
        self.model = None
        self._may_freeze = search.may_freeze and can_freeze(problem.network)
        self._skips_fires = self._may_freeze and not systems.has_whole
        if self._skips_fires:
            firsts = {rule.name for rule in rules_of_fires(problem)}
            problem = problem.with_fires(place for place, fire in enumerate(problem.fires) if fire.name in firsts)
        self._taker = SnapshotTaker(problem, search.run)
        self._frozen_at: Design | None = None
        self._best_model: tuple[Design, SteadyModel] | None = None
        search.run.steps_an_evaluation = _STEPS_AN_EVALUATION

    def passes(self, design: Design) -> bool:
        if self.search.best is not None:
            self.fit_model_to(self.search.best)
        if self.model is not None:
            margin_m = TOLERANCE if freezes_faithfully(self.problem.network) else _LEVEL_EFFECT_M
            if self.model.surrogate.first_violation_m(design) > margin_m:
                return False
        if is_feasible := self._violation(design, stops_early=True) == 0:
            self.search.record(design)
        return is_feasible

    def record_or_repair(self, design: Design) -> None:
        search = self.search
        to_beat = search.best_cost
        had_model = self.model is not None
        for corrections_left in range(_CORRECTIONS, -1, -1):
            if search.run.done or self.problem.cost(design) >= to_beat or self.evaluate(design) == 0:
                break
            repaired = self.repaired_on_model(design) if corrections_left and self._is_frozen_at(design) else None
            if repaired is None or np.array_equal(repaired, design):
                self.descent.repaired(design, to_beat)
                break
            design = repaired
        if had_model:
            has_held = search.best_cost < to_beat
            self.trust = max(self.trust + _TRUST_RATE * (has_held - self.trust), _LEAST_TRUST)

    def repaired_on_model(self, design: Design) -> Design | None:
        assert self.model is not None
        design = self.model.surrogate.repaired(design)
        return design if self.model.surrogate.evaluate(design).least_slack.min() >= 0 else None

    def fit_model_to(self, design: Design) -> None:
        if not self._may_freeze or self._is_frozen_at(design):
            return
        if self._best_model is not None and np.array_equal(design, self._best_model[0]):
            self._frozen_at, self.model = self._best_model
        elif not self.search.run.done and (frozen_run := self._taker.frozen_run(design)) is not None:
            self._freeze(design, frozen_run.snapshots)

    def _is_frozen_at(self, design: Design) -> bool:
        return self._frozen_at is not None and np.array_equal(design, self._frozen_at)

    def _violation(self, design: Design, stops_early: bool = False) -> float:
        """With `stops_early`, a violation is only a part of the whole."""
        if (frozen_run := self._taker.frozen_run(design)) is None:
            return UNSOLVED
        is_frozen = self._may_freeze and self._freeze(design, frozen_run.snapshots)
        violation = frozen_run.violation
        if self._skips_fires and violation <= TOLERANCE / 2:
            violation = self._violation_in_fires(design, is_frozen, stops_early)
        if violation > TOLERANCE / 2:
            return violation
        if is_frozen and self.model is not None and self.problem.cost(design) <= self.search.best_cost:
            self._best_model = design.copy(), self.model
        return 0.0

    def _violation_in_fires(self, design: Design, is_frozen: bool, stops_early: bool) -> float:
        if is_frozen and self.model is not None and not has_pressure_driven_outflow(self.problem.network):
            surrogate = self.model.surrogate
            on_model = surrogate.first_violation_m(design) if stops_early else 0.0
            if on_model <= TOLERANCE / 2:
                on_model = float(surrogate.evaluate(design).broken[:, AMOUNT].sum())
            if on_model > TOLERANCE / 2 or not (self.search.rejected or self.search.run.budget):
                return on_model
        return self.search.evaluator.violation(design).amount

    def _freeze(self, design: Design, snapshots: list[Snapshot]) -> bool:
        """Make the model that of these snapshots. Say whether that could be done."""
        earlier = self.model
        if earlier is None or not _are_alike(earlier.snapshots or [], snapshots):
            if frozen_system(self.problem.network, self.systems.shut, snapshots) is None:
                return False
            self.model = SteadyModel(self.systems, self.search.run, self._found, snapshots)
            if earlier is not None:
                self.model.learn_from(earlier)
        self._frozen_at = design.copy()
        return True


def _are_alike(snapshots: list[Snapshot], others: list[Snapshot]) -> bool:
    return len(snapshots) == len(others) and all(
        one.key == other.key and np.array_equal(np.hstack(one[1:]), np.hstack(other[1:]), equal_nan=True)
        for one, other in zip(snapshots, others, strict=True)
    )
