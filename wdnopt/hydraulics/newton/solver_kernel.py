"""Solves one period's heads and flows by Newton's method, and measures how far they are beyond their limits.

The method is the global gradient algorithm of Todini and Pilati, as in EPANET. Each iteration replaces every link's
law by its tangent, and solves for the changes of head. Two things make this fast: only the core is solved, since the
flows in hanging trees are known, and each solution starts from the last.

`equations_kernel` gives the numbering of nodes and links, and `tie_kernel` the part that valves play.
"""

import math

from wdnopt.arrays import Floats
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.laws import KIND, PUMP_POWER
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, factorise, signed_loss, substitute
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
    flow = balance.flow[row]
    head = balance.head[row]
    pivot = balance.pivot[row]
    factor = balance.factor[row]
    conductance, excess, change = balance.tangent, balance.excess, balance.head_change
    junctions = len(pivot)
    for node in range(len(head)):
        change[node] = -equations.demand[period, node]
    for node in range(junctions):
        pivot[node] = 0.0
    for entry in range(len(factor)):
        factor[entry] = 0.0
    for link in range(len(flow)):
        start = equations.start[link]
        end = equations.end[link]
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
    factorise(equations, pivot, factor)
    substitute(equations, pivot, factor, change)
    for node in range(junctions, len(head)):
        change[node] = 0.0
    is_balanced = True
    if equations.valves.shape[1]:
        is_balanced = pass_through_ties(equations, balance, period, row)
    for node in range(junctions):
        head[node] += change[node]
    for link in range(len(flow)):
        step = conductance[link] * (excess[link] + change[equations.start[link]] - change[equations.end[link]])
        if (
            equations.direction[period, link] > 0
            and equations.laws[link, 0, KIND] == PUMP_POWER
            and equations.speed[period, link] > 0
        ):
            step = max(step, -_GREATEST_PUMP_CUT * flow[link])
        flow[link] += step
    return is_balanced


@inner_kernel
def solve_period(equations: Equations, balance: Balance, period: int, row: int, afresh: bool) -> float:
    """Solve in place, from the flows that the row holds or, failing that, afresh. Return the penalty."""
    flow = balance.flow[row]
    head = balance.head[row]
    conductance = balance.tangent
    excess = balance.excess
    valves = equations.valves.shape[1]
    is_balanced = True
    for iteration in range(afresh * _MOST_ITERATIONS, 2 * _MOST_ITERATIONS):
        if iteration == _MOST_ITERATIONS:
            for link in range(len(flow)):
                area = equations.area[link, balance.option[link]]
                flow[link] = _FIRST_VELOCITY_M_S * area if area < math.inf else _FIRST_FLOW_M3_S
            for node in range(balance.pivot.shape[1]):
                head[node] = 0.0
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
def update_tree_loss(equations: Equations, balance: Balance, period: int, node: int, climb: bool) -> int:
    """Update a tree node's loss and, if `climb`, the limits of all above it. Return the last node reached."""
    link = node - balance.head.shape[1] + balance.flow.shape[1]
    balance.tree_loss[period, node] = signed_loss(
        equations, period, link, balance.option[link], equations.demand[period, node]
    )[0]
    while climb and equations.parent[node] >= 0:
        node = equations.parent[node]
        if not fold_limits(equations, balance, period, node):
            break
    return node


@inner_kernel
def fold_limits(equations: Equations, balance: Balance, period: int, node: int) -> bool:
    """Take a node's limits from its own and its children's. Return whether they changed."""
    need, ceiling = equations.min_head[period, node], equations.max_head[period, node]
    for child in equations.children[equations.child_start[node] : equations.child_start[node + 1]]:
        need = max(need, balance.need[period, child] + balance.tree_loss[period, child])
        ceiling = min(ceiling, balance.ceiling[period, child] + balance.tree_loss[period, child])
    changed = need != balance.need[period, node] or ceiling != balance.ceiling[period, node]
    balance.need[period, node], balance.ceiling[period, node] = need, ceiling
    return changed


@vector_kernel
def _head_penalty(head: Floats, need: Floats, ceiling: Floats) -> float:
    total = 0.0
    for node in range(len(head)):
        total += max(need[node] - head[node], 0.0) + max(head[node] - ceiling[node], 0.0)
    return total


@inner_kernel
def penalty_of(equations: Equations, balance: Balance, period: int, head: Floats, flow: Floats) -> float:
    """How far the core's heads and flows are beyond their limits. A hanging tree counts by its worst node."""
    total = _head_penalty(head, balance.need[period], balance.ceiling[period])
    limit_set = equations.limit_set[period]
    if limit_set >= 0:
        for link in range(len(flow)):
            limit = equations.max_velocity[limit_set, link, balance.option[link]]
            if abs(flow[link]) > limit * equations.area[link, balance.option[link]]:
                total += equations.velocity_weight * (
                    abs(flow[link]) / equations.area[link, balance.option[link]] - limit
                )
    if equations.resilience.at_least > 0:
        total += shortfall_of(equations, balance, period, head, flow)
    return total
