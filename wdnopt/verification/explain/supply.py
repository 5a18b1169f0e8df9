"""Says when pumps, tanks or valves are why no design works, since larger pipes are then no remedy.

A zone is a part of the network that pipes alone hold together. Its water comes from its reservoirs and tanks, and
through pumps and valves. If a node needs more head than all of those give, no pipe within the zone can serve it.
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
from wdnopt.runtime.run import Run

_EMPTY_M = 0.01  # above a tank's least level
_MOST_NAMED = 5


def supply_shortfall(problem: SizingProblem, load_case: str | None) -> str | None:
    """What fails first with the largest pipes, if that is the supply of a zone. Of the fires, only this one is run."""
    problem = problem.with_fires(place for place, fire in enumerate(problem.fires) if fire.name == load_case)
    supply = _Supply(problem)
    with contextlib.suppress(UnsolvableError):
        for state in EpanetEvaluator(problem, Run(), always_afresh=True).states(problem.largest):
            supply.record(state)
            if found := supply.lack_of_head(state) or supply.lack_of_water(state):
                return f"{found} Larger pipes cannot mend that: change the supply, the demands or the limits."
    return None


class _Supply:
    """Follows one run."""

    def __init__(self, problem: SizingProblem) -> None:
        network = self._network = problem.network
        self._units = problem.study.units
        graph = link_graph(network.start[network.is_pipe], network.end[network.is_pipe], len(network.node_ids))
        self._zone = connected_components(graph, directed=False)[1]
        self._emptied_s: dict[int, int] = {}  # by tank that is empty now, since when
        self._passed_m3 = np.zeros(len(network.link_ids))  # by link, in the ordinary periods so far
        self._last: State | None = None

    def record(self, state: State) -> None:
        if state.load_case is not None:
            return
        if self._last is not None:
            self._passed_m3 += self._last.flow_m3_s * (state.time_s - self._last.time_s)
        self._last = state
        empty = np.flatnonzero(self._is_empty(state)).tolist()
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
        plant = [self._link_now(link, state) for link in self._feeders(in_zone)]
        plant += [self._source_now(source, state) for source in np.flatnonzero(in_zone & ~network.is_junction).tolist()]
        drawn = units.flow(1000 * self._taken(state.flow_m3_s, in_zone & network.is_junction))
        return (
            f"The supply falls short, even with the largest pipes. {self._when(state)}, node {network.node_ids[node]} "
            f"needs a head of {units.level(needed_m[node])}, and its zone draws {drawn}. But {_joined(plant)}."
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
        plant = [
            f"{self._name(link)} gives {flow(1000 * mean_m3_s[link])}{self._curve_end(link)}" for link in feeders
        ] or ["no pump or valve feeds it"]
        level_m = state.pressure_m[tank]
        level, least = (self._units.level(own) for own in (level_m, level_m + state.tank_violation_m[tank]))
        return (
            f"The supply falls short, even with the largest pipes. {self._when(state)}, tank {network.node_ids[tank]} "
            f"stands at {level}, below its limit of {least}. Until then its zone uses {flow(1000 * used_m3_s)} "
            f"on average, but {_joined(plant)}."
        )

    def _is_empty(self, state: State) -> Bools:
        return self._network.is_tank & (state.pressure_m <= self._network.tank_level_range_m[:, 0] + _EMPTY_M)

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
        head = f" at a head of {self._units.level(head_m)}" * bool(head_m > -CUT_OFF_HEAD_M / 2)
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
        name = f"{'tank' if network.is_tank[source] else 'reservoir'} {network.node_ids[source]}"
        if self._is_empty(state)[source]:
            return f"{name} runs empty at {clock_time(min(self._emptied_s.get(source, state.time_s), state.time_s))}"
        return f"{name} has a head of {self._units.level(state.pressure_m[source] + network.elevation_m[source])}"


def _joined(clauses: list[str]) -> str:
    if len(clauses) > _MOST_NAMED:
        return f"{listing(clauses[:_MOST_NAMED])}, with {counted(len(clauses) - _MOST_NAMED, 'other')} besides"
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]])) or "nothing feeds it"
