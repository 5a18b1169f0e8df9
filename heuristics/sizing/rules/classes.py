"""Chooses the pressure that each pipe must be rated for, from what EPANET shows of a design."""

import contextlib
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from wdnopt.arrays import Floats
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.heuristics.draws import between, district, neighbours
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.system_builder import build_system
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

# All are choices.
_SHIFTS_M = (2.0, 20.0)
_DISTRICT_SHARES = (0.05, 1.0)  # of the decisions
_SAME_M = 0.01


class Classes:
    """Pressures are by decision: the greatest at any end of its pipes. Fires, which lower them, are left out."""

    def __init__(self, problem: SizingProblem, run: Run) -> None:
        self._problem, self._rng = problem.with_fires([]), run.rng
        self._evaluator = EpanetEvaluator(self._problem, run, always_afresh=True)
        self._static_cases = {case.name for case in problem.load_cases if case.is_static}

    def pressures_m(self, design: Design, may_shift: bool = False) -> Floats:
        """With `may_shift`, a random district is given more or less than it has.

        A stronger class may pay for narrower pipes after a pump, and narrower pipes for a weaker class below a hill.
        No pipe changes a static pressure, so none is shifted where that is the greatest.
        """
        static_m, running_m = self._measured_m(design)
        can_change = running_m > static_m + _SAME_M
        if may_shift and can_change.any():
            rng = self._rng
            size = between(rng, _DISTRICT_SHARES) * len(design)
            region = district(rng, self._near, size, int(rng.choice(np.flatnonzero(can_change))))
            running_m[region] += rng.choice((-1, 1)) * between(rng, _SHIFTS_M) * can_change[region]
        return np.maximum(static_m, running_m)

    @cached_property
    def _near(self) -> csr_array:
        return neighbours(build_system(self._problem))

    def _measured_m(self, design: Design) -> Floats:
        """Two rows: the static cases, and all other states. None is below a minimum pressure."""
        problem, network = self._problem, self._problem.network
        by_node = np.array([problem.limits.min_pressure_m] * 2)
        if problem.options.has_ratings:
            with contextlib.suppress(UnsolvableError):
                for state in self._evaluator.states(design):
                    row = by_node[0 if state.load_case in self._static_cases else 1]
                    np.maximum(row, state.pressure_m, out=row)
        by_pipe = np.maximum(by_node[:, network.start[problem.pipes]], by_node[:, network.end[problem.pipes]])
        by_decision = np.full((len(design), 2), -np.inf)
        np.maximum.at(by_decision, problem.decision_of, by_pipe.T)
        return by_decision.T
