"""A problem as equations: a law, a cost and a greatest flow for each option, and the loads of each period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.graphs import link_graph
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE, TRICKLE_M3_S, Regulation
from wdnopt.hydraulics.laws import (
    CLOSED,
    DARCY,
    FREE,
    KIND,
    OFFSET,
    POWER_LAW,
    PUMP_CURVE,
    PUMP_POWER,
    PUMP_TABLE,
    SCALE,
    SHAPE,
)
from wdnopt.hydraulics.resilience import served
from wdnopt.hydraulics.resilience_limit import ResilienceLimit
from wdnopt.problems.limits import TOLERANCE
from wdnopt.problems.scenarios import ScenarioKey

_SOLVER_ALLOWANCE = 2e-4  # in m and m/s: what EPANET's solution may differ by from the exact one, at our accuracy
LIMIT_ALLOWANCE = TOLERANCE + _SOLVER_ALLOWANCE
# Rounding in EPANET's matrix makes or loses water beside an idle pipe or a valve: on real networks, as much as one
# trickle under the whole head. We allow for three.
_STRAY_TRICKLES = 3


class Volumes(NamedTuple):
    """The water that must be sent over a whole run, as mean flows."""

    demand_m3_s: Floats  # by node; at a tank, its least mean inflow, which is negative if it may end lower
    is_tank: Bools
    periods: list[int]  # those of the run, without the load cases
    draw_m3_s: Floats  # by node, its least and greatest mean draw, zones that may be cut off included
    consumed_m3_s: float  # the mean of all that junctions draw
    start_head_m: Floats  # by node, of tanks
    open_share: Floats  # by link: the share of the run in which its timers and its pattern let it be open


class Fires(NamedTuple):
    """The periods that are fires."""

    periods: Ints
    hydrants: Ints  # the node of each
    flows_m3_s: Floats  # what each hydrant draws
    share_a_base: bool  # whether they differ in nothing but their hydrants and their limits


@dataclass(frozen=True, eq=False)
class System:
    """A *period* is one steady state that a design must serve: a time step of the run, or a load case.

    Equal periods appear once. Brackets give an array's shape. A link that is not sized has one option, and columns
    beyond a link's last option repeat it. A pump's options are all pumps, but none need gain more than all the others.

    Where `unmodelled` names anything, the equations are not the whole story: heads of tanks are ranges,
    demands are the least that is drawn, and links may be closed at any time.
    """

    start: Ints  # [link] node
    end: Ints  # [link] node
    is_source: Bools  # [node]
    decision: Ints  # [link] -1 where it is not sized
    option_count: Ints  # [link]
    laws: Floats  # [link, option, field] see `laws.py`
    area_m2: Floats  # [link, option] infinite where the link is not an open pipe
    max_flow_m3_s: Floats  # [set of limits, link, option] infinite where there is no limit
    tolerated_flow_m3_s: Floats  # the same, under limits that are wider by LIMIT_ALLOWANCE
    cost: Floats  # [link, option]
    one_way: Bools  # [link]
    throttled: Bools  # [link, option] has a pressure-reducing valve: one way only, and it may lose any further head
    is_switched: Bools  # [link] a control, or a tank that is full or empty, can shut it
    backflow_m3_s: Floats  # [link] the most that may pass a one-way link the wrong way
    may_lose_more: Bools  # [link] its law is only the least that it loses, as in a valve or a pump of changing speed
    regulation: Regulation

    demand_m3_s: Floats  # [period, node]
    may_inject: Bools  # [period, node] through a negative demand, or an emitter under suction
    may_draw_more: Bools  # [node] an emitter, a leak or a pressure-driven demand can add to its demand
    may_draw_less: Bools  # [period, node] an emitter under suction can take from it
    min_head_m: Floats  # [period, node]
    max_head_m: Floats  # [period, node]
    limit_set: Ints  # [period]
    speed: Floats  # [period, link] 0 where a pump is off, or a link is out of service

    period_of: dict[ScenarioKey, int]
    unmodelled: tuple[str, ...]
    is_tolerant: bool = False
    volumes: Volumes | None = None
    fires: Fires | None = None  # like `volumes`, only where the system serves a bound
    is_timed_shut: Bools | None = None  # [period, link], likewise: timers keep it shut at all of the period's times
    lowest_setting_m: float = np.inf  # the least head at which an emitter draws, or a throttling valve holds a junction
    resilience: ResilienceLimit | None = None
    merged_into: Ints | None = None  # see `link_of`; None where no link has been merged
    static_keys: tuple[ScenarioKey, ...] = ()  # the load cases that are static states

    def in_periods(self, periods: list[int]) -> Self:
        """The system with only these periods, numbered anew."""
        by_period = ("demand_m3_s", "may_inject", "may_draw_less", "min_head_m", "max_head_m", "limit_set", "speed")
        period_of = {key: periods.index(period) for key, period in self.period_of.items() if period in periods}
        return replace(self, period_of=period_of, **{name: getattr(self, name)[periods] for name in by_period})

    def link_of(self) -> Ints:
        """By link of the network, the link of this system that carries its flow."""
        return np.arange(len(self.start)) if self.merged_into is None else self.merged_into

    def greatest_flow_m3_s(self, period: int) -> Floats:
        """By link and option."""
        return self.max_flow_m3_s[self.limit_set[period]]

    def velocity_limit_m_s(self, flow_m3_s: Floats) -> Floats:
        """Greatest flows as velocities, the unit in which searches weigh a violation. A large number is no limit."""
        return np.divide(flow_m3_s, self.area_m2, out=np.full(flow_m3_s.shape, 1e30), where=np.isfinite(flow_m3_s))

    @property
    def may_shut(self) -> Bools:
        """By link: whether it can be shut, in some design and period."""
        kinds = self.laws[..., KIND]
        by_option = ((kinds == CLOSED) | (kinds == FREE) | self.throttled).any(axis=1)
        return self.one_way | self.is_switched | by_option | (self.speed == 0).any(axis=0)

    def may_be_cut_off(self) -> Bools:
        """By period and node: in a zone that draws no water, and that shut links can part from every source.

        EPANET's heads in such a zone are rounding noise, and can lie above or below all others.
        """
        count = len(self.is_source)
        may_shut = self.may_shut
        start, end = self.start[~may_shut], self.end[~may_shut]
        _, zone = connected_components(link_graph(start, end, count), directed=False)
        trickles = np.bincount(zone[np.append(self.start[may_shut], self.end[may_shut])], minlength=zone.max() + 1)
        drawn = np.array([np.bincount(zone, demand) for demand in self.demand_m3_s])
        return (drawn <= TRICKLE_M3_S * trickles)[:, zone] & ~np.isin(zone, zone[self.is_source])

    def without_cut_off_zones(self) -> "System":
        """Drop the limits and demands of zones that may be cut off. Every other node has its head from a source."""
        cut_off = self.may_be_cut_off()
        return replace(
            self,
            demand_m3_s=np.where(cut_off, self.demand_m3_s.clip(None, 0), self.demand_m3_s),
            min_head_m=np.where(cut_off, -np.inf, self.min_head_m),
        )

    def tolerant(self) -> "System":
        """The system that every accepted design satisfies.

        Its limits are wider by the tolerance and by EPANET's own error. A one-way link may be shut whatever its heads.
        """
        stray = self.stray_flow_m3_s()
        allowance_m = (LIMIT_ALLOWANCE + stray * self._head_for_flow()) * ~self.is_source
        return replace(
            self,
            min_head_m=self.min_head_m - allowance_m,
            max_head_m=self.max_head_m + allowance_m,
            max_flow_m3_s=self.tolerated_flow_m3_s + stray,
            is_tolerant=True,
            resilience=self._tolerated_resilience(stray, allowance_m),
        )

    @property
    def is_pump(self) -> Bools:
        return self.one_way & np.isin(self.laws[:, 0, KIND], (PUMP_CURVE, PUMP_TABLE, PUMP_POWER))

    def power_signs(self) -> Floats:
        """By link and end. The power of sources and pumps sums these, times each end's head and the flow out of it."""
        return 1.0 * self.is_source[np.column_stack([self.start, self.end])] - self.is_pump[:, None]

    def is_served(self) -> Bools:
        """By period and node, the junctions that an index of resilience sums over. A static state has none."""
        is_served = served(~self.is_source, self.demand_m3_s, self.min_head_m)
        is_served[[self.period_of[key] for key in self.static_keys if key in self.period_of]] = False
        return is_served

    def served_m3_s(self) -> Floats:
        """By period and node, the demands whose surplus counts as resilience. A period without a sure index has none.

        It is not sure where junctions may draw more than their demands, or where a demand's head may be noise.
        """
        demand = np.where(self.is_served(), self.demand_m3_s, 0.0)
        is_noisy = (self.may_be_cut_off() & (self.demand_m3_s != 0)).any(axis=1)
        return demand * ((demand.sum(axis=1) > 2 * TRICKLE_M3_S) & ~is_noisy & ~self.may_draw_more.any())[:, None]

    def _tolerated_resilience(self, stray_m3_s: float, allowance_m: Floats) -> ResilienceLimit | None:
        """Lowering the least heads adds to the available power, and the slack makes up for that.

        It also covers stray water, and the trickles through shut links that EPANET leaves out of what sources give.
        """
        if self.resilience is None or not self.served_m3_s().any():
            return None
        unseen_m3_s = stray_m3_s + self.backflow_m3_s[self.may_shut & self.power_signs().any(axis=1)].sum()
        slack = (np.abs(self.demand_m3_s) * allowance_m).sum(axis=1) + unseen_m3_s * self._head_span_m()
        return self.resilience._replace(slack_m4_s=slack).tolerating(self.resilience.at_least)

    def stray_flow_m3_s(self) -> float:
        """The water that EPANET's rounding may make or lose. It takes a valve, or a pipe that can stand idle."""
        always_open = ~self.may_shut
        degree = np.bincount(np.append(self.start[always_open], self.end[always_open]), minlength=len(self.is_source))
        idle_end = (self.demand_m3_s == 0).any(axis=0) & (degree <= 1) & ~self.is_source
        if not (idle_end.any() or self.throttled.any() or (self.laws[..., KIND] == FREE).any()):
            return 0.0
        heads = np.abs(np.append(self.min_head_m, self.max_head_m[:, self.is_source]))
        return _STRAY_TRICKLES * (heads[np.isfinite(heads)].max() + self._head_span_m()) / CLOSED_RESISTANCE

    def _head_for_flow(self) -> Floats:
        """By period and node, about the most that the head moves for each m3/s of stray flow.

        A loss grows at most as the square of the flow, so its slope is at most twice the loss over the flow. The flow
        to a node is at least its demand, and the loss is greatest when it is taken in the narrowest pipe.
        """
        span = self._head_span_m()
        pipes = self.laws[np.isin(self.laws[..., KIND], (POWER_LAW, DARCY))]
        is_darcy = pipes[:, KIND] == DARCY  # taken with a high friction factor, 0.05
        flows = (span / pipes[:, SCALE] / np.where(is_darcy, 0.05, 1.0)) ** (1 / np.where(is_darcy, 2, pipes[:, SHAPE]))
        return 2 * span / np.maximum(self.demand_m3_s, flows.min(initial=np.inf))

    def _head_span_m(self) -> float:
        """Roughly, the most head that water can lose on its way. A constant-power pump counts as 100 m."""
        pumps = self.laws[self.one_way]
        lift = np.where(pumps[..., KIND] == PUMP_POWER, 100.0, pumps[..., OFFSET] * (pumps[..., KIND] >= PUMP_CURVE))
        lowest = self.min_head_m[np.isfinite(self.min_head_m)].min()
        return float(self.max_head_m[:, self.is_source].max() + lift.max(initial=0) - lowest + 1)

    def critical_periods(self, most: int, among: Sequence[int] | None = None) -> list[int]:
        """The period of greatest demand, then those that add most to the demands already covered."""
        among = range(len(self.demand_m3_s)) if among is None else among
        demand = self.demand_m3_s[among].clip(0)
        chosen = [int(demand.sum(axis=1).argmax())]
        while len(chosen) < most:
            added = (demand - demand[chosen].max(axis=0)).clip(0).sum(axis=1)
            if added.max() <= 0:
                break
            chosen.append(int(added.argmax()))
        return [among[place] for place in chosen]
