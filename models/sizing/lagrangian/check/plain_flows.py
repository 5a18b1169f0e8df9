"""The checker's terms that depend on flows alone: what links earn or pay for theirs, and the balances' minima."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.models.sizing.lagrangian.statement.balances import NO_END, Balances
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers


class FlowEarnings(NamedTuple):
    """What arcs earn as a function of their flow. It is straight between knots, and goes on straight beyond them."""

    knots: Floats  # [arc, knot]
    values: Floats  # [arc, option, knot]

    @classmethod
    def from_fires(cls, knots: Floats, table: Floats) -> "FlowEarnings":
        """`table` is by link, side, option and knot."""
        values = table.reshape(2 * len(table), *table.shape[2:])
        return cls(np.broadcast_to(knots, (len(values), len(knots))), values)

    @classmethod
    def from_prices(cls, core: Core, multipliers: Multipliers) -> "FlowEarnings":
        """A link pays the prices of flow at both its ends. One more knot on either side keeps them level from there."""
        links, options = core.cost.shape
        knots = multipliers.flow_knots[:links]
        beyond = 2 * np.abs(knots).max(axis=1, keepdims=True) + 1
        knots = np.hstack([-beyond, knots, beyond])
        earned = -np.pad(multipliers.flow_price[:links].sum(axis=1), ((0, 0), (1, 1)), mode="edge")
        by_arc = (2 * links, knots.shape[1])
        arc_knots = np.hstack([knots, -knots[:, ::-1]]).reshape(by_arc)
        arc_values = np.hstack([earned, earned[:, ::-1]]).reshape(by_arc)
        return cls(arc_knots, np.broadcast_to(arc_values[:, None], (by_arc[0], options, by_arc[1])))

    def at(self, arc: Ints, option: Ints, flow: Floats) -> Floats:
        knot = np.count_nonzero(self.knots[arc, 1:-1] < flow[:, None], axis=1)
        low, high = self.knots[arc, knot], self.knots[arc, knot + 1]
        below, above = self.values[arc, option, knot], self.values[arc, option, knot + 1]
        return below + (above - below) * (flow - low) / (high - low)

    def line_over(self, arc: Ints, option: Ints, low: Floats, high: Floats) -> Floats:
        """Rows of the value at no flow, and of the slope, of the chord, once it is raised over each knot in between."""
        at_low, at_high = self.at(arc, option, low), self.at(arc, option, high)
        slope = (at_high - at_low) / np.where(high - low > 1e-9 * high, high - low, np.inf)
        knots = self.knots[arc]
        is_inside = (low[:, None] < knots) & (knots < high[:, None])
        at_knots = self.values[arc, option] - slope[:, None] * knots
        at_ends = np.maximum(at_low - slope * low, at_high - slope * high)
        return np.array([np.maximum(at_ends, at_knots.max(axis=1, where=is_inside, initial=-np.inf)), slope])


def minima_of_balances(core: Core, multipliers: Multipliers) -> float:
    """The sum over all balances and joints. A balance is paid most with all its flows but one at a knot."""
    knots, price = multipliers.flow_knots, multipliers.flow_price
    total = float(price[len(core.ends) :].sum(axis=1).min(axis=1).sum())
    balances = Balances.of(core)
    for ends, demand in zip(balances.ends.tolist(), balances.demand, strict=True):
        most = -np.inf
        for free, *held in permutations(divmod(end, 2) for end in ends if end != NO_END):
            paid, outflow = np.zeros(()), np.array(demand)
            for link, end in held:
                paid = np.add.outer(paid, price[link, end])
                outflow = np.add.outer(outflow, -knots[link] if end else knots[link])
            link, end = free
            paid = paid + np.interp(outflow if end else -outflow, knots[link], price[link, end])
            most = max(most, paid.max())
        total -= most
    return total


def magnitude_of_flow_prices(core: Core, multipliers: Multipliers) -> float:
    """About the sum of all that cancels in them. A steep price multiplies the rounding of a sum of flows."""
    knots, price = multipliers.flow_knots, multipliers.flow_price
    greatest_flow = np.abs(knots).max() + np.abs(core.demand).max()
    steepest = np.abs(np.diff(price) / np.diff(knots)[:, None]).max(axis=2)
    return float(np.abs(price).sum() + steepest.sum() * greatest_flow)
