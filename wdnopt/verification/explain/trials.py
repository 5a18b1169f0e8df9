"""Single solves of a finished design under other flows or with other pipes, within a budget.

They explain a design, and accept none. The budget counts solves, so that the same design gets the same figures.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from wdnopt.engine import en
from wdnopt.files.inp import PipeFields
from wdnopt.files.network import Network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.hydraulics.epanet.case_loader import CaseLoader
from wdnopt.hydraulics.epanet.case_start import CaseStart
from wdnopt.hydraulics.epanet.soundness import Soundness
from wdnopt.hydraulics.epanet.state import State, measure_pipes
from wdnopt.problems.scenarios import Scenario

LINK_SOLVES = 800_000  # the budget, as solves times links: about two seconds
_OVERHEAD_LINKS = 120  # a solve's fixed cost is about that of so many links
_ITERATIONS = 20  # a solve that converges slowly counts once more for each so many


class Trials:
    """The project's nodes and links are the network's, in the same order."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network = project, network
        self._loader, self._soundness = CaseLoader(project, network), Soundness(project, network)
        self._start = CaseStart(project, network, self._soundness)
        self._couples_periods = bool(network.is_tank.any() or network.is_controlled.any() or self._start.has_valves)
        self._periods: Iterator[int] = iter(())
        self._last: Scenario | None = None
        self.solves_left = LINK_SOLVES // (len(network.link_ids) + _OVERHEAD_LINKS)

    def solves_in_a_run(self, cases: Sequence[Scenario]) -> int:
        """Roughly what the verification of a design takes, with every period and these cases."""
        times_s = self._network.periods.time_s
        has_controls = self._network.is_controlled.any()  # each fire may then need a run up to its time
        apart = [case.time_s for case in cases if has_controls or not case.hydrant]
        return len(times_s) + len(cases) + int(np.searchsorted(times_s, apart).sum())

    def state(self, case: Scenario, changes: Mapping[int, tuple[PipeFields, PipeFields]] = {}) -> State | None:
        """None where EPANET finds no sound state. `changes` has, by link, the pipe to try and the one to put back.

        Tanks keep the levels that they reach with the design's own pipes.
        """
        try:
            with ExitStack() as undo:
                for link, (tried, own) in changes.items():
                    if tried.leak and own.leak and tried.leak != own.leak:
                        undo.callback(self._set_leak, link, own.leak)
                        self._set_leak(link, tried.leak)
                self._run_up_to(case)
                for link, (tried, own) in changes.items():
                    undo.callback(self._lay, link, own)
                    self._lay(link, tried)
                undo.enter_context(self._loader.loaded(case))
                state = self._solved(case)
                self._last = case if state else None  # the flows of an unsound state are no start for the next trial
        except UnsolvableError:
            state = self._last = None
        return state

    def _set_leak(self, link: int, leak: tuple[float, float]) -> None:
        self._project.set_leak(link, leak)
        self._last = None  # the run has ended

    def _run_up_to(self, case: Scenario) -> None:
        last = self._last
        if last and self._start.serves(case, self._loader):
            return
        if not last or last.closed or last.time_s >= case.time_s or self._couples_periods:
            self._periods = self._project.periods(afresh=True)
        for time_s in self._periods:
            self.solves_left -= 1
            if time_s >= case.time_s:
                break
        self._start.mark(case)

    def _lay(self, link: int, pipe: PipeFields) -> None:
        handle = self._project.handle
        en.setlinkvalue(handle, link + 1, en.DIAMETER, pipe.diameter)
        en.setlinkvalue(handle, link + 1, en.ROUGHNESS, pipe.roughness)
        if pipe.is_open is not None:
            en.setlinkvalue(handle, link + 1, en.STATUS, int(pipe.is_open))

    def _solved(self, case: Scenario) -> State | None:
        project = self._project
        network = self._network
        limits = case.limits_in_force
        self.solves_left -= 1
        time_s = project.solve()
        self.solves_left -= int(en.getstatistic(project.handle, en.ITERATIONS)) // _ITERATIONS
        head_m = project.node_values(en.HEAD) * project.units.length
        flow_m3_s = project.link_values(en.FLOW) * project.units.flow
        in_pipes = measure_pipes(project, limits, network.is_pipe)
        state = State(time_s, case.name, limits, head_m - network.elevation_m, flow_m3_s, in_pipes)
        if np.ndim(limits.rating_m):
            at_ends_m = np.maximum(state.pressure_m[network.start], state.pressure_m[network.end])
            state = replace(state, over_rating_m=at_ends_m - limits.rating_m)
        return None if self._soundness.fault(head_m, flow_m3_s, lambda: state.all_violations.max() <= 0) else state
