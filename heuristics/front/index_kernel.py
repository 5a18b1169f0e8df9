"""The resilience of the solver's design, and an estimate in constant time of what any option would do to it.

The index is surplus / available, and a change moves it by (change in surplus - index x change in available) over
available. That numerator is linear in the heads, so one substitution with the solver's factors (an adjoint) gives
each node's *worth*: what the numerator gains from a unit of flow fed in there. `sensitivity_kernel` turns a change of
one link into a flow between its ends, which these worths value. That needs the response across the link, and
`inverse_kernel` gives those of all links for about the work of one factorisation.

`hydraulics/resilience.py` defines the index. Nodes and links have the solver's numbers.
Powers are flow times head, in m4/s.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Bools, Floats
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, copy_into, node_below, signed_loss, substitute
from wdnopt.hydraulics.newton.inverse_kernel import Inverse, invert, resistance_across
from wdnopt.hydraulics.sensitivity_kernel import BRIDGE_SHARE, bypass, equivalent_flow, head_mismatch
from wdnopt.jit import inner_kernel

_LEAST_BYPASS_SHARE = 1e-12
_ITERATIONS, _TOLERANCE = 8, 0.1  # Newton's method ends at a step that is this share of the whole change in flow


class Terms(NamedTuple):
    """What the index is made of, besides uniformity."""

    has_index: Bools  # [period] whether the period has an index
    demand: Floats  # [period, node] m3/s at served junctions
    other_demand: Floats  # [period, node] m3/s at the other junctions, which take power away
    least_head: Floats  # [period, node] m
    required: Floats  # [period] the power of the demands at their least heads
    is_pump: Bools  # [core link]


class Slopes(NamedTuple):
    """How the index answers to changes, in the period in which it is least. Worths are in index per m3/s."""

    uniformity: Floats  # [node]
    surplus: Floats  # [node] its share of the index, were its pipes uniform
    weight: Floats  # [node] index for each metre of head, at the node and all that hangs from it
    worth: Floats  # [core node]
    inverse: Inverse
    head: Floats  # [node] working space


@inner_kernel
def _source_head(head: Floats, junctions: int, core_node: int) -> float:
    """0 at a junction."""
    return head[core_node] if core_node >= junctions else 0.0


@inner_kernel
def _powers(equations: Equations, balance: Balance, terms: Terms, slopes: Slopes, period: int) -> tuple[float, float]:
    """The surplus and the available power. It leaves the period's heads in `slopes.head`."""
    live = balance.live[period]
    head = slopes.head
    junctions, core_nodes = balance.pivot.shape[1], balance.head.shape[1]
    surplus = 0.0
    supplied = 0.0
    for node in range(len(head)):
        if node < core_nodes:
            head[node] = balance.head[live, node]
        else:
            head[node] = head[equations.parent[node]] - balance.tree_loss[period, node]
        surplus += slopes.uniformity[node] * terms.demand[period, node] * (head[node] - terms.least_head[period, node])
        supplied -= terms.other_demand[period, node] * head[node]
    for source in range(junctions, core_nodes):
        supplied += equations.demand[period, source] * head[source]  # the trees that hang from it
    for link in range(len(equations.start)):
        start, end = equations.start[link], equations.end[link]
        if max(start, end) >= junctions or terms.is_pump[link]:
            lift = _source_head(head, junctions, start) - _source_head(head, junctions, end)
            if terms.is_pump[link]:
                lift += head[end] - head[start]
            supplied += balance.flow[live, link] * lift
    return surplus, supplied - terms.required[period]


@inner_kernel
def least_index(equations: Equations, balance: Balance, terms: Terms, slopes: Slopes) -> tuple[float, int]:
    """The least index of any period, and that period. It is minus infinity where no power is available."""
    least = math.inf
    binding = 0
    for period in range(len(balance.live)):
        if terms.has_index[period]:
            surplus, available = _powers(equations, balance, terms, slopes, period)
            index = surplus / available if available > 0 else -math.inf
            if index < least:
                least, binding = index, period
    return least, binding


@inner_kernel
def fill_slopes(equations: Equations, balance: Balance, terms: Terms, slopes: Slopes, period: int) -> None:
    """Weigh each head, add what heads do to the supplied power through the flows, and solve for the worths."""
    live = balance.live[period]
    junctions = balance.pivot.shape[1]
    head, worth = slopes.head, slopes.worth
    surplus, available = _powers(equations, balance, terms, slopes, period)
    scale = 1 / available if available > 0 else 0.0
    per_supply = surplus * scale * scale  # the index that a unit of supplied power takes away
    for node in range(len(head)):
        slopes.surplus[node] = scale * terms.demand[period, node] * (head[node] - terms.least_head[period, node])
        slopes.weight[node] = scale * terms.demand[period, node] * slopes.uniformity[node]
        slopes.weight[node] += per_supply * terms.other_demand[period, node]
    for node in range(len(head) - 1, len(worth) - 1, -1):
        slopes.weight[equations.parent[node]] += slopes.weight[node]
    copy_into(worth, slopes.weight[: len(worth)])
    for link in range(len(equations.start)):
        start, end = equations.start[link], equations.end[link]
        conductance = balance.conductance[live, link]
        if max(start, end) >= junctions or terms.is_pump[link]:
            lift = _source_head(head, junctions, start) - _source_head(head, junctions, end)
            rate = conductance * lift  # supplied power for each metre that the link's drop gains
            if terms.is_pump[link]:
                rate += conductance * (head[end] - head[start]) - balance.flow[live, link]
            worth[start] -= per_supply * rate
            worth[end] += per_supply * rate
    substitute(equations, balance.pivot[live], balance.factor[live], worth)
    for source in range(junctions, len(worth)):
        worth[source] = per_supply * head[source]
    invert(equations, balance.pivot[live], balance.factor[live], slopes.inverse)


@inner_kernel
def hydraulic_gain(
    equations: Equations, balance: Balance, slopes: Slopes, period: int, link: int, option: int
) -> float:
    """What the index would gain, through the heads and flows alone, if the link had this option."""
    live = balance.live[period]
    if link >= len(equations.start):  # a link of a hanging tree keeps its flow, and moves only the heads below it
        below = node_below(balance, link)
        loss = signed_loss(equations, period, link, option, equations.demand[period, below])[0]
        return float(slopes.weight[below] * (balance.tree_loss[period, below] - loss))
    start, end = equations.start[link], equations.end[link]
    conductance = balance.conductance[live, link]
    across = max(resistance_across(equations, slopes.inverse, link), 0.0)
    share, resistance = bypass(conductance, across, _LEAST_BYPASS_SHARE)
    old = balance.flow[live, link]
    drop = balance.head[live, start] - balance.head[live, end]
    new, loss = old, drop
    for _ in range(_ITERATIONS):
        loss, slope = signed_loss(equations, period, link, option, new)
        step = head_mismatch(drop, resistance, new - old, loss) / (slope + resistance)
        new += step
        if share < BRIDGE_SHARE or abs(step) <= _TOLERANCE * abs(new - old):
            break
    extra = equivalent_flow(share, conductance, new - old, drop, loss)
    return float(extra * (slopes.worth[end] - slopes.worth[start]))
