"""Boxes of options, flows and heads, many at a time, and their tightening by interval arithmetic.

A piece is a link in one period of one box, with one option and one side: 0 from its start to its end, and 1 back.
Every deduced range is rounded outwards.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.laws import CLOSED, KIND, MINOR, POWER_LAW, SCALE, SHAPE
from wdnopt.hydraulics.plain_losses import losses
from wdnopt.hydraulics.system import System
from wdnopt.models.network.first_ranges import first_ranges, limit_total_flow

_ANY_FLOW_M3_S = 1e6  # stands for an unlimited one
_FLOW_MARGIN, _HEAD_MARGIN, _RELATIVE_MARGIN = 1e-13, 1e-10, 1e-12
_SWEEPS = 4  # of the balances and the heads in each round, since those are cheap beside the laws
_HALVINGS = 60
_ROOT_ROUNDS = 60


class Boxes(NamedTuple):
    allowed: Bools  # [box, decision, option]; the last decision serves the links that are not sized
    flow: Floats  # [box, period, link, 2]
    head: Floats  # [box, period, node, 2]

    def taken(self, which: np.ndarray) -> "Boxes":
        return Boxes._make(part[which] for part in self)


class Pieces(NamedTuple):
    """Flows and losses are magnitudes in the piece's side."""

    box: Ints
    period: Ints
    link: Ints
    option: Ints
    side: Ints
    low: Floats
    high: Floats
    least: Floats
    most: Floats
    is_shut: Bools

    def taken(self, which: np.ndarray) -> "Pieces":
        return Pieces._make(part[which] for part in self)

    @property
    def block(self) -> tuple[Ints, Ints, Ints]:
        return self.box, self.period, self.link


class Equations:
    """Those of a tolerant system in some of its periods."""

    def __init__(self, system: System, periods: list[int]) -> None:
        self.system, self.periods = system, periods
        self.demand = system.demand_m3_s[periods]
        self.speed = system.speed[periods]
        self._max_flow = system.max_flow_m3_s[system.limit_set[periods]]
        self._is_closed = (system.laws[..., KIND] == CLOSED) | (self.speed == 0)[..., None]
        self._shut_flow = np.column_stack([np.full(len(system.start), TRICKLE_M3_S), system.backflow_m3_s])
        nodes = np.arange(len(system.is_source))
        self.leaves, self.enters = (1.0 * (ends[:, None] == nodes) for ends in (system.start, system.end))
        node_of_end = np.append(system.start, system.end)
        self._ends_by_node = np.argsort(node_of_end)
        self._linked, self._first_end = np.unique(node_of_end[self._ends_by_node], return_index=True)

    def laws_of(self, pieces: Pieces) -> tuple[Floats, Floats]:
        """Each piece's law and pump speed."""
        return self.system.laws[pieces.link, pieces.option], self.speed[pieces.period, pieces.link]

    def pieces(self, boxes: Boxes) -> Pieces:
        """All the states that the boxes leave to their links."""
        system = self.system
        flows = np.stack([boxes.flow, -boxes.flow[..., ::-1]], axis=-2)  # by box, period, link and side
        fall = boxes.head[:, :, system.start] - boxes.head[:, :, system.end, ::-1]
        falls = np.stack([fall, -fall[..., ::-1]], axis=-2) + np.array([-_HEAD_MARGIN, _HEAD_MARGIN])
        is_open = boxes.allowed[:, None, system.decision, :, None] & (flows[..., None, :, 1] >= 0)
        box, period, link, option, side = np.nonzero(is_open)
        low, high = flows[box, period, link, side].clip(0).T
        least, most = falls[box, period, link, side].T
        is_closed = self._is_closed[period, link, option]
        is_shut = is_closed | (system.one_way[link] & (side == 1))
        high = np.minimum(high, np.where(is_shut, self._shut_flow[link, side], self._max_flow[period, link, option]))
        least = np.where(is_closed, least.clip(0), least)
        pieces = Pieces(box, period, link, option, side, low, high, least, most, is_shut)
        return self._fitted_to_laws(pieces.taken((low <= high) & (least <= most)))

    def _fitted_to_laws(self, pieces: Pieces) -> Pieces:
        """Narrow each piece's flows to those whose loss its heads allow, and its losses to those of its flows."""
        laws, speed = self.laws_of(pieces)
        _, _, _, _, _, low, high, least, most, is_shut = pieces
        at_low, at_high = (np.where(is_shut, np.nan, losses(laws, flow, speed)) for flow in (low, high))
        at_low -= _RELATIVE_MARGIN * np.abs(at_low)
        at_high += _RELATIVE_MARGIN * np.abs(at_high)
        is_possible = ~((at_low > most) | (at_high < least))
        fitted = pieces._replace(
            low=low.copy(), high=high.copy(), least=np.fmax(least, at_low), most=np.fmin(most, at_high)
        )
        at = np.flatnonzero(is_possible & (at_low < least))
        fitted.low[at] = _flows_around(laws[at], speed[at], low[at], high[at], least[at])[0]
        at = np.flatnonzero(is_possible & (at_high > most))
        fitted.high[at] = _flows_around(laws[at], speed[at], low[at], high[at], most[at])[1]
        return fitted.taken(is_possible)

    def tighten(self, boxes: Boxes) -> Bools:
        """One round, in place. Return the boxes that hold nothing; their ranges then mean nothing."""
        system = self.system
        pieces = self.pieces(boxes)
        flow = _hulls(pieces, pieces.low, pieces.high, boxes.flow.shape)
        fall = _hulls(pieces, pieces.least, pieces.most, boxes.flow.shape)
        is_empty = _has_empty_range(flow)
        flow[is_empty] = fall[is_empty] = 0.0
        _narrow(boxes.flow, flow, _FLOW_MARGIN)

        has_piece = np.zeros((*boxes.flow.shape[:3], boxes.allowed.shape[2]), dtype=bool)
        has_piece[(*pieces.block, pieces.option)] = True
        sized = np.flatnonzero(system.decision >= 0)
        by_link = np.all(has_piece[:, :, sized], axis=1)
        np.logical_and.at(boxes.allowed.swapaxes(0, 1), system.decision[sized], by_link.swapaxes(0, 1))

        for _ in range(_SWEEPS):
            self._balance(boxes.flow)
            self._carry_heads(boxes.head, fall)
            is_empty |= holds_nothing(boxes)
            boxes.flow[is_empty] = boxes.head[is_empty] = 0.0
        return is_empty

    def _carry_heads(self, head: Floats, fall: Floats) -> None:
        """A node's head lies within what each of its links allows, given the head at the link's other end."""
        system = self.system
        by_end = np.concatenate([head[:, :, system.end] + fall, head[:, :, system.start] - fall[..., ::-1]], axis=2)
        by_node = by_end[:, :, self._ends_by_node]
        low = np.maximum.reduceat(by_node[..., 0], self._first_end, axis=2)
        high = np.minimum.reduceat(by_node[..., 1], self._first_end, axis=2)
        linked = head[:, :, self._linked]
        _narrow(linked, np.stack([low, high], axis=-1), _HEAD_MARGIN)
        head[:, :, self._linked] = linked

    def _balance(self, flow: Floats) -> None:
        """At a junction, each link can change its flow only as far as the others can make up for."""
        low, high = flow[..., 0].copy(), flow[..., 1].copy()
        is_source = self.system.is_source
        rounding = _FLOW_MARGIN + 1e-14 * (np.abs(low) + np.abs(high)) @ (self.enters + self.leaves)
        to_spare = np.where(is_source, np.inf, high @ self.enters - low @ self.leaves - self.demand + rounding)
        lacking = np.where(is_source, np.inf, self.demand - low @ self.enters + high @ self.leaves + rounding)
        start, end = self.system.start, self.system.end
        flow[..., 0] = np.maximum(low, high - np.minimum(to_spare[..., end], lacking[..., start]))
        flow[..., 1] = np.minimum(high, low + np.minimum(lacking[..., end], to_spare[..., start]))


def holds_nothing(boxes: Boxes) -> Bools:
    lacks_option = np.asarray((boxes.allowed.sum(axis=2) == 0).any(axis=1))
    return lacks_option | _has_empty_range(boxes.flow) | _has_empty_range(boxes.head)


def _has_empty_range(ranges: Floats) -> Bools:
    return np.asarray((ranges[..., 0] > ranges[..., 1]).any(axis=(1, 2)))


def root_box(system: System) -> Boxes | None:
    """One box, over all the system's periods, that holds every accepted design. None if there is no such design."""
    equations = Equations(system, list(range(len(system.demand_m3_s))))
    allowed, flow, head = first_ranges(system, equations.periods)
    root = Boxes(allowed[None], flow.clip(-_ANY_FLOW_M3_S, _ANY_FLOW_M3_S)[None], head[None])
    for _ in range(_ROOT_ROUNDS):
        before = np.append(root.flow, root.head)
        if holds_nothing(root)[0] or equations.tighten(root)[0]:
            return None
        limit_total_flow(system, equations.demand, root.flow[0])
        if np.allclose(before, np.append(root.flow, root.head), rtol=1e-7, atol=1e-10):
            break
    return root


def _flows_around(laws: Floats, speed: Floats, low: Floats, high: Floats, loss: Floats) -> tuple[Floats, Floats]:
    """A flow just below that which has this loss, and one just above. That flow lies from `low` to `high`."""
    below, above = low.copy(), high.copy()
    is_plain = (laws[:, KIND] == POWER_LAW) & (laws[:, MINOR] == 0)
    flow = (loss[is_plain].clip(0) / laws[is_plain, SCALE]) ** (1 / laws[is_plain, SHAPE])
    below[is_plain] = above[is_plain] = flow
    if len(at := np.flatnonzero(~is_plain)):
        for _ in range(_HALVINGS):
            middle = (below[at] + above[at]) / 2
            is_above = losses(laws[at], middle, speed[at]) > loss[at]
            above[at[is_above]] = middle[is_above]
            below[at[~is_above]] = middle[~is_above]
    return (below * (1 - 1e-11)).clip(low, high), (above * (1 + 1e-11)).clip(low, high)


def _hulls(pieces: Pieces, least: Floats, most: Floats, shape: tuple[int, ...]) -> Floats:
    """By box, period and link, the signed range of magnitudes that are given by piece."""
    block = np.ravel_multi_index(pieces.block, shape[:3])
    low, high = np.full((2, int(np.prod(shape[:3]))), [[np.inf], [-np.inf]])
    np.minimum.at(low, block, np.where(pieces.side, -most, least))
    np.maximum.at(high, block, np.where(pieces.side, -least, most))
    return np.column_stack([low, high]).reshape(shape)


def _narrow(ranges: Floats, by: Floats, margin: float) -> None:
    ranges[..., 0] = np.maximum(ranges[..., 0], by[..., 0] - margin)
    ranges[..., 1] = np.minimum(ranges[..., 1], by[..., 1] + margin)
