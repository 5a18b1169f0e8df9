"""The prices of flow: what a link pays at its ends for the flow that it carries, and what a balance is paid for it.

Each is a function of the link's signed flow. It is straight between knots, and level beyond the outer ones.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.jit import inner_kernel, kernel
from wdnopt.models.sizing.lagrangian.statement.balances import NO_END, Balances
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers


class BalanceMinima(NamedTuple):
    value: Floats  # [balance]: its term, which is the most that it can be paid, with the sign turned
    outflow: Floats  # [end], in m3/s: what then leaves the balance there


class JointMinima(NamedTuple):
    value: Floats  # [joint]
    flow: Floats  # [joint], in m3/s: where that is reached


@inner_kernel
def locate(knots: Floats, value: float) -> tuple[int, float]:
    """The knot below a value, and how far the value lies towards the next, from 0 to 1."""
    below, above = 0, len(knots) - 1
    while above - below > 1:
        middle = (below + above) // 2
        if value > knots[middle]:
            below = middle
        else:
            above = middle
    return below, _part(knots, below, value)


@inner_kernel
def _part(knots: Floats, below: int, value: float) -> float:
    return float(min(max((value - knots[below]) / (knots[below + 1] - knots[below]), 0.0), 1.0))


@inner_kernel
def paid_for_flow(multipliers: Multipliers, link: int, side: int, flow: float) -> float:
    """At both ends together."""
    if not len(multipliers.flow_knots):
        return 0.0
    knot, part = locate(multipliers.flow_knots[link], -flow if side else flow)
    return (1 - part) * _at_both_ends(multipliers, link, knot) + part * _at_both_ends(multipliers, link, knot + 1)


@inner_kernel
def _at_both_ends(multipliers: Multipliers, link: int, knot: int) -> float:
    return float(multipliers.flow_price[link, 0, knot] + multipliers.flow_price[link, 1, knot])


@inner_kernel
def line_under(multipliers: Multipliers, link: int, side: int, low: float, high: float) -> tuple[float, float]:
    """The value at no flow, and the slope, of a line that lies under what a link pays from one flow to another."""
    if not len(multipliers.flow_knots):
        return 0.0, 0.0
    at_low, at_high = paid_for_flow(multipliers, link, side, low), paid_for_flow(multipliers, link, side, high)
    slope = (at_high - at_low) / (high - low) if high - low > 1e-9 * high else 0.0
    base = min(at_low - slope * low, at_high - slope * high)
    for knot, signed in enumerate(multipliers.flow_knots[link]):
        flow = -signed if side else signed
        if low < flow < high:
            base = min(base, _at_both_ends(multipliers, link, knot) - slope * flow)
    return base, slope


def by_outflow(multipliers: Multipliers) -> tuple[Floats, Floats]:
    """By end and knot, the knots and the prices as functions of what leaves the end's node.

    That is the link's flow at its first end, and the opposite at its second.
    """
    knots, price = multipliers.flow_knots, multipliers.flow_price
    by_end = (2 * len(knots), knots.shape[1])
    outflow_knots = np.hstack([knots, -knots[:, ::-1]]).reshape(by_end)
    return outflow_knots, np.hstack([price[:, 0], price[:, 1, ::-1]]).reshape(by_end)


@kernel
def solve_balances(balances: Balances, knots: Floats, price: Floats, out: BalanceMinima) -> None:
    """Give each balance the flows for which it is paid most. `knots` and `price` are `by_outflow`.

    What it is paid is straight between the flows at which a price bends. So all of them but one are at a knot.
    """
    for balance, ends in enumerate(balances.ends):
        demand = balances.demand[balance]
        out.value[balance] = math.inf
        if ends[2] == NO_END:
            _try_pairs(knots, price, (ends[0], ends[1]), demand, 0.0, out, balance)
            _try_pairs(knots, price, (ends[1], ends[0]), demand, 0.0, out, balance)
            continue
        for turn in range(3):
            held, pair = ends[turn], (ends[turn - 1], ends[turn - 2])
            for knot, flow in enumerate(knots[held]):
                if _try_pairs(knots, price, pair, demand + flow, price[held, knot], out, balance):
                    out.outflow[held] = flow


@inner_kernel
def _try_pairs(
    knots: Floats, price: Floats, pair: tuple[int, int], drawn: float, paid: float, out: BalanceMinima, balance: int
) -> bool:
    """Put one end at each of its knots, and the other in balance. Return whether that lowers the balance's term.

    `drawn` leaves the balance besides, and `paid` is what it is paid for that.
    """
    held, free = pair
    last = knots.shape[1] - 1
    before = out.value[balance]
    below = 0
    for knot in range(last, -1, -1):  # so that the free flow rises
        flow = -drawn - knots[held, knot]
        while below < last - 1 and flow > knots[free, below + 1]:
            below += 1
        at_below, at_above = price[free, below], price[free, below + 1]
        value = -paid - price[held, knot]
        if value - max(at_below, at_above) < out.value[balance]:
            value -= at_below + _part(knots[free], below, flow) * (at_above - at_below)
            if value < out.value[balance]:
                out.value[balance] = value
                out.outflow[held] = knots[held, knot]
                out.outflow[free] = flow
    return bool(out.value[balance] < before)
