"""The inverse matrix's entries within the factors' pattern, by the recurrence of Takahashi and others (1973).

They take about as long as one factorisation, and give the resistance that the linearised network offers at every
junction and across every link. `equations_kernel` gives the numbering.
"""

from typing import NamedTuple

from wdnopt.arrays import Floats
from wdnopt.hydraulics.newton.equations_kernel import Equations
from wdnopt.jit import inner_kernel


class Inverse(NamedTuple):
    diagonal: Floats  # [node] s/m2: the fall in a junction's head for a unit flow drawn there; 0 at a source
    entries: Floats  # [entry] s/m2


@inner_kernel
def invert(equations: Equations, pivot: Floats, factor: Floats, inverse: Inverse) -> None:
    diagonal, entries = inverse
    pairs_end = len(equations.fill)
    for column in range(len(pivot) - 1, -1, -1):
        first = equations.column_start[column]
        stop = equations.column_start[column + 1]
        pairs_end -= (stop - first) * (stop - first - 1) // 2
        pair = pairs_end
        for entry in range(first, stop):
            entries[entry] = -factor[entry] * diagonal[equations.row[entry]]
        diagonal[column] = pivot[column]
        for entry in range(first, stop):
            for other in range(entry + 1, stop):
                between = entries[equations.fill[pair]]
                pair += 1
                entries[entry] -= factor[other] * between
                entries[other] -= factor[entry] * between
            diagonal[column] -= factor[entry] * entries[entry]


@inner_kernel
def resistance_across(equations: Equations, inverse: Inverse, link: int) -> float:
    """Of the whole network, between a core link's ends."""
    shared = inverse.entries[equations.entry[link]] if equations.entry[link] >= 0 else 0.0
    return float(inverse.diagonal[equations.start[link]] + inverse.diagonal[equations.end[link]] - 2 * shared)
