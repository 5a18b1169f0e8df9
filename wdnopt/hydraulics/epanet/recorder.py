"""Keeps the heads and flows of whole runs, for a search that learns from each."""

import ctypes
from dataclasses import dataclass

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.engine import en, library
from wdnopt.files.toolkit import ACCURACY, TRIALS, UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.problems.scenarios import ScenarioKey
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

# Newton's method converges so fast that a coarse run's heads are still right to about a millimetre.
_COARSE_ACCURACY, _COARSE_TRIALS = 5e-4, 40
_MOST_WORK = 3  # times that of the last accepted run. A run that has failed is given up there: its pumps chatter.
_RULE_ON_NODE, _RULE_ON_HEAD, _RULE_ON_LEVEL = 6, (1, 2), 3  # EN_R_NODE; EN_R_HEAD and EN_R_GRADE; EN_R_LEVEL

_Step = tuple[ScenarioKey, Floats, Floats, float]  # with its heads, its flows and its shortfall of resilience


@dataclass(frozen=True, eq=False)
class Recording:
    """One design's run. Its steps are the periods in order of time, and then the load cases."""

    design: Design
    time_s: Ints  # by period
    cases: Ints  # by step after the periods: the number of its load case
    head_m: Floats  # by step and node
    flow_m3_s: Floats  # by step and link
    trials: int  # EPANET's, in all: a measure of its work that does not depend on the machine
    is_accepted: bool | None  # None for a coarse run, which is not judged
    shortfall: Floats  # by step: of resilience, in points; minus infinity without a limit, and in a coarse run


class Recorder(EpanetEvaluator):
    """Every run starts afresh, as a run of the written file does."""

    def __init__(self, problem: SizingProblem, run: Run) -> None:
        super().__init__(problem, run, always_afresh=True)
        # By name alone: where events shift the steps, a case is solved a little after its own time.
        self._case_number = {case.name: number for number, case in enumerate(problem.cases)}
        self._most_trials = np.inf

    def record(self, design: Design) -> Recording | None:
        """The run by which the design is accepted or not. None if it is unsound or incomplete."""
        periods: list[_Step] = []
        cases: list[_Step] = []
        trials = 0.0
        is_accepted = True
        try:
            for state in self.states(design):
                head_m = state.pressure_m + self._problem.network.elevation_m
                steps = periods if state.load_case is None else cases
                steps.append((state.key, head_m, state.flow_m3_s, state.resilience_violation))
                trials += en.getstatistic(self._project.handle, en.ITERATIONS)
                is_accepted = is_accepted and bool(state.all_violations.max() <= 0)
                if not is_accepted and trials > self._most_trials:
                    return None
        except UnsolvableError:
            return None
        if is_accepted:
            self._most_trials = _MOST_WORK * trials
        keys, heads, flows, short = zip(*periods, *cases, strict=True)
        time_s = np.array([time for time, _ in keys[: len(periods)]])
        numbers = np.array([self._case_number[name] for _, name in keys[len(periods) :]], dtype=np.int64)
        return Recording(
            design, time_s, numbers, np.array(heads), np.array(flows), int(trials), is_accepted, np.array(short)
        )

    def record_coarsely(self, design: Design) -> Recording | None:
        """The periods alone, at a coarser accuracy and unchecked. It can guide a search, and accepts nothing."""
        project, units = self._project, self._project.units
        self._run.evaluations += 1
        self._apply(design)
        self._set_accuracy(_COARSE_ACCURACY, _COARSE_TRIALS)
        times, heads, flows = [], [], []
        trials = 0.0
        try:
            for time in project.periods(afresh=True):
                times.append(time)
                heads.append(project.node_values(en.HEAD))
                flows.append(project.link_values(en.FLOW))
                trials += en.getstatistic(project.handle, en.ITERATIONS)
        except UnsolvableError:
            return None
        finally:
            self._set_accuracy(ACCURACY, TRIALS)
        head_m = np.array(heads) * units.length
        flow_m3_s = np.array(flows) * units.flow
        if times[-1] < self._problem.network.duration_s or not np.isfinite(head_m.sum() + flow_m3_s.sum()):
            return None
        no_cases = np.zeros(0, dtype=np.int64)
        unknown = np.full(len(times), -np.inf)
        return Recording(design, np.array(times), no_cases, head_m, flow_m3_s, int(trials), None, unknown)

    def tank_areas_m2(self) -> Floats:
        """By tank. One with a volume curve has its mean area."""
        tanks = np.flatnonzero(self._problem.network.is_tank).tolist()
        diameters = np.array([en.getnodevalue(self._project.handle, tank + 1, en.TANKDIAM) for tank in tanks])
        return np.pi / 4 * (diameters * self._project.units.length) ** 2

    def switching_levels_m(self) -> list[tuple[int, float]]:
        """Each tank and level at which links may switch: where it is full or empty, or a control or rule acts."""
        network = self._problem.network
        handle = self._project.handle
        unit_m = self._project.units.length
        tanks = np.flatnonzero(network.is_tank).tolist()
        levels = [(tank, level) for tank in tanks for level in network.tank_level_range_m[tank].tolist()]
        for control in range(en.getcount(handle, en.CONTROLCOUNT)):
            *_, node, level = en.getcontrol(handle, control + 1)
            levels.append((node - 1, level * unit_m))
        for rule in range(1, en.getcount(handle, en.RULECOUNT) + 1):
            for premise in range(1, en.getrule(handle, rule)[0] + 1):
                codes = [ctypes.c_int() for _ in range(6)]
                value = ctypes.c_double()
                library().EN_getpremise(handle, rule, premise, *map(ctypes.byref, codes), ctypes.byref(value))
                _, subject, node, variable, _, _ = (code.value for code in codes)
                if subject == _RULE_ON_NODE and variable in (*_RULE_ON_HEAD, _RULE_ON_LEVEL):
                    bottom_m = network.elevation_m[node - 1] if variable in _RULE_ON_HEAD else 0.0
                    levels.append((node - 1, value.value * unit_m - bottom_m))
        return sorted({(node, level) for node, level in levels if node in tanks})

    def _set_accuracy(self, accuracy: float, trials: int) -> None:
        en.setoption(self._project.handle, en.ACCURACY, accuracy)
        en.setoption(self._project.handle, en.TRIALS, trials)
