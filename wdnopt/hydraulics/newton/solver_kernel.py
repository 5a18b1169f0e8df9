"""Solves one period's heads and flows by Newton's method, and estimates them after a change of a few links.

The method is the global gradient algorithm of Todini and Pilati, as in EPANET. Each iteration replaces every link's
law by its tangent. Continuity at the junctions is then a sparse, symmetric, positive definite system in the changes
of head, which is factorised as L D L' in a pattern that is worked out once. Three things make this fast: only the
core is solved, since the flows in hanging trees are known; each solution starts from the last; and `predict`
reuses the last factorisation to judge a change without solving it.

A valve that holds a head does not feel the node on its other side, which would make the system unsymmetric. So it
enters the matrix as a *tie* from the held node to a fixed head. What the tie supplies is then drawn from the other
node by further substitutions, with the same factors.

Nodes are numbered core junctions first, in elimination order, then sources, then tree nodes, each after its parent.
Links are numbered core first, and the core ends with the valves that regulate. The link above tree node n is
n - (core nodes) + (core links).
Brackets in comments give an array's shape. An "entry" is a nonzero of L below its diagonal.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE, TRICKLE_M3_S
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_POWER
from wdnopt.hydraulics.newton.valves import BREAKING, FLOW_CONTROL, MODE, REDUCING, SETTING, SUSTAINING
from wdnopt.hydraulics.sensitivity_kernel import BRIDGE_SHARE, bypass, equivalent_flow, head_mismatch
from wdnopt.jit import inner_kernel, vector_kernel

_LEAST_SLOPE = 1e-5  # s/m2. A pipe's law is flat at zero flow, where its conductance would be infinite.
_MOST_ITERATIONS = 100  # from the last solution, and as many again from the first guess
_FIRST_VELOCITY_M_S, _FIRST_FLOW_M3_S = 0.3, 0.01  # the first guess in open pipes, much as EPANET's, and in other links
_RELATIVE_TOLERANCE = 1e-10  # of a loss: a hopeless design loses so much head that rounding exceeds the tolerance
_GREATEST_PUMP_CUT = 0.9  # of its flow, in one step: a constant-power pump's law has no value at zero flow
_PREDICTION_ITERATIONS, _PREDICTION_TOLERANCE_M = 30, 1e-3
_LEAST_BYPASS_SHARE = 1e-12
# Passes that bring the ties' flows to the other sides of their valves: valves in series take one each. They end when
# less than so many m3/s are left or, in a prediction, less than this share of the unit flow.
_TIE_PASSES, _TIE_TOLERANCE_M3_S, _PREDICTED_TIE_SHARE = 8, 1e-8, 1e-4
_LONGEST_STRIDE = 1e3  # if all that a valve draws comes back round, no flow can hold its head
_SHUTTING_M = 1e-3  # a head against a valve that is more than rounding

# A tie's fields: its conductance in m2/s, which is 0 while the valve holds no head; the change of head that it asks of
# the held node, in m; and, in m3/s, how much of its flow has been drawn from the other node, and how much is left.
_CONDUCTANCE, _PULL, _SUPPLY, _LEFT, TIE_FIELDS = range(5)


class Equations(NamedTuple):
    """All that does not depend on the design."""

    start: Ints  # [core link] node
    end: Ints  # [core link] node
    entry: Ints  # [core link] its entry, or -1 if it ends at a source
    laws: Floats  # [link, option, field] see `laws.py`
    area: Floats  # [link, option] m2; infinite where the link is not an open pipe
    one_way: Bools  # [link]
    column_start: Ints  # [core junction + 1] where each column's entries begin
    row: Ints  # [entry] core junction
    fill: Ints  # [pair of entries in one column] the entry that eliminating the column changes
    parent: Ints  # [node] -1 in the core
    child_start: Ints  # [node + 1] where each node's children begin
    children: Ints  # [tree node] grouped by parent
    demand: Floats  # [period, node] m3/s, with that of all that hangs from the node
    min_head: Floats  # [period, node] m
    max_head: Floats  # [period, node] m
    max_velocity: Floats  # [set of limits, link, option] m/s: the greatest flow over the area
    limit_set: Ints  # [period] -1 where no pipe has a limit
    speed: Floats  # [period, link] a pump's relative speed; 0 where the link is off
    valves: Floats  # [period, valve, MODE or SETTING] see `valves.py`
    velocity_weight: float  # metres of head that count as much as one metre a second
    tolerance: float  # m, between each link's loss and the difference of its heads


class Balance(NamedTuple):
    """The heads and flows of one design, and the room to try another.

    Period p owns rows 2p and 2p + 1 of the first six arrays. The live row holds the accepted design, and the spare
    one, `live ^ 1`, a trial. Accepting a trial swaps their roles, and dropping it costs nothing.
    """

    flow: Floats  # [row, core link] m3/s, from start to end
    head: Floats  # [row, core node] m
    conductance: Floats  # [row, core link] m2/s, as it was factorised
    pivot: Floats  # [row, core junction] s/m2: the inverse of D
    factor: Floats  # [row, entry] L
    ties: Floats  # [row, valve, field] as they were factorised
    live: Ints  # [period] row
    option: Ints  # [link]
    tree_loss: Floats  # [period, node] m, in the link above a tree node
    need: Floats  # [period, node] m: the least head that serves the node and all that hangs from it
    ceiling: Floats  # [period, node] m: likewise the greatest
    penalty: Floats  # [period] m; see `penalty_of`
    trial_penalty: Floats  # [period] m
    order: Ints  # [period] the periods, with the one that failed last first
    # Working space, which means nothing between calls:
    tangent: Floats  # [core link] m2/s: the conductance at the present flow
    excess: Floats  # [core link] m: the difference of heads, less the loss
    head_change: Floats  # [core node] a right-hand side in m3/s, and then its solution in m
    correction: Floats  # [core node] likewise, for what the ties draw


@inner_kernel
def signed_loss(equations: Equations, period: int, link: int, option: int, flow: float) -> tuple[float, float]:
    """The loss from start to end, and its slope. Against its direction, a one-way link is as good as closed."""
    loss, slope = head_loss(equations.laws[link, option], abs(flow), equations.speed[period, link])
    if flow >= 0:
        return loss, max(slope, _LEAST_SLOPE)
    if equations.one_way[link]:
        shut_off = head_loss(equations.laws[link, option], 0.0, equations.speed[period, link])[0]
        return shut_off + CLOSED_RESISTANCE * flow, CLOSED_RESISTANCE
    return -loss, max(slope, _LEAST_SLOPE)


@inner_kernel
def _factorise(equations: Equations, pivot: Floats, factor: Floats) -> None:
    """L D L' in place. The pivots end up inverted."""
    pair = 0
    for column in range(len(pivot)):
        inverse, stop = 1 / pivot[column], equations.column_start[column + 1]
        pivot[column] = inverse
        for entry in range(equations.column_start[column], stop):
            ratio = factor[entry] * inverse
            pivot[equations.row[entry]] -= ratio * factor[entry]
            for other in range(entry + 1, stop):
                factor[equations.fill[pair]] -= ratio * factor[other]
                pair += 1
            factor[entry] = ratio


@inner_kernel
def _substitute(equations: Equations, pivot: Floats, factor: Floats, values: Floats) -> None:
    """Solve L D L' x = `values` in place, forwards and then backwards."""
    for column in range(len(pivot)):
        value = values[column]
        if value != 0:
            for entry in range(equations.column_start[column], equations.column_start[column + 1]):
                values[equations.row[entry]] -= factor[entry] * value
    for column in range(len(pivot) - 1, -1, -1):
        value = values[column] * pivot[column]
        for entry in range(equations.column_start[column], equations.column_start[column + 1]):
            value -= factor[entry] * values[equations.row[entry]]
        values[column] = value


@inner_kernel
def _tie_ends(equations: Equations, period: int, valve: int) -> tuple[int, int, int, float]:
    """The valve's link, the node that it can hold, its other node, and the sign of a flow towards the held one."""
    link = len(equations.start) - equations.valves.shape[1] + valve
    if equations.valves[period, valve, MODE] == SUSTAINING:
        return link, equations.start[link], equations.end[link], -1.0
    return link, equations.end[link], equations.start[link], 1.0


@inner_kernel
def _linearise_valve(equations: Equations, balance: Balance, period: int, row: int, valve: int) -> float:
    """Set the valve's tangent, excess and tie, for the state that its flow and heads put it in. Return its error."""
    link, held, other, sign = _tie_ends(equations, period, valve)
    mode, setting = equations.valves[period, valve, MODE], equations.valves[period, valve, SETTING]
    flow, head, tie = balance.flow[row, link], balance.head[row], balance.ties[row, valve]
    loss, slope = signed_loss(equations, period, link, 0, flow)
    drop, tie[_CONDUCTANCE] = sign * (head[other] - head[held]), 0.0
    if equations.speed[period, link] == 0:
        pass
    elif mode == FLOW_CONTROL and flow > setting:
        loss, slope = loss + CLOSED_RESISTANCE * (flow - setting), CLOSED_RESISTANCE
    elif mode == BREAKING and abs(loss) < setting:
        loss, slope = setting, _LEAST_SLOPE
    elif mode in (REDUCING, SUSTAINING):
        allowed = sign * (setting - head[held])  # how far the held head is on the right side of the setting
        # A trickle has the sign of the last step's heads, so the present ones decide whether the valve opens.
        if flow < 0 or (flow < TRICKLE_M3_S and min(drop, allowed) < -_SHUTTING_M):
            drop, loss, slope = min(drop, allowed), CLOSED_RESISTANCE * flow, CLOSED_RESISTANCE
        elif allowed < drop - loss:
            tie[_CONDUCTANCE], tie[_PULL] = 1 / _LEAST_SLOPE, setting - head[held]
            # The link itself is as good as closed, which keeps a node that has no other link in the matrix.
            balance.tangent[link], balance.excess[link] = 1 / CLOSED_RESISTANCE, 0.0
            return abs(allowed)
    balance.tangent[link], balance.excess[link] = 1 / slope, drop - loss
    return abs(drop - loss)


@inner_kernel
def _draw_for_ties(
    equations: Equations, balance: Balance, period: int, row: int, change: Floats, tolerance: float
) -> bool:
    """Correct a solved `change` of heads for what the ties take from their valves' other sides.

    Return whether that came within the tolerance. Where a valve lies in a loop, much of what it draws comes back round
    and is left to draw again. The passes then form a geometric series, and one long `stride` sums it.
    """
    ties, correction, junctions = balance.ties[row], balance.correction, balance.pivot.shape[1]
    for valve in range(len(ties)):
        ties[valve, _SUPPLY] = ties[valve, _LEFT] = 0.0
    stride = 1.0
    for _ in range(_TIE_PASSES):
        left = before = gained = 0.0
        for valve in range(len(ties)):
            tie, held = ties[valve], _tie_ends(equations, period, valve)[1]
            own = tie[_CONDUCTANCE] * (tie[_PULL] - change[held]) - tie[_SUPPLY]
            left, before, gained = left + abs(own), before + tie[_LEFT] ** 2, gained + tie[_LEFT] * (tie[_LEFT] - own)
            tie[_LEFT] = own
        if left < tolerance:
            return True
        stride = min(stride * before / gained, _LONGEST_STRIDE) if gained > 0 else 1.0
        for node in range(len(correction)):
            correction[node] = 0.0
        for valve in range(len(ties)):
            correction[_tie_ends(equations, period, valve)[2]] -= stride * ties[valve, _LEFT]
            ties[valve, _SUPPLY] += stride * ties[valve, _LEFT]
        _substitute(equations, balance.pivot[row], balance.factor[row], correction)
        for node in range(junctions):
            change[node] += correction[node]
    return False


@inner_kernel
def _add_ties(equations: Equations, balance: Balance, period: int, row: int) -> None:
    """Add the ties to the matrix and the right-hand side. EPANET lets no valve hold the head of a source."""
    for valve in range(equations.valves.shape[1]):
        tie, held = balance.ties[row, valve], _tie_ends(equations, period, valve)[1]
        if tie[_CONDUCTANCE] > 0:
            balance.pivot[row, held] += tie[_CONDUCTANCE]
            balance.head_change[held] += tie[_CONDUCTANCE] * tie[_PULL]


@inner_kernel
def _pass_through_ties(equations: Equations, balance: Balance, period: int, row: int) -> bool:
    """Finish solving for `head_change`, and add each tie's flow to its valve's. Return whether the flows balance."""
    is_balanced = _draw_for_ties(equations, balance, period, row, balance.head_change, _TIE_TOLERANCE_M3_S)
    for valve in range(equations.valves.shape[1]):
        tie, (link, held, _, sign) = balance.ties[row, valve], _tie_ends(equations, period, valve)
        balance.flow[row, link] += sign * tie[_CONDUCTANCE] * (tie[_PULL] - balance.head_change[held])
    return is_balanced


@inner_kernel
def _newton_step(equations: Equations, balance: Balance, period: int, row: int) -> bool:
    """Correct heads and flows, given each link's `tangent` and `excess`. Return whether the flows balance."""
    flow, head, pivot, factor = balance.flow[row], balance.head[row], balance.pivot[row], balance.factor[row]
    conductance, excess, change = balance.tangent, balance.excess, balance.head_change
    junctions = len(pivot)
    for node in range(len(head)):
        change[node] = -equations.demand[period, node]
    for node in range(junctions):
        pivot[node] = 0.0
    for entry in range(len(factor)):
        factor[entry] = 0.0
    for link in range(len(flow)):
        start, end, value = equations.start[link], equations.end[link], conductance[link]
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
        _add_ties(equations, balance, period, row)
    _factorise(equations, pivot, factor)
    _substitute(equations, pivot, factor, change)
    for node in range(junctions, len(head)):
        change[node] = 0.0
    is_balanced = True
    if equations.valves.shape[1]:
        is_balanced = _pass_through_ties(equations, balance, period, row)
    for node in range(junctions):
        head[node] += change[node]
    for link in range(len(flow)):
        step = conductance[link] * (excess[link] + change[equations.start[link]] - change[equations.end[link]])
        if (
            equations.one_way[link]
            and equations.laws[link, 0, KIND] == PUMP_POWER
            and equations.speed[period, link] > 0
        ):
            step = max(step, -_GREATEST_PUMP_CUT * flow[link])
        flow[link] += step
    return is_balanced


@inner_kernel
def solve_period(equations: Equations, balance: Balance, period: int, row: int, afresh: bool) -> float:
    """Solve in place, from the flows that the row holds or, failing that, afresh. Return the penalty."""
    flow, head, conductance, excess = balance.flow[row], balance.head[row], balance.tangent, balance.excess
    valves, is_balanced = equations.valves.shape[1], True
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
            converged &= _linearise_valve(equations, balance, period, row, valve) < equations.tolerance
        if converged:
            for valve in range(valves):
                balance.ties[row, valve, _PULL] = 0.0  # a prediction starts from a solution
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
    total, limit_set = _head_penalty(head, balance.need[period], balance.ceiling[period]), equations.limit_set[period]
    if limit_set >= 0:
        for link in range(len(flow)):
            limit = equations.max_velocity[limit_set, link, balance.option[link]]
            if abs(flow[link]) > limit * equations.area[link, balance.option[link]]:
                total += equations.velocity_weight * (
                    abs(flow[link]) / equations.area[link, balance.option[link]] - limit
                )
    return total


@inner_kernel
def _new_flow(
    equations: Equations, period: int, link: int, option: int, flow: float, drop: float, resistance: float
) -> float:
    """The flow of a link whose ends are held `drop` apart, less `resistance` for each unit of extra flow."""
    new = flow
    for _ in range(_PREDICTION_ITERATIONS):
        loss, slope = signed_loss(equations, period, link, option, new)
        error = head_mismatch(drop, resistance, new - flow, loss)
        new += error / (slope + resistance)
        if abs(error) < _PREDICTION_TOLERANCE_M:
            break
    return new


@inner_kernel
def respond(equations: Equations, balance: Balance, period: int, link: int) -> float:
    """Put the core link's response in `head_change`, and return the response across the link."""
    live, response = balance.live[period], balance.head_change
    start, end = equations.start[link], equations.end[link]
    for node in range(len(response)):
        response[node] = 0.0
    response[start], response[end] = 1.0, -1.0
    _substitute(equations, balance.pivot[live], balance.factor[live], response)
    for node in range(balance.pivot.shape[1], len(response)):
        response[node] = 0.0
    if equations.valves.shape[1]:
        _draw_for_ties(equations, balance, period, live, response, _PREDICTED_TIE_SHARE)
    return float(response[start] - response[end])


@inner_kernel
def predict(equations: Equations, balance: Balance, period: int, links: Ints) -> None:
    """Estimate, into the spare row, the heads and flows after changing these core links, without factorising.

    This is the update that `sensitivity_kernel` explains, for one link after another.
    """
    live = balance.live[period]
    flow, head, conductance = balance.flow[live ^ 1], balance.head[live ^ 1], balance.conductance[live]
    response = balance.head_change
    old_flow, old_head = balance.flow[live], balance.head[live]
    for link in links:
        start, end = equations.start[link], equations.end[link]
        share, resistance = bypass(conductance[link], respond(equations, balance, period, link), _LEAST_BYPASS_SHARE)
        option, drop = balance.option[link], old_head[start] - old_head[end]
        new = _new_flow(equations, period, link, option, old_flow[link], drop, resistance)
        bridge_loss = signed_loss(equations, period, link, option, new)[0] if share < BRIDGE_SHARE else 0.0
        extra = equivalent_flow(share, conductance[link], new - old_flow[link], drop, bridge_loss)
        for node in range(len(head)):
            head[node] = old_head[node] - extra * response[node]
        for other in range(len(flow)):
            flow[other] = old_flow[other] - extra * conductance[other] * (
                response[equations.start[other]] - response[equations.end[other]]
            )
        for valve in range(equations.valves.shape[1]):
            other, held, _, sign = _tie_ends(equations, period, valve)
            flow[other] += sign * extra * balance.ties[live, valve, _CONDUCTANCE] * response[held]
        flow[link], old_flow, old_head = new, flow, head
