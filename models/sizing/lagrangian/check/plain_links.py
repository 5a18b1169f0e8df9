"""The checker's lower bounds on the links' subproblems, by bisecting boxes of flow and loss in plain numpy.

Every state of a link lies in some box, and a link's bound is the least of its boxes' bounds. So it holds whenever the
halving stops. True states are priced only to know when that may be. A box is a band of
docs/research/mathematics.md, which derives its bound. An arc is one side of a link: twice the link plus the side.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.plain_losses import bends_one_way, losses
from wdnopt.models.sizing.lagrangian.check.plain_flows import FlowEarnings
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.decisions import Decisions
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers

_MOST_HALVINGS = 70
_MOST_BOXES_A_LINK = 20_000  # at one time; a link with more keeps the bound that it has
_ENTRIES_AT_ONCE = 60_000  # boxes times commodities or vertices: so many stay in the processor's cache
_ROUNDING = 1e-9  # relative: what the laws' rounding may take from a range of losses
_NO_STATE = 1e200  # stands for an infinite net cost where one is subtracted
_IDLE_DEMAND = 1e30  # of a last commodity that earns nothing, and so takes up whatever flow is left


class Boxes(NamedTuple):
    arc: Ints
    option: Ints
    low: Floats  # flows
    high: Floats
    least: Floats  # losses
    most: Floats
    bound: Floats  # on the net cost of every state inside

    def taken(self, which: np.ndarray | slice) -> "Boxes":
        return Boxes._make(column[which] for column in self)


class ArcEnds:
    """By arc, the range of heads at its inlet or at its outlet, and the prices of head and of water there."""

    def __init__(self, core: Core, multipliers: Multipliers, is_outlet: bool) -> None:
        ends = [1, 0] if is_outlet else [0, 1]
        node = core.ends[:, ends].ravel()
        self.knots = multipliers.knots[node]
        self.range = core.head[node]
        head_price = multipliers.head_price[:, ends].reshape(self.knots.shape)
        power_price = multipliers.resilience_price * core.resilience.power_share[:, ends].reshape(-1, 1)
        power_price = power_price - core.power_price.repeat(2)[:, None]
        water_price = multipliers.water_price[node] + power_price * (self.knots - core.resilience.datum)
        self._values = np.array([head_price, water_price * (-1 if is_outlet else 1)])
        self._slopes = np.diff(self._values, append=0.0) / np.diff(self.knots, append=np.inf)
        self.steepest = (self._slopes[1] * (-1 if is_outlet else 1)).max(axis=1, initial=0)

    def corners(self) -> Floats:
        """By arc, the heads at which a price bends or the range ends."""
        return self.knots.clip(self.range[:, :1], self.range[:, 1:])

    def priced(self, arc: Ints, heads: Floats) -> Floats:
        """For a row of heads on each arc: what the link pays there, and what it pays for each unit of flow."""
        knots = self.knots[arc]
        cell = np.zeros(heads.shape, dtype=np.int32)
        for knot in knots.T[1:-1]:
            cell += heads >= knot[:, None]
        at = cell + arc[:, None] * knots.shape[1]
        values, slopes = (table.reshape(2, -1).take(at, axis=1) for table in (self._values, self._slopes))
        return values + slopes * (heads - self.knots.take(at))


class PeriodLinks:
    """The links' subproblems in one period. Net costs leave out the option's own cost, and are by link and option."""

    def __init__(self, core: Core, multipliers: Multipliers, demand: Floats, by_flow: list[FlowEarnings]) -> None:
        self.core = core
        self._by_flow = by_flow
        arcs = np.arange(core.ends.size)
        inlet, outlet = core.ends.ravel(), core.ends[:, ::-1].ravel()
        fall = multipliers.reference_head[inlet] - multipliers.reference_head[outlet]
        price = multipliers.toll.reshape(len(arcs), len(demand)) + fall[:, None] * multipliers.weight
        self._price = np.pad(price, ((0, 0), (0, 1)))
        self._carries = ~core.is_origin[outlet]
        self._weight = np.append(multipliers.weight, 0.0)
        self._demand = np.append(demand, _IDLE_DEMAND)
        self._inlet, self._outlet = ArcEnds(core, multipliers, False), ArcEnds(core, multipliers, True)
        self.settled = self._shut_bounds()  # the least bound of all that is no longer halved
        self.cheapest = self.settled.copy()  # the net cost of the cheapest state that has been met

        greatest_outlet_head = self._outlet.range[::2, 1]  # a valve's setting holds only while it is not shut
        greatest_outlet_head[:] = np.minimum(greatest_outlet_head, core.outlet_head)
        self._corners = self._inlet.corners(), self._outlet.corners()
        self._at_corners = self._inlet.priced(arcs, self._corners[0]), self._outlet.priced(arcs, self._corners[1])
        (in_low, in_high), (out_low, out_high) = self._inlet.range.T, self._outlet.range.T
        link, side, option = np.nonzero((core.most_flow >= core.least_flow[..., None]) & (core.cost < np.inf)[:, None])
        arc = 2 * link + side
        flows = (core.least_flow[link, side], core.most_flow[link, side, option])
        unknown = np.full(len(arc), -np.inf)
        boxes = Boxes(arc, option, *flows, (in_low - out_high)[arc], (in_high - out_low)[arc], unknown)
        self.boxes = boxes.taken((out_low <= out_high)[arc])
        self._halves_loss = np.zeros(0, dtype=bool)

    def bound_boxes(self) -> Floats:
        """Bound the open boxes, and return the least net costs that are now shown."""
        boxes = self.boxes
        at_low, at_high = self._law(boxes, boxes.low), self._law(boxes, boxes.high)
        at_high = np.where(self.core.may_lose_more[boxes.arc // 2], np.inf, at_high)
        least = np.maximum(boxes.least, at_low - _ROUNDING * np.abs(at_low))
        most = np.minimum(boxes.most, at_high + _ROUNDING * np.abs(at_high))
        self.boxes = boxes = boxes._replace(least=least, most=most).taken(least <= most)
        self._halves_loss = np.zeros(len(boxes.arc), dtype=bool)
        strip = self._strip(boxes)
        count = max(_ENTRIES_AT_ONCE // max(len(self._demand), self._inlet.knots.shape[1] ** 2), 1)
        for first in range(0, len(boxes.arc), count):
            part = slice(first, first + count)
            bound, self._halves_loss[part] = self._bound(boxes.taken(part), *strip[:, part])
            boxes.bound[part] = np.maximum(boxes.bound[part], bound)
        shown = self.settled.copy()
        np.minimum.at(shown, (boxes.arc // 2, boxes.option), boxes.bound)
        return shown

    def halve(self, enough: Floats) -> None:
        """Settle the boxes whose bound is enough, and halve the others."""
        arc, option, *_, bound = self.boxes
        link = arc // 2
        is_open = (bound < enough[link, option]) & (np.bincount(link)[link] < _MOST_BOXES_A_LINK)
        np.minimum.at(self.settled, (link[~is_open], option[~is_open]), bound[~is_open])
        boxes = self.boxes.taken(is_open)
        on_loss = self._halves_loss[is_open]
        flow = (boxes.low + boxes.high) / 2
        loss = (boxes.least + boxes.most) / 2
        lower = boxes._replace(high=np.where(on_loss, boxes.high, flow), most=np.where(on_loss, loss, boxes.most))
        upper = boxes._replace(low=np.where(on_loss, boxes.low, flow), least=np.where(on_loss, loss, boxes.least))
        self.boxes = Boxes._make(map(np.concatenate, zip(lower, upper, strict=True)))

    def _law(self, boxes: Boxes, flow: Floats) -> Floats:
        """The loss at a flow or, where the link may lose more, its least loss."""
        core = self.core
        link = boxes.arc // 2
        loss = losses(core.laws[link, boxes.option], flow, core.speed[link])
        return np.where(core.may_lose_more[link], loss.clip(None, 0), loss)

    def _strip(self, boxes: Boxes) -> Floats:
        """Rows of base, slope and width: the flow exceeds base + slope (loss - least) by between 0 and the width.

        A law that bends one way lies on one side of its chord, by no more than twice as far as at the middle.
        """
        core = self.core
        link = boxes.arc // 2
        low, high = boxes.low, boxes.high
        at_low, at_middle, at_high = (self._law(boxes, flow) for flow in (low, (low + high) / 2, high))
        has_chord = bends_one_way(core.laws[link, boxes.option], low, high, core.speed[link])
        has_chord &= ~core.may_lose_more[link] & (at_high - at_low > 1e-9 * (1 + np.abs(at_low)))
        slope = (high - low) / np.where(has_chord, at_high - at_low, np.inf)
        sag = slope * (at_low + at_high - 2 * at_middle)
        base = low + slope * (boxes.least - at_low) + sag.clip(None, 0)
        return np.array([base, slope, np.where(has_chord, np.abs(sag), high - low)])

    def _bound(self, boxes: Boxes, base: Floats, slope: Floats, width: Floats) -> tuple[Floats, np.ndarray]:
        """Each box's bound, and whether its range of losses weakens that more than its range of flows."""
        arc = boxes.arc
        least, most = boxes.least, boxes.most
        span = most - least
        rate = self._rate(arc, base + slope * span / 2 + width / 2, (least + most) / 2)
        at_least, at_most = self._surplus(arc, least, rate), self._surplus(arc, most, rate)
        box, loss, (fixed, by_flow) = self._vertices(arc, least, most)
        further = loss - least[box]
        at_rest, flow_rate = self._line_over_earnings(arc, boxes.option, boxes.low, boxes.high)
        by_flow = by_flow - (rate + flow_rate)[box]
        flow = base[box] + slope[box] * further + width[box] * (by_flow < 0)
        net = fixed + flow * by_flow - ((at_most - at_least) / span.clip(1e-200))[box] * further
        bound = np.full(len(arc), np.inf)
        best = np.zeros(len(arc), dtype=np.int64)
        np.minimum.at(bound, box, net)
        best[box[net == bound[box]]] = np.flatnonzero(net == bound[box])
        dip = slope * np.maximum(self._inlet.steepest, self._outlet.steepest)[arc] * span**2 / 4
        bound -= at_least + dip + at_rest

        # Try a true state beside the cheapest vertex, where that could be the cheapest so far.
        is_loose = self.core.may_lose_more[arc // 2]
        halves_loss = np.zeros(len(arc), dtype=bool)
        at = np.flatnonzero(bound < self.cheapest[arc // 2, boxes.option])
        excess = self._try(boxes.taken(at), flow[best[at]], loss[best[at]]) - bound[at]
        if is_loose.any():
            bend = at_least + at_most - 2 * self._surplus(arc, (least + most) / 2, rate)
            halves_loss[at] = is_loose[at] & (bend[at] > excess / 2)
        return bound, halves_loss

    def _try(self, boxes: Boxes, flow: Floats, loose_loss: Floats) -> Floats:
        """The net cost of the true state at each flow, which is infinite where the heads do not allow it."""
        arc = boxes.arc
        flow = flow.clip(boxes.low, boxes.high)
        loss = self._law(boxes, flow)
        loss = np.where(self.core.may_lose_more[arc // 2], np.maximum(loss, loose_loss), loss)
        fixed, by_flow = self._at_loss(arc, loss)
        rate = self._rate(arc, flow, loss)
        net = (fixed + flow[:, None] * by_flow).min(axis=1) - rate * flow - self._surplus(arc, loss, rate)
        net -= sum(earnings.at(arc, boxes.option, flow) for earnings in self._by_flow)
        net[(loss < boxes.least) | (loss > boxes.most)] = np.inf
        np.minimum.at(self.cheapest, (arc // 2, boxes.option), net)
        return net

    def _vertices(self, arc: Ints, least: Floats, most: Floats) -> tuple[Ints, Floats, Floats]:
        """Pairs of heads: with one end at a corner and the least or greatest loss, or with both ends at corners.

        Return each one's box, its loss, and its two prices.
        """
        gaps = self._corners[0][arc][:, :, None] - self._corners[1][arc][:, None, :]
        box, inlet, outlet = np.nonzero((gaps > least[:, None, None]) & (gaps < most[:, None, None]))
        inner = self._at_corners[0][:, arc[box], inlet] + self._at_corners[1][:, arc[box], outlet]
        edges = np.append(least, most)
        outer = self._at_loss(np.tile(arc, 2), edges)
        return (
            np.append(box, np.tile(np.arange(len(arc)), 2).repeat(outer.shape[2])),
            np.append(gaps[box, inlet, outlet], edges.repeat(outer.shape[2])),
            np.hstack([inner, outer.reshape(2, -1)]),
        )

    def _at_loss(self, arc: Ints, loss: Floats) -> Floats:
        """The two prices of each pair of heads that differ by the loss, and of which one is at a corner."""
        inlet = self._corners[0][arc] - loss[:, None]
        outlet = self._corners[1][arc]
        low = np.maximum(inlet[:, :1], outlet[:, :1])
        high = np.minimum(inlet[:, -1:], outlet[:, -1:])
        heads = np.hstack([inlet, outlet]).clip(low, high)
        return self._inlet.priced(arc, heads + loss[:, None]) + self._outlet.priced(arc, heads)

    def _line_over_earnings(self, arc: Ints, option: Ints, low: Floats, high: Floats) -> Floats:
        """As `FlowEarnings.line_over`, for all that depends on the flow alone."""
        return sum((own.line_over(arc, option, low, high) for own in self._by_flow), np.zeros((2, len(arc))))

    def _earnings(self, arc: Ints, loss: Floats) -> Floats:
        return self._price[arc] - loss[:, None] * self._weight

    def _rate(self, arc: Ints, flow: Floats, loss: Floats) -> Floats:
        """What the last commodity to fit earns for each unit of flow, when the best are loaded first."""
        rates = self._earnings(arc, loss) / self._demand.clip(1e-30)
        rows = np.arange(len(arc))
        order = np.argsort(-rates, axis=1)
        last = (self._demand[order].cumsum(axis=1) > flow[:, None]).argmax(axis=1)
        return rates[rows, order[rows, last]].clip(0) * self._carries[arc]

    def _surplus(self, arc: Ints, loss: Floats, rate: Floats) -> Floats:
        """No load earns more than this and the rate times the flow, whatever the rate."""
        beyond = self._earnings(arc, loss) - rate[:, None] * self._demand
        return np.maximum(beyond, 0).sum(axis=1) * self._carries[arc]

    def _shut_bounds(self) -> Floats:
        """A shut link has any heads, and its trickle earns as at no loss. The bound is concave in that trickle."""
        flow = self.core.shut_flow.ravel()
        arc = np.arange(self.core.ends.size)
        ends = [end.priced(arc, end.corners()) for end in (self._inlet, self._outlet)]
        rate = self._rate(arc, flow, np.zeros(len(arc)))
        idle = sum(fixed.min(axis=1) for fixed, _ in ends)
        full = sum((fixed + flow[:, None] * by_flow).min(axis=1) for fixed, by_flow in ends) - rate * flow
        net = np.where(flow < 0, np.inf, np.minimum(idle, full) - self._surplus(arc, np.zeros(len(arc)), rate))
        shape = self.core.most_flow.shape
        arc, option = np.indices((len(arc), shape[2])).reshape(2, -1)
        most = flow[arc].clip(0)
        at_rest, slope = self._line_over_earnings(arc, option, np.zeros(len(arc)), most)
        net = (net[arc] - at_rest - slope.clip(0) * most).reshape(shape)
        return np.where(self.core.may_shut, net.min(axis=1), np.inf)


def decision_minima(periods: list[PeriodLinks], cost: Floats, tolerance: float) -> Floats:
    """By decision, a lower bound on the least cost of its links over all periods in one option.

    It is within about the tolerance of that cost, for each link.
    """
    decisions = Decisions(periods[0].core.leader)
    for _ in range(_MOST_HALVINGS):
        shown = [period.bound_boxes() for period in periods]
        best = decisions.sums(cost + sum(period.cheapest for period in periods)).min(axis=1)[decisions.of_link, None]
        outside = cost + decisions.of_others(cost + sum(shown))
        for period, own in zip(periods, shown, strict=True):
            # A box is done when its option can no longer win, or when it hides nothing cheaper than a known state.
            rest = (outside + sum(other for other in shown if other is not own)).clip(None, _NO_STATE)
            period.halve(np.minimum(best - rest - tolerance, period.cheapest - tolerance / len(periods)))
        if not any(len(period.boxes.arc) for period in periods):
            break
    return decisions.sums(cost + sum(shown)).min(axis=1)
