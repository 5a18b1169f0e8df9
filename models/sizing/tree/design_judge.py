"""EPANET's verdict on the single designs at which an exact method arrives."""

import contextlib
import math
from collections.abc import Container

import numpy as np

from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.system import System
from wdnopt.models.ruled_system import allowed_options
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.messages import Candidate
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design

_MEMORY_BYTES = 25e6
_CLEAR_VIOLATION = 2 * TOLERANCE
_INDEX_DOUBT = 10  # at small demands a trickle moves resilience by its tolerance, so a clear violation is larger


class DesignJudge:
    """Judges designs, sends on those that are accepted, and keeps the costs that a bound must not pass."""

    def __init__(self, problem: SizingProblem, system: System, run: Run, incumbent_cost: float = math.inf) -> None:
        self._problem, self._system, self._run = problem, system, run
        self._evaluator = EpanetEvaluator(problem, Run(), always_afresh=True)
        self.incumbent_cost = incumbent_cost
        self.borderline_cost = math.inf  # of a design too close to return, yet within the tolerance that bounds cover
        self._is_noisy = np.asarray(system.may_be_cut_off().any(axis=0))
        self._has_noisy_end = self._is_noisy[problem.network.start] | self._is_noisy[problem.network.end]
        self._allowed = allowed_options(system)
        self._judged: set[bytes] = set()

    def judge(self, design: Design, known_periods: Container[int] | None = None) -> int | None:
        """If the design fails only outside the periods that the caller knows, return the worst of the others."""
        if not self._allowed[np.arange(len(design)), design].all() or self._problem.rules.broken(design):
            return None
        key = design.astype(np.uint16).tobytes()
        if self._problem.cost(design) >= self.incumbent_cost or key in self._judged:
            return None
        if len(self._judged) * len(key) > _MEMORY_BYTES:
            self._judged.clear()
        self._judged.add(key)
        if violations := self._clear_violations(design, known_periods):
            return max(violations, key=violations.__getitem__)
        if (cost := life_cost(self._problem, design)) >= self.incumbent_cost:
            return None
        verification = inspect_design(self._problem, design).verification
        if verification.passed:
            self.incumbent_cost = cost
            self._run.send(Candidate(design))
        elif not verification.faults and all(found.margin >= -1.01 * TOLERANCE for found in verification.margins):
            self.borderline_cost = min(self.borderline_cost, cost)
        return None

    def _clear_violations(self, design: Design, known_periods: Container[int] | None) -> dict[int | None, float]:
        """By period, the violations that a run of the written file is sure to repeat. None stands for a known period.

        This run is much quicker than one of the file. But the two can differ where EPANET fails or does not settle,
        and in the heads of zones that are cut off, so those cases are left to the file.
        """
        violations: dict[int | None, float] = {}
        with contextlib.suppress(UnsolvableError):
            for state in self._evaluator.states(design):
                violation = max(state.node_violation_m[~self._is_noisy].max(), state.pipe_violation.max())
                if state.over_rating_m is not None:
                    violation = state.over_rating_m.max(where=~self._has_noisy_end, initial=violation)
                if not self._is_noisy.any():
                    violation = max(violation, state.resilience_violation / _INDEX_DOUBT)
                if not state.is_stable:
                    break
                if (low_m := state.tank_violation_m.max()) > _CLEAR_VIOLATION:
                    return {None: low_m}  # a level is the work of the whole run, so no one period would rule it out
                if violation > _CLEAR_VIOLATION:
                    period = self._system.period_of.get(state.key)
                    if known_periods is None or period is None or period in known_periods:
                        return {None: violation}
                    violations[period] = violation
        return violations
