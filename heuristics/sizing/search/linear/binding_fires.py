"""Runs only an active set of the fires, those that bind, and all of them before a design becomes the best."""

from dataclasses import dataclass, replace

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.recorder import Recorder, Recording
from wdnopt.hydraulics.sensitivities.model_data import SPEED_M
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run


@dataclass(frozen=True)
class Parameters:
    first_fires: int = 40  # are run at each step, and one more for each that fails a run of all. By trial.
    most_flows: int = 2_000_000  # fires times links: the sensitivities then take about 300 MB


PARAMETERS = Parameters()
_SHELTERED_M = 1e3  # a junction that has a neighbour with less slack ranks after all that have none


class BindingFires:
    """`places` lists the fires that a recording has. Its cases are numbered as in the whole problem."""

    def __init__(self, problem: SizingProblem, run: Run) -> None:
        self._problem, self._run = problem, run
        self.whole = self._recorder = Recorder(problem, run)
        self.places = np.arange(len(problem.fires))
        self._place_of = {fire.key: place for place, fire in enumerate(problem.fires)}
        self._count = PARAMETERS.first_fires
        self._most = max(PARAMETERS.most_flows // len(problem.network.link_ids), self._count)
        if len(problem.fires) > self._count:
            self._keep(np.linspace(0, len(problem.fires) - 1, self._count).astype(np.int64))

    def record(self, design: Design, to_beat: float) -> Recording | None:
        """A run that is accepted, and costs less than `to_beat`, has passed every fire. A dearer one may not have."""
        recording = self._of_binding(design)
        is_new_best = recording is not None and recording.is_accepted and self._problem.cost(design) < to_beat
        if not is_new_best or len(self.places) == len(self._problem.fires):
            return recording
        if (violation_m := self._worst_violations(design)) is None:
            return None
        failed = int((violation_m > 0).sum())  # the worst junction is never sheltered, so 0 means that all pass
        self._count = min(self._count + failed, self._most)
        self._keep(np.sort(np.argsort(-violation_m, kind="stable")[: self._count]))
        if not failed:
            return recording
        recording = self._of_binding(design)
        return None if recording is None else replace(recording, is_accepted=False)

    def _keep(self, places: Ints) -> None:
        if not np.array_equal(places, self.places):
            self.places = places
            self._recorder = Recorder(self._problem.with_fires(places.tolist()), self._run)

    def _of_binding(self, design: Design) -> Recording | None:
        recording = self._recorder.record(design)
        stated = len(self._problem.load_cases)
        numbers = np.append(np.arange(stated), stated + self.places)
        return None if recording is None else replace(recording, cases=numbers[recording.cases])

    def _worst_violations(self, design: Design) -> Floats | None:
        """By fire, the worst violation of those limits that no other fire tests harder. None if a run is unsound.

        A junction counts only if no neighbour is worse off, since the fire at the end of a street serves for the rest.
        """
        network = self._problem.network
        nodes = len(network.node_ids)
        worst = np.full(nodes + len(network.start), -np.inf)
        tester = np.zeros(nodes + len(network.start), dtype=int)
        by_fire = np.full(len(self._problem.fires), -np.inf)
        try:
            for state in self.whole.states(design):
                if (place := self._place_of.get(state.key)) is not None:
                    by_fire[place] = state.resilience_violation
                    violation = np.append(state.node_violation_m, SPEED_M * state.pipe_violation)
                    tester[violation > worst] = place
                    worst = np.maximum(worst, violation)
                if self._run.done:
                    return None
        except UnsolvableError:
            return None
        start, end = network.start, network.end
        sheltered = np.where(worst[start] < worst[end], start, end)
        worst[sheltered[worst[start] != worst[end]]] -= _SHELTERED_M
        np.maximum.at(by_fire, tester, worst)
        return by_fire
