"""Says when pumps, tanks or valves fall short in a run with the largest pipes. That is a hint, and no proof.

A zone is a part of the network that pipes alone hold together. Its water comes from its reservoirs and tanks, and
through pumps and valves. A node that needs more head than all of those give is short of supply, not of pipe.
With other pipes, tanks may fill and pumps may run differently, so some design may still work.
"""

import contextlib

import numpy as np
from scipy.sparse.csgraph import connected_components

from wdnopt.arrays import Bools, Floats
from wdnopt.errors import counted, listing
from wdnopt.files.toolkit import UnsolvableError
from wdnopt.files.units import clock_time
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.allowances import CUT_OFF_HEAD_M, TRICKLE_M3_S, power_curve
from wdnopt.hydraulics.epanet.evaluator import EpanetEvaluator
from wdnopt.hydraulics.epanet.state import State
from wdnopt.hydraulics.limits import MIN_PRESSURE
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.tanks import empty_levels_m
from wdnopt.runtime.run import Run

_MOST_NAMED = 5


def supply_shortfall(problem: SizingProblem, load_case: str | None) -> str | None:
    """What fails first with the largest pipes, if that is the supply of a zone. Of the fires, only this one is run."""
    problem = problem.with_fires(place for place, fire in enumerate(problem.fires) if fire.name == load_case)
    supply = _Supply(problem)
    with contextlib.suppress(UnsolvableError):
        for state in EpanetEvaluator(problem, Run(), always_afresh=True).states(problem.largest):
            supply.record(state)
            if found := supply.lack_of_head(state) or supply.lack_of_water(state):
                return (
                    f"The supply falls short in a run with the largest pipes. {found} That does not prove that no "
                    "design works, but look at the supply, the demands and the limits first."
                )
    return None


class _Supply:
    """Follows one run."""

    def __init__(self, problem: SizingProblem) -> None:
        network = self._network = problem.network
        self._units = problem.study.units
        graph = link_graph(network.start[network.is_pipe], network.end[network.is_pipe], len(network.node_ids))
        self._zone = connected_components(graph, directed=False)[1]
        self._empty_m = empty_levels_m(network)
        self._stated_levels_m = {case.name: case.tank_levels_m for case in problem.cases}
        self._emptied_s: dict[int, int] = {}  # by tank that is empty now, since when
        self._passed_m3 = np.zeros(len(network.link_ids))  # by link, in the ordinary periods so far
        self._last: State | None = None

    def record(self, state: State) -> None:
        if state.load_case is not None:
            return
        if self._last is not None:
            self._passed_m3 += self._last.flow_m3_s * (state.time_s - self._last.time_s)
        self._last = state
        empty = np.flatnonzero(state.pressure_m <= self._empty_m).tolist()
        self._emptied_s = {tank: self._emptied_s.get(tank, state.time_s) for tank in empty}

    def lack_of_head(self, state: State) -> str | None:
        network, units = self._network, self._units
        head_m = state.pressure_m + network.elevation_m
        gives_head = ~network.is_junction & ~self._is_empty(state)
        gives_head[network.end[~network.is_pipe]] = True
        is_backwards = ~network.is_pipe & (state.flow_m3_s < -TRICKLE_M3_S)
        gives_head[network.start[is_backwards]] = True
        top_m = np.full(self._zone.max() + 1, -np.inf)
        np.maximum.at(top_m, self._zone[gives_head], head_m[gives_head])
        needed_m = network.elevation_m + state.limits.min_pressure_m
        is_short = state.violations[MIN_PRESSURE] > ACCEPTED_SHORTFALL
        if not len(beyond := np.flatnonzero(is_short & (needed_m > top_m[self._zone]))):
            return None
        node = int(beyond[needed_m[beyond].argmax()])
        in_zone = self._zone == self._zone[node]
        sources = [self._link_now(link, state) for link in self._feeders(in_zone)]
        sources += [
            self._source_now(source, state) for source in np.flatnonzero(in_zone & ~network.is_junction).tolist()
        ]
        drawn = units.flow(1000 * self._taken(state.flow_m3_s, in_zone & network.is_junction))
        return (
            f"{self._when(state)}, node {network.node_ids[node]} "
            f"needs a head of {units.level(needed_m[node])}, and its zone draws {drawn}. But {_joined(sources)}."
        )

    def lack_of_water(self, state: State) -> str | None:
        """A tank below its limit, in a zone without a reservoir, whose pumps and valves bring in less than it uses."""
        network = self._network
        tank = int(state.tank_violation_m.argmax())
        in_zone = self._zone == self._zone[tank]
        has_reservoir = (in_zone & ~network.is_junction & ~network.is_tank).any()
        if state.tank_violation_m[tank] <= ACCEPTED_SHORTFALL or has_reservoir or not state.time_s:
            return None
        mean_m3_s = self._passed_m3 / state.time_s
        flow = self._units.flow
        feeders = self._feeders(in_zone)
        used_m3_s = mean_m3_s[feeders].sum() - self._taken(mean_m3_s, in_zone & network.is_tank)
        sources = [
            f"{self._name(link)} gives {flow(1000 * mean_m3_s[link])}{self._curve_end(link)}" for link in feeders
        ] or ["no pump or valve feeds it"]
        level_m = state.pressure_m[tank]
        level, least = (self._units.level(own) for own in (level_m, level_m + state.tank_violation_m[tank]))
        return (
            f"{self._when(state)}, tank {network.node_ids[tank]} "
            f"stands at {level}, below its limit of {least}. Until then its zone uses {flow(1000 * used_m3_s)} "
            f"on average, but {_joined(sources)}."
        )

    def _is_empty(self, state: State) -> Bools:
        """By node. A tank whose level a load case states still gives water."""
        is_empty = state.pressure_m <= self._empty_m
        is_empty[[tank for tank, _ in self._stated_levels_m.get(state.load_case, ())]] = False
        return is_empty

    def _feeders(self, in_zone: Bools) -> list[int]:
        return np.flatnonzero(~self._network.is_pipe & in_zone[self._network.end]).tolist()

    def _taken(self, flow_m3_s: Floats, is_counted: Bools) -> float:
        """The net inflow of these nodes together."""
        return float(flow_m3_s @ (1.0 * is_counted[self._network.end] - is_counted[self._network.start]))

    def _when(self, state: State) -> str:
        return f"At {clock_time(state.time_s)}" + (f' in load case "{state.load_case}"' if state.load_case else "")

    def _name(self, link: int) -> str:
        return f"{'pump' if link in self._network.pumps else 'valve'} {self._network.link_ids[link]}"

    def _link_now(self, link: int, state: State) -> str:
        outlet = self._network.end[link]
        flow_m3_s = state.flow_m3_s[link]
        if flow_m3_s <= TRICKLE_M3_S:
            return f"{self._name(link)} passes no water"
        head_m = state.pressure_m[outlet] + self._network.elevation_m[outlet]
        head = f" at a head of {self._units.level(head_m)}" if head_m > -CUT_OFF_HEAD_M / 2 else ""
        return f"{self._name(link)} gives {self._units.flow(1000 * flow_m3_s)}{head}{self._curve_end(link)}"

    def _curve_end(self, link: int) -> str:
        pump = self._network.pumps.get(link)
        if pump is None or pump.power_m4_s:
            return ""
        end_m3_s = pump.flow_m3_s[-1]
        if pump.is_power_curve:
            shut_off_m, scale, exponent = power_curve(pump)
            end_m3_s = (shut_off_m / scale) ** (1 / exponent)
        return f" (its curve ends at {self._units.flow(1000 * end_m3_s)})"

    def _source_now(self, source: int, state: State) -> str:
        network = self._network
        name = f"{network.node_kind(source)} {network.node_ids[source]}"
        if self._is_empty(state)[source]:
            return f"{name} runs empty at {clock_time(min(self._emptied_s.get(source, state.time_s), state.time_s))}"
        return f"{name} has a head of {self._units.level(state.pressure_m[source] + network.elevation_m[source])}"


def _joined(clauses: list[str]) -> str:
    if len(clauses) > _MOST_NAMED:
        return f"{listing(clauses[:_MOST_NAMED])}, with {counted(len(clauses) - _MOST_NAMED, 'other')} besides"
    if len(clauses) > 1:
        return f"{', '.join(clauses[:-1])}, and {clauses[-1]}"
    return clauses[0] if clauses else "nothing feeds it"
