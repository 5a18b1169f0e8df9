"""The evaluator that asks EPANET."""

from collections.abc import Iterator

import numpy as np

from wdnopt.engine import en
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.evaluator import UNSOLVED, Diagnosis, Violation, deficits_for
from wdnopt.hydraulics.limits import MAX_PRESSURE, MIN_PRESSURE
from wdnopt.problems.pumps import PumpOption, network_with_pumps
from wdnopt.problems.scenarios import Scenario
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run
from wdnopt.topology import net_inflow


class EpanetEvaluator:
    """Evaluates any network. It keeps one project open and sets only the pipes that changed.

    Each run starts from the flows of the last, which is faster. Where a network has several states, that can lead
    to another than a run of the file does; with `always_afresh` it cannot.
    """

    name = "EPANET"

    def __init__(self, problem: SizingProblem, run: Run, always_afresh: bool = False) -> None:
        self._problem, self._run, self._always_afresh = problem, run, always_afresh
        self._open(problem.pumps_in(problem.largest))

    def _open(self, pumps: dict[str, PumpOption]) -> None:
        """EPANET fits a pump's curve only once, so other pumps need another project."""
        problem = self._problem
        network = network_with_pumps(problem.network, pumps)
        self._project = Project(network.file)
        self._simulation = Simulation(self._project, network, problem.limits, problem.cases, problem.tanks)
        self._pumps = pumps
        self._options = np.full(len(problem.pipes), -1)
        self._afresh = True

    def __del__(self) -> None:
        if hasattr(self, "_project"):  # opening it may have failed
            self._project.close()

    def is_feasible(self, design: Design) -> bool:
        if self._problem.rules.broken(design):
            return False
        try:
            return all(state.all_violations.max() <= 0 for state in self.states(design))
        except UnsolvableError:
            return False

    def violation(self, design: Design) -> Violation:
        broken = self._problem.rules.broken(design)
        amount = float(broken)
        try:
            for state in self.states(design):
                violations = state.all_violations
                violations = violations[violations > 0]
                broken += len(violations)
                amount += float(violations.sum())
        except UnsolvableError:
            return Violation(1, UNSOLVED)
        return Violation(broken, amount)

    def diagnose(self, design: Design) -> Diagnosis | None:
        """A tank that is too low needs head like a node, but in the period in which it fills fastest.

        That is when the pipes that feed it show, whereas its limit tends to break while it drains.
        """
        network = self._problem.network
        worst = None
        most = -np.inf
        filling = {}
        fastest: dict[int, float] = {}
        tanks = self._problem.tanks
        limited = np.flatnonzero(np.isfinite(np.maximum(tanks.end_level_m, tanks.min_level_m)))
        inward = (network.end == limited[:, None]).astype(float) - (network.start == limited[:, None])
        try:
            for state in self.states(design):
                if (amount := state.all_violations.clip(0).sum()) > most:
                    worst, most = state, amount
                for tank, inflow in zip(limited.tolist(), inward @ state.flow_m3_s, strict=True):
                    if state.load_case is None and inflow > fastest.get(tank, -np.inf):
                        filling[tank], fastest[tank] = state, inflow
        except UnsolvableError:
            return None
        assert worst is not None
        state = worst
        low_m = worst.tank_violation_m.clip(0)
        if low_m.sum() > most / 2:
            state = filling[int(low_m.argmax())]
        head = state.pressure_m + network.elevation_m
        deficit_m = state.violations[MIN_PRESSURE].clip(0) - state.violations[MAX_PRESSURE].clip(0) + low_m
        if state.resilience_violation > 0:
            drawn = net_inflow(len(head), network.start, network.end, state.flow_m3_s)
            deficit_m += deficits_for(state.resilience_violation, drawn * network.is_junction)
        return Diagnosis(head, state.flow_m3_s, deficit_m, state.pipe_violation)

    def states(self, design: Design, unsound: dict[Scenario, str] | None = None) -> Iterator[State]:
        """`unsound` is as in `Simulation.states`."""
        self._run.evaluations += 1
        self._apply(design)
        afresh = self._afresh
        self._afresh = self._always_afresh
        try:
            yield from self._simulation.states(afresh, unsound)
        except UnsolvableError:
            self._afresh = True  # the flows left behind are no start for the next design
            raise

    def _apply(self, design: Design) -> None:
        problem = self._problem
        if problem.pumps and problem.pumps_in(design) != self._pumps:
            self._project.close()
            self._open(problem.pumps_in(design))
        handle = self._project.handle
        options = design[problem.decision_of]
        for row in np.flatnonzero(options != self._options).tolist():
            link = int(problem.pipes[row]) + 1
            edit = problem.edit(row, options[row])
            if edit.leak is not None:
                self._project.set_leak(link - 1, edit.leak)
            if edit.is_open is not None:
                en.setlinkvalue(handle, link, en.INITSTATUS, int(edit.is_open))
            if edit.is_open is not False:
                en.setlinkvalue(handle, link, en.DIAMETER, edit.diameter)
                en.setlinkvalue(handle, link, en.ROUGHNESS, edit.roughness)
        self._options = options
        self._simulation.limits = problem.limits_under(design, problem.network)
