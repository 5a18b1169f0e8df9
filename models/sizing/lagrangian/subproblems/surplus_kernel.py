"""What the row of resilience adds to a node's subproblem.

Each metre of surplus earns in proportion to the node's uniformity, so the node chooses sizes of its own for the pipes
that meet there, and is paid their size prices. Given the largest diameter, each pipe's choice stands alone.
The least over those choices is concave in the head, so the node is still cheapest at a knot.
"""

import numpy as np

from wdnopt.arrays import Floats
from wdnopt.jit import inner_kernel, kernel, vector_kernel
from wdnopt.models.sizing.lagrangian.statement.core import Core
from wdnopt.models.sizing.lagrangian.statement.multipliers import Multipliers
from wdnopt.models.sizing.lagrangian.statement.resilience_row import ResilienceRow

NOTHING = -1e300  # what a choice that is not open earns: a vectorised kernel takes no infinities


def largest_diameters(row: ResilienceRow) -> Floats:
    """By node, the diameters that its largest pipe may have, and then zeros."""
    tables = np.split(row.end_diameter, row.end_start[1:-1]) if len(row.end_link) else []
    found = [np.unique(table[(table > 0) & np.isfinite(table)]) for table in tables]
    largest = np.zeros((len(row.served), max(map(len, found), default=0)))
    for node, diameters in enumerate(found):
        largest[node, : len(diameters)] = diameters
    return largest


def paid_for_resilience(core: Core, multipliers: Multipliers, largest: Floats) -> Floats:
    """By node and knot, the node's part of the row, less its size prices."""
    row = core.resilience
    knots = multipliers.knots
    if not row.at_least:
        return np.zeros(knots.shape)
    price = multipliers.resilience_price[0]
    worth = (price * row.served)[:, None] * (knots - row.least_head[:, None])  # of the surplus, at full uniformity
    earned = np.where(np.diff(row.end_start)[:, None] > 0, NOTHING, worth)
    _choose_best(row, largest, worth, multipliers.size_price, np.empty((2, knots.shape[1])), earned)
    return -earned - (price * row.at_least * (core.demand - row.served))[:, None] * (knots - row.datum)


@inner_kernel
def share_of(diameter: float, top: float) -> float:
    """A pipe that is not built counts as the largest, which can only raise the uniformity."""
    return diameter / top if diameter > 0 else 1.0


@vector_kernel
def _raise_to(most: Floats, worth: Floats, share: float, price: float) -> None:
    for knot in range(len(most)):
        value = share * worth[knot] + price
        most[knot] = value if value > most[knot] else most[knot]


@kernel
def _choose_best(
    row: ResilienceRow, largest: Floats, worth: Floats, size_price: Floats, scratch: Floats, earned: Floats
) -> None:
    """Raise `earned` [node, knot] to the most that a node earns by its surplus and its sizes."""
    by_end, by_all_ends = scratch[0], scratch[1]
    for node in range(len(earned)):
        first, stop = row.end_start[node], row.end_start[node + 1]
        for top in largest[node]:
            if top == 0:
                break
            by_all_ends.fill(0.0)
            for end in range(first, stop):
                by_end.fill(NOTHING)
                for option, diameter in enumerate(row.end_diameter[end]):
                    if diameter <= top:
                        share = share_of(diameter, top) / (stop - first)
                        _raise_to(by_end, worth[node], share, size_price[end, option])
                for knot in range(len(by_end)):
                    by_all_ends[knot] += by_end[knot]
            _raise_to(earned[node], by_all_ends, 1.0, 0.0)
