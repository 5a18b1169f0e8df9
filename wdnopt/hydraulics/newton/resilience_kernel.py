"""How far a period falls short of its least resilience. `hydraulics/resilience.py` defines the index.

`equations_kernel` gives the numbering of nodes and links.
"""

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.allowances import TRICKLE_M3_S
from wdnopt.hydraulics.newton.equations_kernel import OTHER, SERVED, Balance, Ends, Equations
from wdnopt.hydraulics.resilience import POINTS
from wdnopt.jit import inner_kernel, kernel


@inner_kernel
def uniformity_at(ends: Ends, option: Ints, node: int) -> float:
    """The mean diameter of the node's pipes over their largest (Prasad and Park, 2004). `option` is by owner."""
    total = 0.0
    largest = 0.0
    count = 0
    for end in range(ends.start[node], ends.start[node + 1]):
        diameter = ends.diameter[end, option[ends.owner[end]]]
        total += diameter
        largest = max(largest, diameter)
        count += diameter > 0
    return total / (count * largest) if count else 1.0


@kernel
def shortfall_of(equations: Equations, balance: Balance, period: int, head: Floats, flow: Floats) -> float:
    """In points, for these heads and flows of the core. It is 0 where the limit is met."""
    terms = equations.resilience
    surplus = available = drawn = 0.0
    for node in range(len(terms.head)):
        if node < len(head):
            terms.head[node] = head[node]
        else:
            terms.head[node] = terms.head[equations.parent[node]] - balance.tree_loss[period, node]
        available -= terms.demand[period, node, OTHER] * terms.head[node]
        served = terms.demand[period, node, SERVED]
        least = equations.min_head[period, node]
        if served > 0:
            surplus += uniformity_at(terms.ends, balance.option, node) * served * (terms.head[node] - least)
            available = available - served * least
            drawn = drawn + served
    for link in range(len(flow)):
        at_start, at_end = head[equations.start[link]], head[equations.end[link]]
        available += flow[link] * (terms.power_sign[link, 0] * at_start - terms.power_sign[link, 1] * at_end)
    index = surplus / available if surplus > 0 and available > 0 else 0.0
    return POINTS * max(terms.at_least - index, 0.0) if drawn > TRICKLE_M3_S else 0.0
