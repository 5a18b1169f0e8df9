"""What one run of EPANET shows of each period that the compiled solver cannot work out by itself.

That is the status and setting of each link, the head of each tank, and the outflows that depend on pressure.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.engine import en
from wdnopt.files.network import Network, ValveKind
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.state import State
from wdnopt.problems.scenarios import ScenarioKey
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.runtime.run import Run

_SHUT_FOR_NOW, _CLOSED, _ACTIVE = 1, 2, 4  # EPANET's internal states of a link
_AT_LIMIT_M = 1e-6  # a tank is full or empty only at its very limit, so this allows for no more than rounding
_BINDING_PERIODS = 8  # of a run in which tanks carry water from one period to the next


class Snapshot(NamedTuple):
    """One period or load case."""

    key: ScenarioKey
    is_off: Bools  # by link
    setting: Floats  # by link, in the file's units; NaN at a valve that is held open or closed, and 0 at a pipe
    tank_head_m: Floats  # by tank
    is_empty: Bools  # by tank
    is_full: Bools  # by tank, unless it may overflow
    demand_m3_s: Floats  # by node, with emitters and leaks but without a hydrant; empty if none depends on pressure


class FrozenRun(NamedTuple):
    snapshots: list[Snapshot]  # the periods that bind, in order of time, and then the load cases
    violation: float  # the sum over every period and load case of the run, as in `Violation.amount`


def has_storage(network: Network) -> bool:
    """Whether tanks carry water from one period to the next."""
    return bool(network.duration_s > 0 and network.is_tank.any())


def has_pressure_driven_outflow(network: Network) -> bool:
    return bool(network.has_outflow.any() or network.full_demand_pressure_m > -np.inf)


class SnapshotTaker(EpanetEvaluator):
    """Every run starts afresh, as a run of the written file does."""

    def __init__(self, problem: SizingProblem, run: Run) -> None:
        super().__init__(problem, run, always_afresh=True)
        network = problem.network
        links = range(1, len(problem.network.start) + 1)
        self._case_of = {case.name: case for case in problem.cases}
        self._may_overflow = network.may_overflow[network.is_tank]
        self._is_valve = network.valve_kind != ValveKind.NONE
        self._is_pressure_valve = np.isin(network.valve_kind, (ValveKind.PRV, ValveKind.PSV))
        handle = self._project.handle
        self._has_constant_power = np.array(
            [link - 1 in network.pumps and en.getpumptype(handle, link) == en.CONST_HP for link in links]
        )

    def frozen_run(self, design: Design, keeps_all: bool = False) -> FrozenRun | None:
        """None if the run is unsound or incomplete. With storage, it keeps by default only the periods that bind."""
        periods = dict[int, Snapshot]()
        cases = list[Snapshot]()
        violation = 0.0
        tightest = _TightestPeriods()
        keeps_all |= not has_storage(self._problem.network)
        try:
            for state in self.states(design):
                violation += float(state.all_violations.clip(0).sum())
                if state.load_case is not None:
                    cases.append(self._snapshot(state))
                elif keeps_all or tightest.add(state):
                    periods[state.time_s] = self._snapshot(state)
        except UnsolvableError:
            return None
        times_s = periods if keeps_all else tightest.most_binding(_BINDING_PERIODS)
        return FrozenRun([periods[time_s] for time_s in times_s] + cases, violation)

    def _snapshot(self, state: State) -> Snapshot:
        network, project = self._problem.network, self._project
        case = self._case_of.get(state.load_case)
        level_m = state.pressure_m[network.is_tank]
        lowest_m, highest_m = network.tank_level_range_m[network.is_tank].T
        demand_m3_s = np.zeros(0)
        if has_pressure_driven_outflow(network):
            demand_m3_s = project.node_values(en.DEMAND) * project.units.flow * network.is_junction
            if case is not None and case.hydrant:
                demand_m3_s[case.hydrant.node] -= case.hydrant.flow_m3_s
        return Snapshot(
            state.key if case is None else case.key,  # events can make EPANET solve a case a little after its time
            *self._link_orders(),
            tank_head_m=level_m + network.elevation_m[network.is_tank],
            is_empty=level_m <= lowest_m + _AT_LIMIT_M,
            is_full=(level_m >= highest_m - _AT_LIMIT_M) & ~self._may_overflow,
            demand_m3_s=demand_m3_s,
        )

    def _link_orders(self) -> tuple[Bools, Floats]:
        """By link, whether it is told to be off, and its setting. A link that has shut of its own accord is not off."""
        network, project = self._problem.network, self._project
        status = project.link_values(en.PUMP_STATE)
        setting = project.link_values(en.SETTING) * ~network.is_pipe
        is_valve = self._is_valve
        # The toolkit gives 0 for a valve without a setting.
        is_held = is_valve & (setting == 0) & (status != _ACTIVE) & np.isnan(network.fixed_setting)
        holds_pressure = self._is_pressure_valve & ~is_held
        is_off = (status == _CLOSED) & (network.is_controlled | is_valve) & ~network.is_check_valve & ~holds_pressure
        has_stalled = self._has_constant_power & (status <= _SHUT_FOR_NOW)
        return is_off | has_stalled, np.where(is_held, np.nan, setting)


class _TightestPeriods:
    """For each limit on a node, on a pipe and on resilience, the period so far that comes nearest to breaking it."""

    def __init__(self) -> None:
        self._excess = np.full(1, -np.inf)
        self._time_s = np.zeros(1, dtype=np.int64)

    def add(self, state: State) -> bool:
        """Say whether it is now the tightest for any limit."""
        excess = np.concatenate([state.node_violation_m, state.pipe_violation, [state.resilience_violation]])
        is_tighter = excess > self._excess
        self._time_s = np.where(is_tighter, state.time_s, self._time_s)
        self._excess = np.maximum(excess, self._excess)
        return bool(is_tighter.any()) or state.time_s == 0

    def most_binding(self, most: int) -> list[int]:
        """Their times. Each limit votes for its period, and its vote counts the more, the less slack it has."""
        times_s, period = np.unique(self._time_s, return_inverse=True)
        votes = np.bincount(period, 1 / (0.1 + np.maximum(-self._excess, 0.0)) ** 2)
        ranked = np.argsort(-votes, kind="stable")[: np.clip(np.count_nonzero(votes), 1, most)]
        return sorted(times_s[ranked].tolist())
