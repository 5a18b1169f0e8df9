"""The Lagrangian of an LP's duals over boxes, taken along the true curves and not the LP's polygons.

It is a sum of minima: one for each head, and one for each decision or link that is not sized. If it exceeds the
target, the box holds no design that costs less. Otherwise no state can exceed its own minimum by more than the rest.
"""

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.plain_losses import bends_one_way, breaks, losses
from wdnopt.models.sizing.tree.check.plain_boxes import Boxes, Equations, Pieces
from wdnopt.models.sizing.tree.steps import Duals

_ROUNDING = 1e-13  # relative to the magnitudes that cancel


class PricedBoxes:
    """The flows of each piece are cut into `cells`. `target` is by box. Duals of the wrong sign are taken as zero."""

    def __init__(self, equations: Equations, boxes: Boxes, duals: Duals, target: Floats, cells: int) -> None:
        self._equations, self._boxes, self._cells = equations, boxes, cells
        system = equations.system
        self._datum = float(system.max_head_m[:, system.is_source].max())
        cost_weight = duals.cost[:, 0].clip(0)
        constant = self._set_prices(duals)

        self._pieces = equations.pieces(boxes)
        self._by_block = self._minima(self._pieces)
        # A link that is not sized is a group of its own.
        decisions = boxes.allowed.shape[1] - 1
        self._group = np.where(system.decision >= 0, system.decision, decisions + np.cumsum(system.decision < 0) - 1)
        by_link = self._by_block.sum(axis=1) + cost_weight[:, None, None] * system.cost
        self._by_group = np.zeros((len(by_link), self._group.max() + 1, by_link.shape[2]))
        np.add.at(self._by_group.swapaxes(0, 1), self._group, by_link.swapaxes(0, 1))
        self._least = self._by_group.min(axis=2)

        of_heads = (self._head_price[..., None] * (boxes.head - self._datum)).min(axis=3).sum(axis=(1, 2))
        value = self._least.sum(axis=1) + of_heads + constant - _ROUNDING * self._magnitude(duals)
        self.slack = cost_weight * target - value  # by box; negative where nothing under the target is left
        self.bound = np.divide(value, cost_weight, out=np.full(len(value), -np.inf), where=cost_weight > 0)

    def _set_prices(self, duals: Duals) -> Floats:
        """Gather the rows' terms by what they multiply. Return the constant, by box."""
        equations = self._equations
        system, demand = equations.system, equations.demand
        energy = duals.energy.clip(0)[..., None]
        source_head = (system.max_head_m[equations.periods] - self._datum) * 1.0
        source_head[:, ~system.is_source] = 0.0
        self._loss_price = duals.drop
        self._inflow_price = duals.inflow.clip(0) * ((demand > 0) & ~system.is_source)
        self._water_price = duals.balance * ~system.is_source + energy * source_head
        self._power_price = energy * np.ones(len(system.start))
        self._head_price = duals.drop @ (equations.enters - equations.leaves) + energy * demand
        constant = (self._inflow_price - duals.balance * ~system.is_source * demand).sum(axis=(1, 2))
        return constant + self._add_resilience(duals.resilience.clip(0)[..., None], source_head)

    def _add_resilience(self, price: Floats, source_head: Floats) -> Floats | float:
        """The surplus, at the greatest uniformity that is left, covers its share of the available power."""
        system, periods = self._equations.system, self._equations.periods
        if (limit := system.resilience) is None or limit.slack_m4_s is None:
            return 0.0
        served = system.served_m3_s()[periods]
        price = price * served.any(axis=1, keepdims=True)
        uniformity = np.array([limit.pipes.greatest_uniformity(allowed) for allowed in self._boxes.allowed])
        beyond_share = served * (uniformity[:, None] - limit.at_least)
        self._head_price -= price * beyond_share
        if system.is_pump.any():  # the available power is Todini's surplus and what the pipes lose
            self._power_price += price * limit.at_least * ~system.is_pump
        else:
            self._water_price -= price * limit.at_least * source_head
            self._head_price -= price * limit.at_least * self._equations.demand
        least_head = np.where(served > 0, system.min_head_m[periods] - self._datum, 0.0)
        return (price[..., 0] * ((beyond_share * least_head).sum(axis=2) - limit.slack_m4_s[periods])).sum(axis=1)

    def _magnitude(self, duals: Duals) -> Floats:
        """About the sum of all that cancels, so that huge duals cannot gain by rounding."""
        flow = np.abs(self._boxes.flow).max(axis=3)
        head = 2 * np.abs(self._boxes.head - self._datum).max(axis=(1, 2, 3))
        at_ends = np.abs(self._water_price) @ (self._equations.enters + self._equations.leaves).T
        for_power = (np.abs(duals.energy) + np.abs(duals.resilience))[..., None] * flow
        of_heads = head * (np.abs(duals.drop) + for_power).sum(axis=(1, 2))
        of_cost = np.abs(duals.cost[:, 0]) * self._equations.system.cost.max(axis=1).sum()
        return of_heads + of_cost + (at_ends * flow).sum(axis=(1, 2)) + self._inflow_price.sum(axis=(1, 2))

    def _minima(self, pieces: Pieces) -> Floats:
        """By box, period, link and option: no state of these pieces pays less.

        In a cell where the law bends one way, the loss lies between its chord and that chord moved by twice the sag.
        Along either line the price is a convex quadratic, which dips below its ends by at most a known amount.
        In any other cell the flow and the loss lie in a rectangle, and the price is least at a corner.
        """
        system = self._equations.system
        box, period, link = pieces.block
        ends = np.column_stack([system.start, system.end])
        inlet, outlet = ends[link, pieces.side], ends[link, 1 - pieces.side]
        demand = self._equations.demand[period, outlet, None].clip(1e-300)
        flow = self._edges(pieces, demand)
        at_edges, sag, has_chord = self._curve(pieces, flow)

        power_price = self._power_price[pieces.block][:, None]
        water_price = (self._water_price[box, period, outlet] - self._water_price[box, period, inlet])[:, None]
        for_flow = (
            water_price * flow - self._inflow_price[box, period, outlet, None] * np.minimum(flow, demand) / demand
        )
        by_loss = (self._loss_price[pieces.block] * (1 - 2 * pieces.side))[:, None] + power_price * flow
        first = np.where(pieces.is_shut[:, None], pieces.least[:, None], at_edges[:, :-1])
        last = np.where(pieces.is_shut[:, None], pieces.most[:, None], at_edges[:, 1:])
        least = np.full(sag.shape, np.inf)
        for end, own, other in ((np.s_[:, :-1], first, last), (np.s_[:, 1:], last, first)):
            for loss in (own, np.where(has_chord, own - 2 * sag, other)):
                least = np.minimum(least, for_flow[end] + by_loss[end] * loss)
        least -= has_chord * power_price * (last - first) * np.diff(flow) / 4

        minima = np.full((*self._boxes.flow.shape[:3], self._boxes.allowed.shape[2]), np.inf)
        np.minimum.at(minima, (*pieces.block, pieces.option), least.min(axis=1))
        return minima

    def _edges(self, pieces: Pieces, demand: Floats) -> Floats:
        """By piece, its cells' edges. They crowd towards its ends, and lie wherever its price or its law bends."""
        low, high = pieces.low[:, None], pieces.high[:, None]
        shares = (1 - np.cos(np.linspace(0, np.pi, self._cells + 1))) / 2
        bends = breaks(*self._equations.laws_of(pieces))
        edges = np.hstack([low + shares * (high - low), high, demand, bends * (1 - 1e-9), bends * (1 + 1e-9)])
        return np.sort(edges.clip(low, high), axis=1)

    def _curve(self, pieces: Pieces, flow: Floats) -> tuple[Floats, Floats, Bools]:
        """The loss at each edge. And by cell, how far its middle lies under the chord, and whether it bends one way."""

        def each(values: Floats, count: int) -> Floats:
            return np.repeat(values, count, axis=0)

        laws, speed = self._equations.laws_of(pieces)
        cells = flow.shape[1] - 1
        at_edges = losses(each(laws, cells + 1), flow.ravel(), each(speed, cells + 1)).reshape(flow.shape)
        laws, speed, low, high = each(laws, cells), each(speed, cells), flow[:, :-1].ravel(), flow[:, 1:].ravel()
        at_middles = losses(laws, (low + high) / 2, speed).reshape(-1, cells)
        has_chord = bends_one_way(laws, low, high, speed).reshape(-1, cells) & ~pieces.is_shut[:, None]
        return at_edges, (at_edges[:, :-1] + at_edges[:, 1:]) / 2 - at_middles, has_chord

    def narrow(self, wanted_flow: Floats) -> None:
        """Narrow the boxes in place: options and heads as far as can be shown, and flows to those wanted or not."""
        boxes = self._boxes
        is_open = self.slack >= 0
        slack = np.where(is_open, self.slack, np.inf)
        # An option is too dear if it costs more than this. Boxes with nothing left are not narrowed.
        most = np.where(is_open[:, None], self._least, 0.0) + slack[:, None]
        decisions = boxes.allowed.shape[1] - 1
        boxes.allowed[:, :-1] &= (self._by_group <= most[..., None])[:, :decisions]

        reach = slack[:, None, None] / (np.abs(self._head_price) + 1e-200) * (1 + 1e-9) + 1e-10
        low, high = boxes.head[..., 0].copy(), boxes.head[..., 1].copy()
        boxes.head[..., 0] = np.where(self._head_price < 0, np.maximum(low, high - reach), low)
        boxes.head[..., 1] = np.where(self._head_price > 0, np.minimum(high, low + reach), high)

        in_group = self._by_group[:, None, self._group]
        of_others = np.subtract(
            in_group, self._by_block, out=np.full(self._by_block.shape, np.inf), where=in_group < np.inf
        )
        for end, sign in ((0, -1), (1, 1)):
            is_inside = sign * wanted_flow[..., end] < sign * boxes.flow[..., end]
            beyond = self._minima(self._pieces_beyond(wanted_flow[..., end], sign, is_inside))
            is_shown = is_inside & ((of_others + beyond).min(axis=3) > most[:, None, self._group])
            boxes.flow[..., end] = np.where(is_shown, wanted_flow[..., end], boxes.flow[..., end])

    def _pieces_beyond(self, flow: Floats, sign: int, is_asked: Bools) -> Pieces:
        """The parts of some blocks' pieces that lie above their signed flow if `sign` is 1, and below it if -1."""
        pieces = self._pieces.taken(is_asked[self._pieces.block])
        direction = 1 - 2 * pieces.side
        point = direction * flow[pieces.block]
        low = np.where(direction == sign, np.maximum(pieces.low, point), pieces.low)
        high = np.where(direction == sign, pieces.high, np.minimum(pieces.high, point))
        return pieces._replace(low=low, high=high).taken(low <= high)
