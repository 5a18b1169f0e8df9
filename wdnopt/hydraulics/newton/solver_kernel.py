"""Compiled hydraulics: Newton's method on the core's heads, from the last solution, with a sparse factorisation.

Nodes are numbered core junctions first, in elimination order, then sources, then tree nodes. Links are
numbered core first; the link above tree node n is n - len(core nodes) + len(core links).
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.allowances import CLOSED_RESISTANCE
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.head_loss import head_loss
from wdnopt.hydraulics.laws import KIND, PUMP_POWER
from wdnopt.jit import inner_kernel, vector_kernel

_LEAST_SLOPE = 1e-5
_MOST_ITERATIONS = 100


class Circuit(NamedTuple):
    """What does not depend on the design. Loads are by period, then node or link."""

    start: Ints  # of core links
    end: Ints
    entry: Ints  # a core link's place in the factor, or -1 at a source
    laws: Floats
    area: Floats
    one_way: Bools
    column_start: Ints  # the factor's pattern, by junction
    row: Ints
    fill: Ints  # where each pair of a column's entries lands
    parent: Ints
    child_start: Ints
    children: Ints
    demand: Floats  # with all that hangs from the node
    min_head: Floats
    max_head: Floats
    max_velocity: Floats  # by set of limits, link and option: the greatest flow over the area
    limit_set: Ints  # by period; -1 where no pipe has a limit
    speed: Floats
    velocity_weight: float  # metres of head that count as much as one metre a second
    tolerance: float


class State(NamedTuple):
    """The solution for one design. The first five have two copies of each period, so that a trial can be dropped."""

    flow: Floats
    head: Floats
    conductance: Floats
    pivot: Floats
    factor: Floats
    live: Ints  # by period: the row of those that holds the accepted solution
    option: Ints  # by link
    tree_loss: Floats
    need: Floats  # the least head that serves a node and all that hangs from it
    ceiling: Floats
    penalty: Floats  # by period, and a copy for the trial
    order: Ints  # the periods, last violated first
    scratch: Floats


@inner_kernel
def _signed_loss(circuit: Circuit, period: int, link: int, option: int, flow: float) -> tuple[float, float]:
    loss, slope = head_loss(circuit.laws[link, option], abs(flow), circuit.speed[period, link])
    if flow >= 0:
        return loss, max(slope, _LEAST_SLOPE)
    if circuit.one_way[link]:
        shut_off = head_loss(circuit.laws[link, option], 0.0, circuit.speed[period, link])[0]
        return shut_off + CLOSED_RESISTANCE * flow, CLOSED_RESISTANCE
    return -loss, max(slope, _LEAST_SLOPE)


@inner_kernel
def _factorise(circuit: Circuit, pivot: Floats, factor: Floats) -> None:
    """L D L' in place. The pivots end up inverted."""
    pair = 0
    for column in range(len(pivot)):
        inverse, stop = 1 / pivot[column], circuit.column_start[column + 1]
        pivot[column] = inverse
        for entry in range(circuit.column_start[column], stop):
            ratio = factor[entry] * inverse
            pivot[circuit.row[entry]] -= ratio * factor[entry]
            for other in range(entry + 1, stop):
                factor[circuit.fill[pair]] -= ratio * factor[other]
                pair += 1
            factor[entry] = ratio


@inner_kernel
def _substitute(circuit: Circuit, pivot: Floats, factor: Floats, values: Floats) -> None:
    for column in range(len(pivot)):
        value = values[column]
        if value != 0:
            for entry in range(circuit.column_start[column], circuit.column_start[column + 1]):
                values[circuit.row[entry]] -= factor[entry] * value
    for column in range(len(pivot) - 1, -1, -1):
        value = values[column] * pivot[column]
        for entry in range(circuit.column_start[column], circuit.column_start[column + 1]):
            value -= factor[entry] * values[circuit.row[entry]]
        values[column] = value


@inner_kernel
def _newton_step(circuit: Circuit, state: State, period: int, copy: int) -> None:
    """Correct heads and flows, given each link's conductance and excess of head difference over loss in scratch."""
    flow, head, pivot, factor = state.flow[copy], state.head[copy], state.pivot[copy], state.factor[copy]
    conductance, excess, change = state.scratch[0], state.scratch[1], state.scratch[2]
    junctions = len(pivot)
    for node in range(len(head)):
        change[node] = -circuit.demand[period, node]
    for node in range(junctions):
        pivot[node] = 0.0
    for entry in range(len(factor)):
        factor[entry] = 0.0
    for link in range(len(flow)):
        start, end, value = circuit.start[link], circuit.end[link], conductance[link]
        state.conductance[copy, link] = value
        through = flow[link] + value * excess[link]
        change[start] -= through
        change[end] += through
        if start < junctions:
            pivot[start] += value
        if end < junctions:
            pivot[end] += value
        if circuit.entry[link] >= 0:
            factor[circuit.entry[link]] -= value
    _factorise(circuit, pivot, factor)
    _substitute(circuit, pivot, factor, change)
    for node in range(junctions, len(head)):
        change[node] = 0.0
    for node in range(junctions):
        head[node] += change[node]
    for link in range(len(flow)):
        step = conductance[link] * (excess[link] + change[circuit.start[link]] - change[circuit.end[link]])
        if circuit.one_way[link] and circuit.laws[link, 0, KIND] == PUMP_POWER:
            step = max(step, -0.9 * flow[link])  # its law has no value at zero flow
        flow[link] += step


@inner_kernel
def solve_period(circuit: Circuit, state: State, period: int, copy: int, afresh: bool) -> float:
    """Solve in place, from the flows that the copy holds or, failing that, afresh. Return the penalty."""
    flow, head, conductance, excess = state.flow[copy], state.head[copy], state.scratch[0], state.scratch[1]
    for iteration in range(afresh * _MOST_ITERATIONS, 2 * _MOST_ITERATIONS):
        if iteration == _MOST_ITERATIONS:
            for link in range(len(flow)):
                area = circuit.area[link, state.option[link]]
                flow[link] = 0.3 * area if area < math.inf else 0.01
            for node in range(state.pivot.shape[1]):
                head[node] = 0.0
        converged = iteration % _MOST_ITERATIONS > 0
        for link in range(len(flow)):
            loss, slope = _signed_loss(circuit, period, link, state.option[link], flow[link])
            conductance[link] = 1 / slope
            excess[link] = head[circuit.start[link]] - head[circuit.end[link]] - loss
            converged &= abs(excess[link]) < circuit.tolerance + 1e-10 * abs(loss)
        if converged:
            return penalty_of(circuit, state, period, head, flow)
        _newton_step(circuit, state, period, copy)
    return UNSOLVED


@inner_kernel
def hang(circuit: Circuit, state: State, period: int, node: int, climb: bool) -> int:
    """Update a tree node's loss and, if `climb`, the limits of all above it. Return the last node reached."""
    link = node - state.head.shape[1] + state.flow.shape[1]
    state.tree_loss[period, node] = _signed_loss(
        circuit, period, link, state.option[link], circuit.demand[period, node]
    )[0]
    while climb and circuit.parent[node] >= 0:
        node = circuit.parent[node]
        if not fold(circuit, state, period, node):
            break
    return node


@inner_kernel
def fold(circuit: Circuit, state: State, period: int, node: int) -> bool:
    """Take a node's limits from its own and its children's. Return whether they changed."""
    need, ceiling = circuit.min_head[period, node], circuit.max_head[period, node]
    for child in circuit.children[circuit.child_start[node] : circuit.child_start[node + 1]]:
        need = max(need, state.need[period, child] + state.tree_loss[period, child])
        ceiling = min(ceiling, state.ceiling[period, child] + state.tree_loss[period, child])
    changed = need != state.need[period, node] or ceiling != state.ceiling[period, node]
    state.need[period, node], state.ceiling[period, node] = need, ceiling
    return changed


@vector_kernel
def _head_penalty(head: Floats, need: Floats, ceiling: Floats) -> float:
    total = 0.0
    for node in range(len(head)):
        total += max(need[node] - head[node], 0.0) + max(head[node] - ceiling[node], 0.0)
    return total


@inner_kernel
def penalty_of(circuit: Circuit, state: State, period: int, head: Floats, flow: Floats) -> float:
    """How far the core's heads and flows are beyond their limits. A hanging tree counts by its worst node."""
    total, limit_set = _head_penalty(head, state.need[period], state.ceiling[period]), circuit.limit_set[period]
    if limit_set >= 0:
        for link in range(len(flow)):
            limit = circuit.max_velocity[limit_set, link, state.option[link]]
            if abs(flow[link]) > limit * circuit.area[link, state.option[link]]:
                total += circuit.velocity_weight * (abs(flow[link]) / circuit.area[link, state.option[link]] - limit)
    return total


@inner_kernel
def _injection(
    circuit: Circuit, period: int, link: int, option: int, flow: float, drop: float, resistance: float
) -> float:
    """The flow of a link whose ends are held `drop` apart, less `resistance` for each unit of extra flow."""
    new = flow
    for _ in range(30):
        loss, slope = _signed_loss(circuit, period, link, option, new)
        error = drop - resistance * (new - flow) - loss
        new += error / (slope + resistance)
        if abs(error) < 1e-3:
            break
    return new


@inner_kernel
def predict(circuit: Circuit, state: State, period: int, links: Ints) -> None:
    """Estimate, into the spare copy, the state after changing these core links, from the factorisation at hand.

    Each changed link follows its own law exactly, and the rest of the network its tangents.
    """
    live = state.live[period]
    flow, head, conductance = state.flow[live ^ 1], state.head[live ^ 1], state.conductance[live]
    response, junctions = state.scratch[2], state.pivot.shape[1]
    old_flow, old_head = state.flow[live], state.head[live]
    for link in links:
        start, end = circuit.start[link], circuit.end[link]
        for node in range(len(head)):
            response[node] = 0.0
        response[start], response[end] = 1.0, -1.0
        _substitute(circuit, state.pivot[live], state.factor[live], response)
        for node in range(junctions, len(head)):
            response[node] = 0.0
        across = response[start] - response[end]
        others = max(1 - conductance[link] * across, 1e-12)  # the share of a flow between its ends that goes round it
        drop = old_head[start] - old_head[end]
        new = _injection(circuit, period, link, state.option[link], old_flow[link], drop, across / others)
        if others < 1e-6:  # a bridge: its flow stays, and the heads beyond it shift
            extra = conductance[link] * (drop - _signed_loss(circuit, period, link, state.option[link], new)[0])
        else:
            extra = (new - old_flow[link]) / others
        for node in range(len(head)):
            head[node] = old_head[node] - extra * response[node]
        for other in range(len(flow)):
            flow[other] = old_flow[other] - extra * conductance[other] * (
                response[circuit.start[other]] - response[circuit.end[other]]
            )
        flow[link], old_flow, old_head = new, flow, head
