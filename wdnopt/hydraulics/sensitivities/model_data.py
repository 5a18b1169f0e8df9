"""What the search knows of a problem before any run, and how far a recorded run is from its limits."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wdnopt.arrays import Floats, Ints
from wdnopt.files.network import ValveKind
from wdnopt.hydraulics.epanet.recorder import Recorder, Recording
from wdnopt.hydraulics.fire_rules import rules_of_fires
from wdnopt.hydraulics.pump_starts import start_counts
from wdnopt.hydraulics.sensitivities import tangent_kernel as tangents
from wdnopt.hydraulics.sensitivities.pattern import pattern_of
from wdnopt.hydraulics.system import System
from wdnopt.problems.sizing import Design, SizingProblem

SPEED_M = 5.0  # a violation of 1 m/s weighs as much as one of so many metres
_VALVE_ROLES = {
    ValveKind.PRV: tangents.HOLDS_OUTLET,
    ValveKind.PSV: tangents.HOLDS_INLET,
    ValveKind.FCV: tangents.HOLDS_FLOW,
    ValveKind.PBV: tangents.HOLDS_LOSS,
}


class Bounds(NamedTuple):
    """The limits in some steps of a run."""

    low_m: Floats  # [step, node] the least head
    high_m: Floats  # [step, node] the greatest head
    limit_set: Ints  # [step] its row of `System.max_flow_m3_s`


class ModelData:
    def __init__(self, problem: SizingProblem, system: System, recorder: Recorder) -> None:
        network = problem.network
        self.problem = problem
        self.system = system
        self.pattern = pattern_of(network)
        self.tanks = np.flatnonzero(network.is_tank)
        self.pumps = list(network.pumps)
        self.tank_area_m2 = recorder.tank_areas_m2().clip(1e-6)
        self.switches = recorder.switching_levels_m()
        self.into_tank = (network.end[:, None] == self.tanks) * 1.0 - (network.start[:, None] == self.tanks)
        self.tank_links = np.flatnonzero(self.into_tank.any(axis=1))
        self.switchable = np.flatnonzero(network.is_controlled | self.into_tank.any(axis=1))
        links = np.arange(len(network.start))
        ends = np.append(network.end, network.start)
        signs = np.repeat([1.0, -1.0], len(links))
        shape = (len(links), len(network.node_ids))
        self.inflow = csr_array((signs, (np.tile(links, 2), ends)), shape)  # by link and node
        # A pipe and its twin act as one link. These two arrays list the pairs, and a twin is no member of its decision.
        pairs = [[network.link_index[name] for name in pair] for pair in problem.twins.items()]
        self.twinned, self.twins = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
        is_member = ~np.isin(problem.pipes, self.twins)
        sized = (problem.decision_of, problem.pipes)
        self.members = csr_array((is_member * 1.0, sized), (len(problem.largest), len(links)))
        self.leader = problem.pipes[problem.first_rows]  # by decision: a pipe of it

        role = np.where(network.is_pipe, tangents.PIPE, tangents.THROTTLE)
        role[list(network.pumps)] = tangents.PUMP
        for kind, valve_role in _VALVE_ROLES.items():
            role[network.valve_kind == kind] = valve_role
        # A velocity head is 0.083 q^2 / d^4. This is a little more, so that rounding leaves an open valve open.
        open_loss = 0.09 * network.minor_loss / network.diameter_m.clip(1e-3) ** 4
        self.links = tangents.Links(role, np.ascontiguousarray(system.laws[:, 0]), open_loss)

        # The first row of these tables is for the periods, and the others are for the load cases and the fires' rules.
        self.cases = problem.cases
        shut = (*problem.load_cases, *rules_of_fires(problem))
        scenarios = {case: row for row, case in enumerate(dict.fromkeys((problem.scenarios[0], *shut)))}
        self._row_of_case = np.array([scenarios[case] for case in shut], dtype=np.int64)
        self._low_m = np.array([scenario.limits.min_pressure_m for scenario in scenarios]) + network.elevation_m
        self._high_m = np.array([scenario.limits.max_pressure_m for scenario in scenarios]) + network.elevation_m
        self._low_m[0] = np.maximum(self._low_m[0], problem.tanks.min_level_m + network.elevation_m)
        self._limit_set = system.limit_set[[system.period_of[scenario.key] for scenario in scenarios]]
        self.end_head_m = problem.tanks.end_level_m + network.elevation_m

    def link_options(self, design: Design) -> Ints:
        return np.where(self.system.decision >= 0, design[self.system.decision], 0)

    def bounds(self, recording: Recording, steps: Ints) -> Bounds:
        periods = len(recording.time_s)
        rows = np.append(np.zeros(periods, dtype=np.int64), self._row_of_case[recording.cases])[steps]
        low_m = self._low_m[rows]
        low_m[steps == periods - 1] = np.maximum(self._low_m[0], self.end_head_m)
        for slot in np.flatnonzero(steps >= periods).tolist():
            if hydrant := self.cases[recording.cases[steps[slot] - periods]].hydrant:
                low_m[slot, hydrant.node] = self.problem.network.elevation_m[hydrant.node] + hydrant.min_pressure_m
        return Bounds(low_m, self._high_m[rows], self._limit_set[rows])

    def capacities(self, design: Design) -> tuple[Floats, Floats]:
        """By set of limits and link, the greatest flow; and by link, the metres that a unit of excess flow weighs."""
        links = np.arange(len(self.system.start))
        options = self.link_options(design)
        return self.system.max_flow_m3_s[:, links, options], SPEED_M / self.system.area_m2[links, options].clip(0, 1e3)

    def excess_starts(self, recording: Recording) -> float:
        """The violation of the limit on pumps' starts, summed over the run as the evaluator sums it."""
        if (most := self.problem.limits.max_pump_starts_per_day) == np.inf:
            return 0.0
        counts = start_counts(recording.time_s, recording.flow_m3_s[: len(recording.time_s), self.pumps])
        return float((counts - most).clip(0).sum())

    def tightest(self, recording: Recording) -> tuple[Floats, Ints]:
        """The worst violation and its step: of each node's least head, each node's greatest, and each link's flow."""
        periods = len(recording.time_s)
        head = recording.head_m
        flow = np.abs(recording.flow_m3_s)
        nodes, links = np.arange(head.shape[1]), np.arange(flow.shape[1])
        lowest = head[:periods].argmin(axis=0)
        highest = head[:periods].argmax(axis=0)
        fastest = flow[:periods].argmax(0)
        most, weight = self.capacities(recording.design)
        in_periods = np.concatenate(
            [
                self._low_m[0] - head[lowest, nodes],
                head[highest, nodes] - self._high_m[0],
                (flow[fastest, links] - most[self._limit_set[0]]) * weight,
            ]
        )
        others = np.arange(periods - 1, len(head))  # the last period and the load cases have limits of their own
        low_m, high_m, limit_set = self.bounds(recording, others)
        in_others = np.hstack([low_m - head[others], head[others] - high_m, (flow[others] - most[limit_set]) * weight])
        worst = in_others.max(axis=0)
        worst_period = np.concatenate([lowest, highest, fastest])
        steps = np.where(worst > in_periods, others[in_others.argmax(axis=0)], worst_period)
        return np.round(np.maximum(worst, in_periods), 6), steps
