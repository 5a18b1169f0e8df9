"""Solves one period's heads and flows by Newton's method, and measures how far they are beyond their limits.

The method is the global gradient algorithm (Todini and Pilati, 1988), as in EPANET. An iteration replaces every link's
law by its tangent, and solves for the changes of head. Two things make this fast: only the core is solved, since the
flows in hanging trees are known, and each solution starts from the last.

`equations_kernel` gives the numbering of nodes and links, and `tie_kernel` the part that valves play.
"""

import math

from wdnopt.arrays import Floats
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.laws import KIND, PUMP_POWER
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, factorise, link_above, signed_loss, substitute
from wdnopt.hydraulics.newton.resilience_kernel import shortfall_of
from wdnopt.hydraulics.newton.tie_kernel import PULL, add_ties, linearise_valve, pass_through_ties
from wdnopt.jit import inner_kernel, vector_kernel

_MOST_ITERATIONS = 100  # from the last solution, and as many again from the first guess
_FIRST_VELOCITY_M_S, _FIRST_FLOW_M3_S = 0.3, 0.01  # the first guess in open pipes, much as EPANET's, and in other links
_RELATIVE_TOLERANCE = 1e-10  # of a loss: a hopeless design loses so much head that rounding exceeds the tolerance
_GREATEST_PUMP_CUT = 0.9  # of its flow, in one step: a constant-power pump's law has no value at zero flow


@inner_kernel
def _newton_step(equations: Equations, balance: Balance, period: int, row: int) -> bool:
    """Correct heads and flows, given each link's `tangent` and `excess`. Return whether the flows balance."""
    flow, head = balance.flow[row], balance.head[row]
    pivot, factor = balance.pivot[row], balance.factor[row]
    conductance, excess, change = balance.tangent, balance.excess, balance.head_change
    junctions = len(pivot)

    # Assemble the matrix, and each node's imbalance of flow.
    for node in range(len(head)):
        change[node] = -equations.demand[period, node]
    pivot[:] = 0.0
    factor[:] = 0.0
    for link in range(len(flow)):
        start, end = equations.start[link], equations.end[link]
        value = conductance[link]
        balance.conductance[row, link] = value
        through = flow[link] + value * excess[link]
        change[start] -= through
        change[end] += through
        if start < junctions:
            pivot[start] += value
        if end < junctions:
            pivot[end] += value
        if equations.entry[link] >= 0:
            factor[equations.entry[link]] -= value
    if equations.valves.shape[1]:
        add_ties(equations, balance, period, row)

    # Solve for the changes of head, from which those of flow follow.
    factorise(equations, pivot, factor)
    substitute(equations, pivot, factor, change)
    change[junctions:] = 0.0
    is_balanced = True
    if equations.valves.shape[1]:
        is_balanced = pass_through_ties(equations, balance, period, row)
    for node in range(junctions):
        head[node] += change[node]
    for link in range(len(flow)):
        step = conductance[link] * (excess[link] + change[equations.start[link]] - change[equations.end[link]])
        is_running_one_way = equations.direction[period, link] > 0 and equations.speed[period, link] > 0
        if is_running_one_way and equations.laws[link, 0, KIND] == PUMP_POWER:
            step = max(step, -_GREATEST_PUMP_CUT * flow[link])
        flow[link] += step
    return is_balanced


@inner_kernel
def solve_period(equations: Equations, balance: Balance, period: int, row: int, afresh: bool) -> float:
    """Solve in place, from the flows that the row holds or, failing that, afresh. Return the penalty."""
    flow, head = balance.flow[row], balance.head[row]
    conductance, excess = balance.tangent, balance.excess
    valves = equations.valves.shape[1]
    is_balanced = True
    for iteration in range(afresh * _MOST_ITERATIONS, 2 * _MOST_ITERATIONS):
        if iteration == _MOST_ITERATIONS:
            for link in range(len(flow)):
                area = equations.area[link, balance.option[link]]
                flow[link] = _FIRST_VELOCITY_M_S * area if area < math.inf else _FIRST_FLOW_M3_S
            head[: balance.pivot.shape[1]] = 0.0
        converged = iteration % _MOST_ITERATIONS > 0 and is_balanced
        for link in range(len(flow) - valves):
            loss, slope = signed_loss(equations, period, link, balance.option[link], flow[link])
            conductance[link] = 1 / slope
            excess[link] = head[equations.start[link]] - head[equations.end[link]] - loss
            converged &= abs(excess[link]) < equations.tolerance + _RELATIVE_TOLERANCE * abs(loss)
        for valve in range(valves):
            converged &= linearise_valve(equations, balance, period, row, valve) < equations.tolerance
        if converged:
            for valve in range(valves):
                balance.ties[row, valve, PULL] = 0.0  # a prediction starts from a solution
            return penalty_of(equations, balance, period, head, flow)
        is_balanced = _newton_step(equations, balance, period, row)
    return UNSOLVED


@inner_kernel
def update_tree_loss(equations: Equations, balance: Balance, period: int, node: int, climb: bool) -> None:
    """Update a tree node's loss and, if `climb`, the limits of all above it."""
    link = link_above(balance, node)
    flow = equations.demand[period, node]
    balance.tree_loss[period, node] = signed_loss(equations, period, link, balance.option[link], flow)[0]
    while climb and equations.parent[node] >= 0:
        node = equations.parent[node]
        if not fold_limits(equations, balance, period, node):
            break


@inner_kernel
def fold_limits(equations: Equations, balance: Balance, period: int, node: int) -> bool:
    """Take a node's limits from its own and its children's. Return whether they changed."""
    least, greatest = equations.min_head[period, node], equations.max_head[period, node]
    for child in equations.children[equations.child_start[node] : equations.child_start[node + 1]]:
        least = max(least, balance.folded_min_head[period, child] + balance.tree_loss[period, child])
        greatest = min(greatest, balance.folded_max_head[period, child] + balance.tree_loss[period, child])
    changed = least != balance.folded_min_head[period, node] or greatest != balance.folded_max_head[period, node]
    balance.folded_min_head[period, node], balance.folded_max_head[period, node] = least, greatest
    return changed


@vector_kernel
def _head_penalty(head: Floats, least: Floats, greatest: Floats) -> float:
    total = 0.0
    for node in range(len(head)):
        total += max(least[node] - head[node], 0.0) + max(head[node] - greatest[node], 0.0)
    return total


@inner_kernel
def penalty_of(equations: Equations, balance: Balance, period: int, head: Floats, flow: Floats) -> float:
    """How far the core's heads and flows are beyond their limits. A hanging tree counts by its worst node."""
    total = _head_penalty(head, balance.folded_min_head[period], balance.folded_max_head[period])
    limit_set = equations.limit_set[period]
    if limit_set >= 0:
        for link in range(len(flow)):
            area = equations.area[link, balance.option[link]]
            limit = equations.max_velocity[limit_set, link, balance.option[link]]
            if abs(flow[link]) > limit * area:
                total += equations.velocity_weight * (abs(flow[link]) / area - limit)
    if equations.resilience.at_least > 0:
        total += shortfall_of(equations, balance, period, head, flow)
    return total
