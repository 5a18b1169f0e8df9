"""What a verification notes on its way, so that a design can be explained without solving every fire again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdnopt.files.network import Network
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.limits import MAX_VELOCITY, MIN_PRESSURE
from wdnopt.problems.scenarios import Scenario, ScenarioKey
from wdnopt.verification.gauges import POWER, Gauges, values

# A smaller pipe costs most head where it carries most, and that matters most where the margin is least. So a scenario
# scores a pipe's head loss over its own margin plus a cushion. The largest cushion leaves only the flow to count.
_CUSHIONS_M = np.array([[1.0], [1e6], [0.05]])
_GAUGES_KEPT = 8


class FireTrace(NamedTuple):
    residual_pressure_m: float
    margin_m: float  # the least on a minimum pressure
    tightest_node: int
    greatest_velocity_m_s: float
    fastest_link: int
    gauges: Gauges  # the few that more flow would bring to their limits first


class Traces:
    """Nodes and links are those of `network`, which has only the twins that are built."""

    def __init__(self, network: Network, cases: Sequence[Scenario]) -> None:
        self.network = network
        self.fires: dict[str | None, FireTrace] = {}  # by name
        self._cases = {case.name: case for case in cases if case.hydrant}
        self._fire_times_s = {case.time_s for case in cases if case.hydrant}
        self._without_fire: dict[int, State] = {}  # by such a time, the last ordinary period up to it
        self._keys: list[ScenarioKey] = []
        self._margins_m: list[float] = []
        # By link, the best score and its scenario: a row for each cushion, and a last for the ordinary periods alone.
        self._score = np.full((len(_CUSHIONS_M) + 1, len(network.link_ids)), -1.0)
        self._scorer = np.zeros(self._score.shape, dtype=np.int64)

    def record(self, state: State) -> None:
        node = int(state.violations[MIN_PRESSURE].argmax())
        margin_m = -float(state.violations[MIN_PRESSURE][node])
        loss = np.abs(state.flow_m3_s) ** POWER
        score = np.vstack([loss / (max(margin_m, 0.0) + _CUSHIONS_M), loss * (state.load_case is None)])
        self._scorer[score > self._score] = len(self._keys)
        np.maximum(self._score, score, out=self._score)
        self._keys.append(state.key)
        self._margins_m.append(margin_m)
        if state.load_case is None:
            for time_s in self._fire_times_s:
                if state.time_s <= time_s:
                    self._without_fire[time_s] = state
        elif (fire := self._cases.get(state.load_case)) and (hydrant := fire.hydrant):
            velocity = state.in_pipes[MAX_VELOCITY]
            self.fires[state.load_case] = FireTrace(
                float(state.pressure_m[hydrant.node]),
                margin_m,
                node,
                float(velocity.max()),
                int(velocity.argmax()),
                self._first_to_break(Gauges.of(state, hydrant.flow_m3_s), fire.time_s, [hydrant.node, node]),
            )

    def _first_to_break(self, gauges: Gauges, time_s: int, nodes: list[int]) -> Gauges:
        """The ordinary period stands in for the state without the fire. That is near enough to choose by."""
        is_kept = np.isin(gauges.numbers, nodes)
        reached = gauges.reached_at_m3_s(values(self._without_fire[time_s]), 0.0)
        is_kept[np.argpartition(reached, min(_GAUGES_KEPT, len(reached) - 1))[:_GAUGES_KEPT]] = True
        return gauges.only(np.flatnonzero(is_kept))

    def likely_to_decide(self, link_id: str) -> list[ScenarioKey]:
        """The scenarios that a smaller pipe here would most likely break, with the likeliest first."""
        return [self._keys[at] for at in self._scorer[:, self.network.link_index[link_id]]]

    @property
    def tightest(self) -> ScenarioKey:
        return self._keys[int(np.argmin(self._margins_m))]
