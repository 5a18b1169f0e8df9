"""The tasks that hand a Pyomo formulation of sizing to a solver.

A solution of a relaxation or an approximation may fail in EPANET. It is then repaired, which often gives a good
design at once, and cut off, so that the solver goes on to the next. The fires that it fails in join the model.
That ends when the solver has nothing better than a design that has passed.
"""

import math

import numpy as np
import pyomo.environ as pyo

from wdnopt.errors import InputError
from wdnopt.heuristics.sizing.ils import IlsParameters, ils
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.heuristics.sizing.starts import given_start
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.evaluator import UNSOLVED, Diagnosis, Evaluator, Violation
from wdnopt.hydraulics.newton.evaluator import CompiledEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.models.sizing.changed_model import ChangedModel
from wdnopt.models.sizing.formulations import (
    FIRST_FIRES,
    SizingFormulation,
    chosen_design,
    exclude,
    formulate,
    warm_start,
)
from wdnopt.models.sizing.lazy_fires import LazyFires
from wdnopt.models.sizing.model_checker import ModelChecker
from wdnopt.models.solvers import solve
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.claims import OPTIMALITY_GAP
from wdnopt.runtime.messages import Candidate, Note, Statistics
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

_SOLVER_SHARE = 0.9  # of the time left; the rest is for repairing and verifying its design
_STEP_SHARE = 0.25  # of the time left, at most, for one repair or one check
_ADAPTING_SHARE = 0.1  # likewise, to bring a design within a user's constraints
_REPAIR_EVALUATIONS = 200  # for each decision: about a hundred descents of ILS


def solve_minlp(
    run: Run, problem: SizingProblem, start: Design | None, model_name: str, solver: str, seconds: float | None = None
) -> None:
    """The solver gets `seconds`, or by default most of the time left, so that its design can still be verified."""
    try:
        formulation = formulate(problem, model_name, start, FIRST_FIRES)
    except InputError as error:  # the search's design and our own bound still stand
        run.send(Note(f"No model was solved. {error}"))
        return
    run.send(Note(f"Model {formulation.model.doc}."))
    rounds = _Rounds(run, problem, formulation, solver, OPTIMALITY_GAP)
    if start is not None:
        rounds.consider(start)
    rounds.solve(seconds or _SOLVER_SHARE * run.seconds_left)


def solve_changed_model(
    run: Run, problem: SizingProblem, changed: ChangedModel, starts: list[Design], solver: str, gap: float
) -> None:
    """Each candidate that this sends is a design with its objective, and is better than the one before."""
    rounds = _ChangedRounds(run, problem, changed, solver, gap)
    for start in starts:
        if not rounds.consider(start):
            rounds.adapt(start)
    if rounds.best is None:
        rounds.adapt(problem.largest)
    bound = rounds.solve(run.seconds_left)
    if rounds.best is None and bound == math.inf:
        run.send(Note("The solver finds that no design satisfies both the changed model and EPANET."))
    elif rounds.best is None:
        run.send(Note("No design was found that satisfies both the changed model and EPANET. More time may help."))
    elif rounds.is_settled_by(bound):
        run.send(Note("The solver finds no design in the changed model that is better by more than the gap."))


class _Rounds:
    """Solves a formulation, whose objective is the cost, until its solution passes."""

    sense = 1

    def __init__(
        self, run: Run, problem: SizingProblem, formulation: SizingFormulation, solver: str, gap: float
    ) -> None:
        self._run, self._problem, self._formulation = run, problem, formulation
        self._solver, self._gap = solver, gap
        self._fires = LazyFires(problem, formulation)
        self.best: Design | None = None
        self._best_objective = math.inf
        self._passes: dict[bytes, bool] = {}

    def solve(self, seconds: float) -> float:
        """Return the solver's bound on the objective. It runs at least once, whatever the evaluations left."""
        run, model = self._run, self._formulation.model
        deadline = run.elapsed + seconds
        bound = -math.inf
        excluded = set[bytes]()
        while (left := min(deadline - run.elapsed, _SOLVER_SHARE * run.seconds_left)) > 0:
            if warm := self.best is not None and self.best.tobytes() not in excluded:
                self._start_from_best()
            found, claimed = solve(model, self._solver, left, warm, self._gap)
            run.evaluations += 1
            design = chosen_design(model, self._problem) if found else None
            promised = pyo.value(next(model.component_data_objects(pyo.Objective))) if found else math.inf
            if design is not None and not self.consider(design):
                self.repair(design)
            # What has been cut off has failed, or is no better than the best.
            bound = max(bound, min(claimed, self._best_objective))
            if math.isfinite(bound):
                values = {"uncertified_solver_bound": self.sense * bound, "designs_cut_off": len(excluded)}
                if self._fires.blocks:
                    values["fires_added"] = sum(len(block.problem.fires) for block in self._fires.blocks)
                run.send(Statistics(values))
            if design is None or self.is_settled_by(promised) or run.done:
                break
            if not self._passes[design.tobytes()]:
                self._fires.add_failing(design)
            exclude(model, design)
            excluded.add(design.tobytes())
        return bound

    def is_settled_by(self, value: float) -> bool:
        """Whether the best design is within the gap of this value of the objective."""
        return self.best is not None and self._best_objective - value <= self._gap * abs(self._best_objective) + 1e-9

    def consider(self, design: Design) -> bool:
        """Return whether the design passes. Keep it and send it on if it is also the best so far."""
        if (key := design.tobytes()) not in self._passes:
            objective = self._objective(design) if inspect_design(self._problem, design).verification.passed else None
            self._passes[key] = objective is not None
            if objective is not None and objective < self._best_objective:
                self.best, self._best_objective = design, objective
                self._send_best()
        return self._passes[key]

    def repair(self, design: Design) -> None:
        """Make the design feasible and improve it by ILS. Take the cheapest design on the way that passes."""
        if self._problem.pumps:
            return  # ILS knows only of pipes
        run = Run(_STEP_SHARE * self._run.seconds_left, _REPAIR_EVALUATIONS * len(design), self._run.kernel_seed())
        search = Search(self._problem, self._evaluator(run), run)
        if (repaired := given_start(search, design)) is not None:
            ils(search, repaired, IlsParameters())
        self._run.evaluations += run.evaluations
        for message in reversed(run.sent):
            if isinstance(message, Candidate) and (self.consider(message.solution) or self._run.seconds_left <= 0):
                break

    def _evaluator(self, run: Run) -> Evaluator:
        system = build_system(self._problem)
        has_every_fire = len(self._problem.fires) == sum(case.hydrant is not None for case in self._problem.scenarios)
        if self._formulation.is_operated or not has_every_fire:
            return EpanetEvaluator(self._problem, run)
        return CompiledEvaluator(system, run)

    def _objective(self, design: Design) -> float | None:
        return life_cost(self._problem, design)

    def _send_best(self) -> None:
        self._run.send(Candidate(self.best))

    def _start_from_best(self) -> None:
        assert self.best is not None
        for formulation in (self._formulation, *self._fires.blocks):
            warm_start(formulation, self.best)


class _ChangedRounds(_Rounds):
    """A design passes only if it also satisfies the user's model, and is judged by that model's objective."""

    def __init__(self, run: Run, problem: SizingProblem, changed: ChangedModel, solver: str, gap: float) -> None:
        super().__init__(run, problem, changed.formulation, solver, gap)
        self.sense = changed.sense
        self.checker = ModelChecker(problem, changed, solver)
        self._own_values: dict[int, float] = {}

    def adapt(self, design: Design) -> None:
        """Bring a design that knows nothing of the user's constraints within them, and improve it there."""
        for is_cautious in (True, False):
            nearest = self.checker.nearest_allowed(design, _ADAPTING_SHARE * self._run.seconds_left, is_cautious)
            if nearest is None:
                return
            self.consider(nearest)
            if not is_cautious:
                self.repair(nearest)

    def _evaluator(self, run: Run) -> Evaluator:
        return _RestrictedEvaluator(super()._evaluator(run), self.checker)

    def _objective(self, design: Design) -> float | None:
        return self.checker.objective(design, max(_STEP_SHARE * self._run.seconds_left, 0.1))

    def _send_best(self) -> None:
        self._own_values = self.checker.own_values()
        self._run.send(Candidate((self.best, self.sense * self._best_objective)))

    def _start_from_best(self) -> None:
        super()._start_from_best()
        for index, value in self._own_values.items():
            self._formulation.model.other[index].set_value(value, skip_validation=True)


class _RestrictedEvaluator:
    """Adds the user's constraints on sizes to the limits, and those on heads where the compiled solver gives them.

    A search never leaves those on sizes.
    """

    def __init__(self, inner: Evaluator, checker: ModelChecker) -> None:
        self._inner, self._checker = inner, checker
        self.name = inner.name

    def is_feasible(self, design: Design) -> bool:
        return self._inner.is_feasible(design) and self._user_violation(design) == 0

    def violation(self, design: Design) -> Violation:
        broken, amount = self._inner.violation(design)
        extra = self._user_violation(design) if amount < UNSOLVED else 0.0
        return Violation(broken + (extra > 0), amount + extra)

    def diagnose(self, design: Design) -> Diagnosis | None:
        return self._inner.diagnose(design)

    def _user_violation(self, design: Design) -> float:
        """The design must be the one that was solved last."""
        inner = self._inner
        if not self._checker.allows(design):
            return UNSOLVED
        if not self._checker.limits_heads or not isinstance(inner, CompiledEvaluator):
            return 0.0
        return self._checker.head_violation(design, inner.solver.unfolded().head_m[:, np.argsort(inner.folded.nodes)])
