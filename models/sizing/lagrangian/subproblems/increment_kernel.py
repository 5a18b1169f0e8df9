"""What a link earns from the fires' increments, as a function of its base flow.

Each step of an increment earns the fire's toll, less its weight times the head that this step loses. Only the steps
that earn are taken. Between two knots that head is straight in the base flow, so the earnings are convex there, and
lie under their chord. The table of their values at the knots therefore bounds them at every base flow.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.increments import Increments
from wdnopt.models.sizing.lagrangian.statement.multipliers import Singles


class Earnings(NamedTuple):
    """What links earn for their state, straight between knots. There are no knots where they earn nothing."""

    knots: Floats  # [knot], in m3/s
    values: Floats  # [link, side, option, knot]

    @classmethod
    def none(cls) -> "Earnings":
        return cls(np.zeros(0), np.zeros((0, 0, 0, 0)))


class IncrementLinks(NamedTuple):
    """With scratch space for one thread."""

    increments: Increments
    most_flow: Floats  # [link, side, option], in m3/s, during a fire
    most_base_flow: Floats  # likewise, in the base state
    share: Floats  # [step, fire]: of the fire's water
    shortest: Floats  # [step], in m3/s: the least that any fire has in it, of those that reach it
    toll: Singles  # [link, side, fire]
    weight: Floats  # [fire]
    paying: Floats  # [toll or weight, step, fire]: of the fires that pay one arc a toll, times their shares


@inner_kernel
def cell_of(knots: Floats, flow: float) -> tuple[int, float]:
    """The knot below a flow, and how far the flow lies towards the next."""
    knot = 0
    while knot < len(knots) - 2 and flow > knots[knot + 1]:
        knot += 1
    return knot, (flow - knots[knot]) / (knots[knot + 1] - knots[knot])


@inner_kernel
def earning_at(earnings: Earnings, link: int, side: int, option: int, flow: float) -> float:
    if not len(earnings.knots):
        return 0.0
    knot, part = cell_of(earnings.knots, flow)
    values = earnings.values[link, side, option]
    return float(values[knot] + part * (values[knot + 1] - values[knot]))


@inner_kernel
def line_over(earnings: Earnings, link: int, side: int, option: int, low: float, high: float) -> tuple[float, float]:
    """The value at no flow, and the slope, of a line that lies over the earnings from one flow to another."""
    at_low, at_high = earning_at(earnings, link, side, option, low), earning_at(earnings, link, side, option, high)
    if high - low <= 1e-9 * high:
        slope, base = 0.0, max(at_low, at_high)
    else:
        slope = (at_high - at_low) / (high - low)
        base = at_low - slope * low
    for knot, flow in enumerate(earnings.knots):
        if low < flow < high:
            base = max(base, earnings.values[link, side, option, knot] - slope * flow)
    return base, slope


@inner_kernel
def room_for(links: IncrementLinks, link: int, side: int, option: int, is_against: int, knot: int) -> float:
    """The greatest increment that the limit on flow allows, at any base flow in the two cells beside a knot."""
    knots = links.increments.knots
    base = -knots[min(knot + 1, len(knots) - 1)] if is_against else knots[max(knot - 1, 0)]
    return float(links.most_flow[link, side, option] - base)


@inner_kernel
def taken(links: IncrementLinks, step: int, room: float) -> float:
    """No fire can take more than this part of its share in a step."""
    return float(min((room - links.increments.steps[step]) / links.shortest[step], 1.0))


@kernel
def fill_earnings(links: IncrementLinks, values: Floats, first: int, stop: int, stride: int) -> None:
    """Work out the table for every `stride`th link from `first` up to `stop`, as far as each option's flows go."""
    increments = links.increments
    knots = increments.knots
    for link in range(first, stop, stride):
        values[link].fill(0.0)
        for side in range(2):
            count, best_ratio = _list_paying(links, link, side)
            for base_side, option in np.ndindex(2 * (count > 0), values.shape[2]):
                is_against = int(base_side != side)
                for knot in range(len(knots)):
                    if knot > 0 and knots[knot - 1] > links.most_base_flow[link, base_side, option]:
                        break
                    room = room_for(links, link, side, option, is_against, knot)
                    for step, slope in enumerate(increments.slopes[increments.table[link], is_against, knot]):
                        head = increments.resistance[link, option] * slope
                        if head < best_ratio and room > increments.steps[step]:
                            earned = _earned(links.paying[0, step], links.paying[1, step], count, head)
                            values[link, base_side, option, knot] += taken(links, step, room) * earned


@inner_kernel
def _list_paying(links: IncrementLinks, link: int, side: int) -> tuple[int, float]:
    """Fill `paying`. Return the number of those fires, and the most head that any of them would pay to lose."""
    count = 0
    best_ratio = 0.0
    for fire, toll in enumerate(links.toll[link, side]):
        if toll > 0:
            best_ratio = max(best_ratio, toll / (links.weight[fire] + 1e-200))
            for step in range(len(links.share)):
                links.paying[0, step, count] = links.share[step, fire] * toll
                links.paying[1, step, count] = links.share[step, fire] * links.weight[fire]
            count += 1
    return count, best_ratio


@vector_kernel
def _earned(tolls: Floats, weights: Floats, count: int, head: float) -> float:
    total = 0.0
    for fire in range(count):
        total += max(tolls[fire] - weights[fire] * head, 0.0)
    return total
