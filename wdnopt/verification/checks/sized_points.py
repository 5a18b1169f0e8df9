"""Has EPANET judge the points of a front of cost against resilience, which may be thousands."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.epanet.state import State
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run
from wdnopt.verification.inspection import inspect_design


@dataclass(frozen=True, eq=False, slots=True)
class SizedPoint:
    """A design that EPANET accepts, with the resilience that EPANET gives it."""

    options: NDArray[np.int16]  # the design, in a quarter of the memory
    cost: float
    resilience: float

    @property
    def design(self) -> Design:
        return self.options.astype(np.int64)


class PointJudge:
    """It keeps one project open, and runs each design from the start, as a run of its file would.

    A file holds rounded figures. Tanks, controls and valves can magnify that rounding, so in such a network a point
    is judged on the very bytes of its file.
    """

    def __init__(self, problem: SizingProblem) -> None:
        self.problem = problem.with_resilience(problem.resilience.at_least)
        self._evaluator = EpanetEvaluator(self.problem, Run(), always_afresh=True)
        network = problem.network
        has_valves = np.count_nonzero(~network.is_pipe) > len(network.pumps)
        self._needs_files = bool(has_valves or network.is_tank.any() or network.is_controlled.any())
        self.has_seen_no_index = False  # a design met the limits, but the index's denominator was not positive

    def point(self, design: Design) -> SizedPoint | None:
        """None unless the design meets every limit and rule, and has an index."""
        if self.problem.rules.broken(design):
            return None
        return self._on_file(design) if self._needs_files else self.trial(design)[0]

    def trial(self, design: Design) -> tuple[SizedPoint | None, State | None]:
        """The point as the open project finds it, and its state of least resilience; or else the state that fails.

        Half of the accepted shortfall is kept back, since the written file must pass too.
        """
        least = math.inf
        binding = None
        has_index = True
        try:
            for state in self._evaluator.states(design):
                if state.all_violations.max() > ACCEPTED_SHORTFALL / 2:
                    return None, state
                if state.resilience is not None:
                    has_index &= not math.isnan(state.resilience)
                    if state.resilience < least:
                        least, binding = state.resilience, state
        except UnsolvableError:
            return None, None
        return self._point(design, least if has_index and binding else None), binding

    def _on_file(self, design: Design) -> SizedPoint | None:
        verification = inspect_design(self.problem, design, fail_fast=True).verification
        return self._point(design, verification.resilience) if verification.passed else None

    def _point(self, design: Design, resilience: float | None) -> SizedPoint | None:
        if resilience is None:
            self.has_seen_no_index = True
            return None
        # Rounding makes equal costs equal, in whatever order they were summed.
        return SizedPoint(
            design.astype(np.int16), float(f"{life_cost(self.problem, design):.12g}"), round(resilience, 7)
        )
