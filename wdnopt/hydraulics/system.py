"""A problem as equations: a head-loss law for each option of each link, and the loads of each period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.files.loads import Periods
from wdnopt.files.network import HeadLoss, Network, Pump
from wdnopt.files.units import CFS_M3_S, FOOT_M
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE, TRICKLE_M3_S, backflow_m3_s, power_curve, valve_gain_m
from wdnopt.problems.limits import TOLERANCE, Limits
from wdnopt.problems.sizing import LoadCase, SizingProblem

# A law is a row of numbers: its kind, then these fields, then the points of a tabulated pump curve.
KIND, SCALE, SHAPE, OFFSET, MINOR, POINTS = range(6)
(
    CLOSED,
    POWER_LAW,  # SCALE q^SHAPE + MINOR q^2
    DARCY,  # (f SCALE + MINOR) q^2; SHAPE is the relative roughness and OFFSET viscosity times diameter
    PUMP_CURVE,  # gains OFFSET - SCALE q^SHAPE
    PUMP_POWER,  # gains SCALE / q
    PUMP_TABLE,  # gains by straight lines through SHAPE points, and shuts at OFFSET
    FREE,  # not modelled: passes any flow, and gains at most OFFSET
) = range(7)

# EPANET's constants, which it states in feet.
_HAZEN_WILLIAMS = 4.727 * FOOT_M**4.871 / CFS_M3_S**1.852
_GRAVITY_M_S2 = 32.2 * FOOT_M
_MINOR_LOSS = 0.02517 / FOOT_M

_SOLVER_ROOM = 2e-4  # in m and m/s: what EPANET's solution may differ by from the exact one, at our accuracy
# Rounding in EPANET's matrix makes or loses water beside an idle pipe or a valve: on real networks, as much as one
# trickle under the whole head. We allow for three.
_STRAY_TRICKLES = 3


@dataclass(frozen=True, eq=False)
class System:
    """Link tables have a column for each option; a link that is not sized has one. Equal periods appear once.

    Where `loosened` names anything, the equations are not the whole story: heads of tanks are ranges,
    demands are the least that is drawn, and links may be closed at any time.
    """

    start: Ints
    end: Ints
    is_source: Bools
    decision: Ints  # by link; -1 where it is not sized
    option_count: Ints
    laws: Floats
    area_m2: Floats  # infinite where the velocity limit does not apply
    cost: Floats
    one_way: Bools
    throttled: Bools  # has a pressure-reducing valve: one way only, and it may lose any head beyond its law's
    is_switched: Bools  # by link: a control, or a tank that is full or empty, can shut it
    backflow_m3_s: Floats  # by link: the most that may pass a one-way link the wrong way

    demand_m3_s: Floats  # by period and node
    may_inject: Bools  # by a negative demand, or an emitter under suction
    min_head_m: Floats
    max_head_m: Floats
    max_velocity_m_s: Floats
    speed: Floats  # by period and link; 0 where a pump is off

    period_of: dict[tuple[int, str | None], int]  # by time and load case
    loosened: tuple[str, ...]
    is_tolerant: bool = False
    lowest_setting_m: float = np.inf  # the least head at which a throttling valve can hold an idle junction

    @property
    def may_shut(self) -> Bools:
        """By link: whether it can be shut, in some design and period."""
        kinds = self.laws[..., KIND]
        return self.one_way | self.is_switched | ((kinds == CLOSED) | (kinds == FREE) | self.throttled).any(axis=1)

    def may_be_cut_off(self) -> Bools:
        """By period and node: in a zone that draws no water, and that shut links can part from every source.

        EPANET's heads in such a zone are rounding noise, and can lie above or below all others.
        """
        count, may_shut = len(self.is_source), self.may_shut
        start, end = self.start[~may_shut], self.end[~may_shut]
        _, zone = connected_components(coo_array((np.ones(len(start)), (start, end)), (count, count)), directed=False)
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
        stray = self._stray_flow_m3_s()
        room = (TOLERANCE + _SOLVER_ROOM + stray * self._head_for_flow()) * ~self.is_source
        return replace(
            self,
            min_head_m=self.min_head_m - room,
            max_head_m=self.max_head_m + room,
            max_velocity_m_s=self.max_velocity_m_s + TOLERANCE + _SOLVER_ROOM + stray / self.area_m2.min(),
            is_tolerant=True,
        )

    def _stray_flow_m3_s(self) -> float:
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
        span, pipes = self._head_span_m(), self.laws[np.isin(self.laws[..., KIND], (POWER_LAW, DARCY))]
        is_darcy = pipes[:, KIND] == DARCY  # taken with a high friction factor, 0.05
        flows = (span / pipes[:, SCALE] / np.where(is_darcy, 0.05, 1.0)) ** (1 / np.where(is_darcy, 2, pipes[:, SHAPE]))
        return 2 * span / np.maximum(self.demand_m3_s, flows.min(initial=np.inf))

    def _head_span_m(self) -> float:
        """Roughly, the most head that water can lose on its way. A constant-power pump counts as 100 m."""
        pumps = self.laws[self.one_way, 0]
        lift = np.where(pumps[:, KIND] == PUMP_POWER, 100.0, pumps[:, OFFSET] * (pumps[:, KIND] >= PUMP_CURVE))
        lowest = self.min_head_m[np.isfinite(self.min_head_m)].min()
        return float(self.max_head_m[:, self.is_source].max() + lift.max(initial=0) - lowest + 1)

    def critical_periods(self, most: int) -> list[int]:
        """The period of greatest demand, then those that add most to the demands already covered."""
        demand = self.demand_m3_s.clip(0)
        chosen = [int(demand.sum(axis=1).argmax())]
        while len(chosen) < most:
            added = (demand - demand[chosen].max(axis=0)).clip(0).sum(axis=1)
            if added.max() <= 0:
                break
            chosen.append(int(added.argmax()))
        return chosen


def build_system(problem: SizingProblem) -> System:
    network, sized = problem.network, problem.pipes
    may_open, width = network.is_open | network.is_controlled, problem.diameter_m.shape[1]
    diameter = np.repeat((network.diameter_m * may_open)[:, None], width, axis=1)
    roughness = np.repeat(network.roughness[:, None], width, axis=1)
    diameter[sized] = problem.diameter_m * (may_open[sized] | (problem.diameter_m[:, 0] == 0))[:, None]
    roughness[sized] = problem.roughness
    system = system_of(network, problem.limits, problem.load_cases, diameter, roughness, len(network.periods.time_s))
    system.cost[sized], system.decision[sized] = problem.pipe_cost, problem.decision_of
    system.option_count[sized] = problem.option_count[problem.decision_of]
    return system


def system_of(
    network: Network, limits: Limits, cases: Sequence[LoadCase], diameter_m: Floats, roughness: Floats, steps: int
) -> System:
    """A system with no decisions yet, over the first `steps` time steps. The tables are by link and option."""
    (demand, low, high, velocity, speed), period_of = _loads(network, limits, cases, steps)
    one_way = network.is_check_valve.copy()
    one_way[list(network.pumps)] = True
    may_block = _may_fill_or_empty(network)
    return System(
        start=network.start.copy(),
        end=network.end.copy(),
        is_source=~network.is_junction,
        decision=np.full(len(one_way), -1),
        option_count=np.ones(len(one_way), dtype=np.int64),
        laws=link_laws(network, diameter_m, roughness),
        area_m2=np.where(network.is_pipe[:, None] & (diameter_m > 0), np.pi / 4 * diameter_m**2, np.inf),
        cost=np.zeros(diameter_m.shape),
        one_way=one_way,
        throttled=np.zeros(diameter_m.shape, dtype=bool),
        is_switched=network.is_controlled | may_block[network.start] | may_block[network.end],
        backflow_m3_s=backflow_m3_s(network),
        demand_m3_s=demand,
        may_inject=(demand < 0) | (network.has_outflow & (low - 2 * TOLERANCE < network.elevation_m)),
        min_head_m=low,
        max_head_m=high,
        max_velocity_m_s=velocity,
        speed=speed,
        period_of=period_of,
        loosened=_loosened(network),
    )


def link_laws(network: Network, diameter_m: Floats, roughness: Floats) -> Floats:
    """The laws of every link, given its diameter (0 where closed) and roughness under each option."""
    points = max((len(pump.flow_m3_s) for pump in network.pumps.values() if not pump.is_power_curve), default=0)
    laws = np.zeros((*diameter_m.shape, POINTS + 2 * points))
    pipes = network.is_pipe
    laws[pipes, :, :POINTS] = pipe_laws(
        network, network.length_m[pipes, None], diameter_m[pipes], roughness[pipes], network.minor_loss[pipes, None]
    )
    laws[~pipes, :, KIND] = np.where(network.is_open | network.is_controlled, FREE, CLOSED)[~pipes, None]
    laws[~pipes, :, OFFSET] = valve_gain_m(network)[~pipes, None]
    for link, pump in network.pumps.items():
        law = _pump_law(pump)
        laws[link, :, : len(law)] = law
    return laws


def pipe_laws(network: Network, length_m: Floats, diameter_m: Floats, roughness: Floats, minor_loss: Floats) -> Floats:
    laws = np.zeros((*diameter_m.shape, POINTS))
    diameter = np.where(diameter_m > 0, diameter_m, 1.0)
    laws[..., KIND], laws[..., MINOR] = POWER_LAW, _MINOR_LOSS * minor_loss / diameter**4
    if network.head_loss == HeadLoss.HAZEN_WILLIAMS:
        laws[..., SCALE], laws[..., SHAPE] = _HAZEN_WILLIAMS * length_m / roughness**1.852 / diameter**4.871, 1.852
    elif network.head_loss == HeadLoss.CHEZY_MANNING:
        feet = diameter / FOOT_M
        laws[..., SCALE] = (
            (4 * roughness / (1.49 * np.pi * feet**2)) ** 2 * (feet / 4) ** -1.333 * length_m / CFS_M3_S**2
        )
        laws[..., SHAPE] = 2.0
    else:
        laws[..., KIND], laws[..., SCALE] = DARCY, 8 * length_m / (_GRAVITY_M_S2 * np.pi**2 * diameter**5)
        laws[..., SHAPE], laws[..., OFFSET] = roughness / diameter, network.viscosity_m2_s * diameter
    laws[diameter_m == 0] = CLOSED
    return laws


def _pump_law(pump: Pump) -> list[float]:
    flow, head = pump.flow_m3_s, pump.head_m
    if pump.power_m4_s:
        return [PUMP_POWER, pump.power_m4_s, 0.0, np.inf, 0.0]
    if not pump.is_power_curve:
        return [PUMP_TABLE, 0.0, len(flow), head[0], 0.0, *np.column_stack([flow, head]).ravel()]
    shut_off, scale, exponent = power_curve(pump)
    return [PUMP_CURVE, scale, exponent, shut_off, 0.0]


def _loads(
    network: Network, limits: Limits, cases: Sequence[LoadCase], steps: int
) -> tuple[list[Floats], dict[tuple[int, str | None], int]]:
    """Demands, least and greatest heads, velocity limits and pump speeds of the distinct periods and load cases."""
    periods = network.periods
    loads: dict[tuple[int, str | None], tuple[Any, ...]]
    loads = {
        (time, None): _load(network, network.periods, step, limits)
        for step, time in enumerate(periods.time_s[:steps].tolist())
    }
    for case in cases:
        loads[case.time_s, case.name] = _load(
            network, network.load_at(case.time_s), 0, case.limits, case.extra_demand_m3_s
        )
    distinct: dict[bytes, int] = {}
    period_of = {key: distinct.setdefault(np.hstack(load).tobytes(), len(distinct)) for key, load in loads.items()}
    kept = {period: loads[key] for key, period in period_of.items()}
    return [np.array(column) for column in zip(*kept.values(), strict=True)], period_of


def _load(
    network: Network, periods: Periods, step: int, limits: Limits, extra: Floats | float = 0.0
) -> tuple[Any, ...]:
    tanks = network.is_tank
    low, high = (
        np.where(network.is_junction, network.elevation_m + limit, periods.source_head_m[step])
        for limit in (limits.min_pressure_m, limits.max_pressure_m)
    )
    if periods.time_s[step] > 0:
        low[tanks], high[tanks] = network.elevation_m[tanks] + network.tank_level_range_m[tanks].T
    demand = periods.demand_m3_s[step] + extra
    demand = _least_delivered(network, demand, limits.min_pressure_m - 2 * TOLERANCE)
    speed = periods.pump_speed[step].copy()
    switched = [link for link in network.pumps if network.is_controlled[link]]
    speed[switched] = network.top_setting[switched]
    return demand, low, high, limits.max_velocity_m_s, speed


def _least_delivered(network: Network, demand: Floats, pressure_m: Floats) -> Floats:
    """What pressure-driven demands draw at least at these pressures. EPANET solves them to within a trickle."""
    if network.full_demand_pressure_m == -np.inf:
        return demand
    least, exponent = network.no_demand_pressure_m, network.demand_exponent
    share = ((pressure_m - least) / (network.full_demand_pressure_m - least)).clip(0, 1) ** exponent
    return np.where(demand > 0, (share * demand - TRICKLE_M3_S).clip(0), demand)


def _may_fill_or_empty(network: Network) -> Bools:
    level = network.periods.source_head_m[0] - network.elevation_m
    at_limit = (np.abs(level[:, None] - network.tank_level_range_m) < 1e-3).any(axis=1)
    return network.is_tank & (at_limit | (network.duration_s > 0))


def _loosened(network: Network) -> tuple[str, ...]:
    is_valve = ~network.is_pipe
    is_valve[list(network.pumps)] = False
    found = {
        "tanks": _may_fill_or_empty(network).any(),
        "controls": network.is_controlled.any(),
        "valves": (is_valve & network.is_open).any(),
        "emitters or leaks": network.has_outflow.any(),
        "pressure-driven demands": network.full_demand_pressure_m > -np.inf,
    }
    return tuple(name for name, present in found.items() if present)
