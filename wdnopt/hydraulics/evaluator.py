"""What a heuristic needs of hydraulics, and the version of it that asks EPANET."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from epanet import toolkit as en

from wdnopt.arrays import Floats
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.hydraulics.simulation import Simulation, State
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.run import Run

UNSOLVED = 1e30


class Violation(NamedTuple):
    """Broken limits over all periods: how many, and the sum of their metres and metres a second."""

    broken: int
    amount: float


class Diagnosis(NamedTuple):
    """The period that breaks the limits most."""

    head_m: Floats
    flow_m3_s: Floats
    need_m: Floats  # by node: positive where pressure is too low, negative where too high
    overspeed_m_s: Floats


class Evaluator(Protocol):
    """Each call counts as one evaluation of its run."""

    name: str

    def is_feasible(self, design: Design) -> bool: ...

    def violation(self, design: Design) -> Violation: ...

    def diagnose(self, design: Design) -> Diagnosis | None: ...


class EpanetEvaluator:
    """Evaluates any network. It keeps one project open and sets only the pipes that changed.

    Each run starts from the flows of the last, which is faster. Where a network has several states, that can lead
    to another than a run of the file does; with `always_afresh` it cannot.
    """

    name = "EPANET"

    def __init__(self, problem: SizingProblem, run: Run, always_afresh: bool = False) -> None:
        self._problem, self._run, self._always_afresh = problem, run, always_afresh
        file = problem.network.file
        self._project = Project(file.data, file.name, file.encoding)
        self._simulation = Simulation(self._project, problem.network, problem.limits, problem.load_cases)
        self._options = np.full(len(problem.pipes), -1)
        self._afresh = True

    def __del__(self) -> None:
        self._project.close()

    def is_feasible(self, design: Design) -> bool:
        try:
            return all(self._overs(state).max() <= 0 for state in self.states(design))
        except UnsolvableError:
            return False

    def violation(self, design: Design) -> Violation:
        broken, amount = 0, 0.0
        try:
            for state in self.states(design):
                overs = self._overs(state)
                overs = overs[overs > 0]
                broken, amount = broken + len(overs), amount + float(overs.sum())
        except UnsolvableError:
            return Violation(1, UNSOLVED)
        return Violation(broken, amount)

    def diagnose(self, design: Design) -> Diagnosis | None:
        try:
            state = max(self.states(design), key=lambda state: self._overs(state).clip(0).sum())
        except UnsolvableError:
            return None
        head = state.pressure_m + self._problem.network.elevation_m
        return Diagnosis(head, state.flow_m3_s, state.shortfall_m.clip(0) - state.excess_m.clip(0), state.overspeed_m_s)

    def states(self, design: Design) -> Iterator[State]:
        self._run.evaluations += 1
        self._apply(design)
        afresh, self._afresh = self._afresh, self._always_afresh
        try:
            yield from self._simulation.states(afresh)
        except UnsolvableError:
            self._afresh = True  # the flows left behind are no start for the next design
            raise

    @staticmethod
    def _overs(state: State) -> Floats:
        return np.concatenate([state.shortfall_m, state.excess_m, state.overspeed_m_s])

    def _apply(self, design: Design) -> None:
        problem, handle, units = self._problem, self._project.handle, self._project.units
        options = design[problem.decision_of]
        for row in np.flatnonzero(options != self._options).tolist():
            link, diameter = int(problem.pipes[row]) + 1, problem.diameter_m[row, options[row]]
            if problem.diameter_m[row, 0] == 0:
                en.setlinkvalue(handle, link, en.INITSTATUS, int(diameter > 0))
            if diameter:
                en.setlinkvalue(handle, link, en.DIAMETER, diameter / units.diameter)
                en.setlinkvalue(handle, link, en.ROUGHNESS, problem.roughness[row, options[row]] / units.roughness)
        self._options = options
