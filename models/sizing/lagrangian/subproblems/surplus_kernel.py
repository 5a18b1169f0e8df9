"""What the row of resilience adds to a node's subproblem.

Each metre of surplus earns in proportion to the node's uniformity, so the node chooses sizes of its own for the pipes
that meet there, and is paid their size prices. Given the largest diameter, each pipe's choice stands alone.
The least over those choices is concave in the head, so the node is still cheapest at a knot.
"""

from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.resilience_row import ResilienceRow

_NOTHING = -1e300  # what a choice that is not open earns: a vectorised kernel takes no infinities


class Choices(NamedTuple):
    """The largest diameters that a node can choose from, and working space."""

    tops: Floats  # [node, place], in m, and then zeros
    worth: Floats  # [knot]: what the node's surplus earns at full uniformity
    by_end: Floats  # [knot]: the most that one end earns
    by_top: Floats  # [knot]: the sum of that over the ends


@inner_kernel
def _share(diameter: float, top: float) -> float:
    """A pipe that is not built counts as the largest, which can only raise the uniformity."""
    return diameter / top if diameter > 0 else 1.0


@vector_kernel
def _raise_to(most: Floats, worth: Floats, share: float, price: float) -> None:
    for knot in range(len(most)):
        value = share * worth[knot] + price
        most[knot] = value if value > most[knot] else most[knot]


@kernel
def price_surpluses(
    row: ResilienceRow, choices: Choices, knots: Floats, row_price: float, size_price: Floats, earned: Floats
) -> None:
    """Fill `earned` [node, knot] with the most that a node earns by its surplus and its sizes."""
    tops, worth, by_end, by_top = choices
    for node in range(len(knots)):
        first = row.end_start[node]
        stop = row.end_start[node + 1]
        for knot in range(len(worth)):
            worth[knot] = row_price * row.served[node] * (knots[node, knot] - row.least_head[node])
            earned[node, knot] = _NOTHING if first < stop else worth[knot]
        for top in tops[node]:
            if top == 0:
                break
            for knot in range(len(worth)):
                by_top[knot] = 0.0
            for end in range(first, stop):
                for knot in range(len(worth)):
                    by_end[knot] = _NOTHING
                for option, diameter in enumerate(row.end_diameter[end]):
                    if diameter <= top:
                        _raise_to(by_end, worth, _share(diameter, top) / (stop - first), size_price[end, option])
                for knot in range(len(worth)):
                    by_top[knot] += by_end[knot]
            _raise_to(earned[node], by_top, 1.0, 0.0)


@inner_kernel
def _best_option(diameter: Floats, price: Floats, top: float, worth: float) -> tuple[float, int]:
    most = _NOTHING
    best = 0
    for option in range(len(diameter)):
        value = worth * _share(diameter[option], top) + price[option] if diameter[option] <= top else _NOTHING
        if value > most:
            most, best = value, option
    return most, best


@kernel
def choose_sizes(
    row: ResilienceRow, tops: Floats, worth: Floats, size_price: Floats, options: Ints, uniformity: Floats
) -> None:
    """Given what each node's surplus is worth at its head, fill `options` [end] and `uniformity` [node]."""
    for node in range(len(worth)):
        first = row.end_start[node]
        stop = row.end_start[node + 1]
        each = worth[node] / max(stop - first, 1)
        most = _NOTHING
        best = 1.0
        for top in tops[node]:
            if top == 0:
                break
            total = 0.0
            for end in range(first, stop):
                total += _best_option(row.end_diameter[end], size_price[end], top, each)[0]
            if total > most:
                most, best = total, top
        uniformity[node] = first == stop
        for end in range(first, stop):
            options[end] = _best_option(row.end_diameter[end], size_price[end], best, each)[1]
            uniformity[node] += _share(row.end_diameter[end, options[end]], best) / (stop - first)
