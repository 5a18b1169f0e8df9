"""Runs designs in EPANET for the linear operators, coarsely where that saves much, and records those that pass."""

from functools import cached_property
from hashlib import blake2b

from wdnopt.heuristics.sizing.search.linear.binding_fires import BindingFires
from wdnopt.heuristics.sizing.search_state import Search
from wdnopt.hydraulics.allowances import CUT_OFF_HEAD_M
from wdnopt.hydraulics.epanet.recorder import Recording
from wdnopt.hydraulics.sensitivities.model_data import ModelData
from wdnopt.hydraulics.sensitivities.run_sensitivities import Sensitivities
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design

# All by trial. Work is counted in EPANET's trials of one link, so that it does not depend on the machine.
_FULL_STEP_WORK = 2500  # what Python adds for each step of a full run; a coarse run's is a tenth of it
_COARSE_BELOW = 0.6  # runs are coarse where that takes less than this share of a full run's work
_CHECKING_SHARE = 0.2  # of the work, at most, goes to full runs, until the search is near its end
_LATE = 0.9  # that is past this share of it


class Visit:
    """A design that has been run."""

    def __init__(self, model: ModelData, recording: Recording) -> None:
        self._model, self.recording = model, recording
        self.design = recording.design
        self.cost = model.problem.cost(self.design)
        self._excess, self._worst_step = model.tightest(recording)
        self.violation = float(self._excess.clip(0).sum() + recording.shortfall.max(initial=0))
        self.violation += model.excess_starts(recording)
        self.is_absurd = self._excess.max() > CUT_OFF_HEAD_M
        self.passes = self.violation == 0 if recording.is_accepted is None else recording.is_accepted

    @cached_property
    def sensitivities(self) -> Sensitivities:
        return Sensitivities(self._model, self.recording, self._excess, self._worst_step)


class Simulator:
    """`system` is that of `with_hydrants_shut(search.problem)`."""

    def __init__(self, search: Search, system: System) -> None:
        self._search, self._run = search, search.run
        self._fires = BindingFires(search.problem, search.run)
        self.model = ModelData(search.problem, system, self._fires.whole)
        needs_full_runs = search.problem.cases or system.resilience  # a coarse run has neither cases nor an index
        self._is_coarse: bool | None = False if needs_full_runs else None  # None until it has been tried
        self._full_work = self._coarse_work = 0.0
        self._full_run_s = 0.0
        self._unchecked: list[Design] = []  # those that beat the best in a coarse run, the cheapest last
        self._seen: set[bytes] = set()

    def has_seen(self, design: Design) -> bool:
        return _key(design) in self._seen

    def visit(self, design: Design) -> Visit | None:
        """Run the design, and record it if it is the best so far. None if the run is of no use, or time is up."""
        if self._run.done:
            return None
        self._seen.add(_key(design))
        is_coarse = self._is_coarse and self._search.best is not None
        if (recording := self._coarse_run(design) if is_coarse else self._full_run(design)) is None:
            return None
        visit = Visit(self.model, recording)
        if is_coarse and visit.passes:
            to_beat = self._search.problem.cost(self._unchecked[-1]) if self._unchecked else self._search.best_cost
            if visit.cost < to_beat:
                self._unchecked.append(design)
        if self._is_coarse is None and not self._run.done:
            is_solved = self._coarse_run(design) is not None
            self._is_coarse = is_solved and self._coarse_work < _COARSE_BELOW * self._full_work
        if self._is_check_due():
            self.check_coarse_runs()
        return visit

    def check_coarse_runs(self) -> None:
        """Give the cheapest design that has passed only a coarse run a full one, and the next only if it fails."""
        while self._unchecked and not self._run.done:
            design = self._unchecked.pop()
            if self._search.problem.cost(design) < self._search.best_cost:
                self._full_run(design)

    def _is_check_due(self) -> bool:
        if self._run.progress > _LATE or self._run.seconds_left < 3 * self._full_run_s:
            return True
        return self._full_work < _CHECKING_SHARE * (self._full_work + self._coarse_work)

    def _full_run(self, design: Design) -> Recording | None:
        began = self._run.elapsed
        recording = self._fires.record(design, self._search.best_cost)
        self._full_run_s = self._run.elapsed - began
        self._full_work += _work(recording, _FULL_STEP_WORK)
        if recording is not None and recording.is_accepted:
            self._search.record(design)
        return recording

    def _coarse_run(self, design: Design) -> Recording | None:
        recording = self._fires.whole.record_coarsely(design)
        self._coarse_work += _work(recording, _FULL_STEP_WORK / 10)
        return recording


def _work(recording: Recording | None, step_work: float) -> float:
    if recording is None:
        return 0.0
    steps, links = recording.flow_m3_s.shape
    return float(recording.trials * links + steps * step_work)


def _key(design: Design) -> bytes:
    return blake2b(design.tobytes(), digest_size=8).digest()
