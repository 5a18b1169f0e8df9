"""The pieces of an operated network: every state that each link can be in, in each period.

A regulating valve has a piece for each of EPANET's statuses, which holds only while a head is within a range.
The ranges of heads and flows are those that the Lagrangian states, with no tree folded.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.hydraulics.head_loss import flow_at
from wdnopt.hydraulics.laws import CLOSED, FREE, KIND, OFFSET, PUMP_POWER
from wdnopt.hydraulics.newton.valves import BREAKING, FLOW_CONTROL, PLAIN, REDUCING, SUSTAINING, FrozenSystem
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.system import System
from wdnopt.models.envelopes import next_break
from wdnopt.models.network.domain import Domain
from wdnopt.models.network.vertex_lp import Pieces
from wdnopt.models.sizing.lagrangian.check.plain_trees import tree_costs
from wdnopt.models.sizing.lagrangian.statement import core as stated
from wdnopt.models.sizing.lagrangian.statement.plant import with_known_plant
from wdnopt.topology import hanging_trees


class HeadRange(NamedTuple):
    """While its piece is in use, the head at this node lies within this range, in m."""

    node: int
    lowest: float = -math.inf
    highest: float = math.inf


class _State(NamedTuple):
    """As in `Pieces`."""

    sign: int
    low: float
    high: float
    least_loss: float = math.nan
    most_loss: float = math.nan
    needs: HeadRange | None = None


class OperatedPieces(NamedTuple):
    domain: Domain
    pieces: Pieces
    needs: dict[int, HeadRange]  # by piece


class _Link(NamedTuple):
    """One option of a link in one period. Pairs are by side: forwards, and backwards."""

    ends: list[int]
    law: Floats
    speed: float
    most_flow: list[float]  # in m3/s; negative where no water passes
    most_loss: list[float]  # in m, by the ranges of the two heads
    shut_flow: list[float]

    def by_law(self, side: int, least_flow: float = 0.0, needs: HeadRange | None = None) -> Iterator[_State]:
        """A piece for each formula of the law."""
        low, high = least_flow, self.most_flow[side]
        if self.law[KIND] == PUMP_POWER:  # it has no gain at no flow
            low = max(low, flow_at(self.law, min(-self.most_loss[1], -1e-3), self.speed))
        while low <= high:
            end = min(next_break(self.law, low, self.speed), high)
            yield _State(1 - 2 * side, low, end, needs=needs)
            low = end if end < high else math.inf

    def shut(self, side: int, least_loss: float = 0.0, needs: HeadRange | None = None) -> Iterator[_State]:
        if least_loss <= self.most_loss[side]:
            yield _State(1 - 2 * side, 0.0, self.shut_flow[side], least_loss, self.most_loss[side], needs)


_StatesOf = Callable[[int, int, int, _Link], Iterator[_State]]  # by period, link and option


def relaxed_pieces(system: System) -> OperatedPieces | None:
    """A link that a control or a tank can shut may be shut at any time, and a valve may lose any head."""
    system = with_known_plant(system, losses)
    cores = _cores(system)

    def states(period: int, link: int, option: int, own: _Link) -> Iterator[_State]:
        core = cores[period]
        for side in (0, 1):
            if core.may_shut[link, option]:
                yield from own.shut(side)
            if not core.may_lose_more[link]:
                yield from own.by_law(side)
            elif own.most_flow[side] >= 0:
                least = max(
                    min(losses(own.law[None], np.zeros(1), np.array([own.speed]))[0], 0.0), -own.most_loss[1 - side]
                )
                needs = HeadRange(own.ends[1], highest=core.outlet_head[link]) if side == 0 else None
                yield _State(1 - 2 * side, 0.0, own.most_flow[side], least, max(own.most_loss[side], least), needs)

    return _listed(system, cores, states)


def frozen_pieces(system: FrozenSystem, free_laws: Floats) -> OperatedPieces | None:
    """Each link does just what EPANET's would. `free_laws` are those in which valves are not modelled."""
    is_valve = free_laws[:, 0, KIND] == FREE
    cores = _cores(replace(system, laws=free_laws, may_lose_more=is_valve))

    def states(period: int, link: int, _: int, own: _Link) -> Iterator[_State]:
        own = own._replace(shut_flow=[0.0, 0.0])
        mode, setting = system.valves[period, link]
        direction = system.direction[period, link]
        if own.law[KIND] == CLOSED or own.speed == 0:
            yield from chain(own.shut(0), own.shut(1))
        elif mode != PLAIN:
            yield from _valve_states(own, mode, setting)
        elif direction == 0:
            yield from chain(own.by_law(0), own.by_law(1))
        else:  # a one-way link shuts only against a higher head, and a pump against its shut-off head
            side = int(direction < 0)
            shut_off = own.speed**2 * own.law[OFFSET] if system.is_pump[link] else 0.0
            yield from chain(own.by_law(side), own.shut(1 - side, shut_off))

    return _listed(system, cores, states)


def _valve_states(valve: _Link, mode: float, setting: float) -> Iterator[_State]:
    """An active valve loses at least what it would lose if it were open."""
    start, end = valve.ends
    most = valve.most_flow[0]
    if mode in (REDUCING, SUSTAINING):
        node = end if mode == REDUCING else start
        below, above = HeadRange(node, highest=setting), HeadRange(node, lowest=setting)
        while_open, while_shut = (below, above) if mode == REDUCING else (above, below)
        yield from valve.by_law(0, needs=while_open)
        yield _State(1, 0.0, most, most_loss=valve.most_loss[0], needs=HeadRange(node, setting, setting))
        yield from valve.shut(0, needs=while_shut)
        yield from valve.shut(1)
    elif mode == FLOW_CONTROL:
        yield from valve._replace(most_flow=[min(most, setting), -1.0]).by_law(0)
        yield from valve.by_law(1)
        yield _State(1, setting, min(most, setting), most_loss=valve.most_loss[0])
    elif mode == BREAKING:  # it holds its drop whichever way the water runs, until its own loss is more
        knee = flow_at(valve.law, setting, 1.0)
        for side, loss in enumerate((setting, -setting)):
            yield _State(1 - 2 * side, 0.0, min(valve.most_flow[side], knee), loss, loss)
            yield from valve.by_law(side, knee)


def _cores(system: System) -> list[stated.Core]:
    links, nodes = np.arange(len(system.start)), np.arange(len(system.is_source))
    no_trees = hanging_trees(system.start, system.end, system.is_source, links < 0)
    allowed = np.arange(system.laws.shape[1]) < system.option_count[:, None]
    inputs = stated.CoreInputs(system, stated.Skeleton(no_trees, links, nodes, allowed), losses, tree_costs)
    routed = system.without_cut_off_zones()
    periods = range(len(system.demand_m3_s))
    return [stated.core_within(inputs, routed, stated.head_range(system, [at], losses), at, False) for at in periods]


def _listed(system: System, cores: list[stated.Core], states_of: _StatesOf) -> OperatedPieces | None:
    """None if some link has no state in some period."""
    head = np.array([core.head for core in cores])
    is_fixed = system.is_source & (system.min_head_m == system.max_head_m)
    head[is_fixed] = system.max_head_m[is_fixed, None]
    if not system.is_tolerant:
        head[:, system.is_source, 0] = system.min_head_m[:, system.is_source]
    rows: list[tuple] = []
    needs = {}
    for period, link in np.ndindex(len(cores), len(system.start)):
        core, ends = cores[period], [int(system.start[link]), int(system.end[link])]
        most_loss = (head[period, ends, 1] - head[period, ends[::-1], 0]).tolist()
        before = len(rows)
        for option in range(system.option_count[link]):
            most_flow = core.most_flow[link, :, option].clip(None, stated.LARGE_FLOW_M3_S).tolist()
            law, speed = system.laws[link, option], float(system.speed[period, link])
            own = _Link(ends, law, speed, most_flow, most_loss, core.shut_flow[link].tolist())
            for state in (state for state in states_of(period, link, option, own) if state.low <= state.high):
                if state.needs is not None:
                    needs[len(rows)] = state.needs
                rows.append((period * len(system.start) + link, option, *state[:-1]))
        if len(rows) == before:
            return None
    counts = np.ones(system.decision.max() + 2, dtype=np.int64)
    counts[system.decision] = system.option_count
    flow = np.full((len(cores), len(system.start), 2), [-np.inf, np.inf])  # the pieces have their own
    domain = Domain(np.arange(system.laws.shape[1]) < counts[:, None], flow, head)
    return OperatedPieces(domain, Pieces(*map(np.array, zip(*rows, strict=True))), needs)
