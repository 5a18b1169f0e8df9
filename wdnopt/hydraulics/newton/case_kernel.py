"""Solves cases one after another, in the space for one. A case is a period, with or without a hydrant that flows.

The core feels only what is drawn from it, so hydrants of one flow in one hanging tree share a solution: a *draw*.
Each draw starts from its own last flows. A period's live row holds its solution with the hydrants shut, and its spare
row that of the draw at hand. `equations_kernel` gives the numbering of nodes and links.

*Limits* are numbered: each node's least head, each node's greatest head, and then each link's greatest flow.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.evaluator import UNSOLVED
from wdnopt.hydraulics.newton.equations_kernel import (
    LEAST_SLOPE,
    Balance,
    Equations,
    copy_into,
    factorise,
    link_above,
    signed_loss,
)
from wdnopt.hydraulics.newton.inverse_kernel import Inverse, invert
from wdnopt.hydraulics.newton.move_kernel import AMOUNT, COUNT
from wdnopt.hydraulics.newton.solver_kernel import solve_period, update_tree_loss
from wdnopt.jit import inner_kernel, kernel


class Cases(NamedTuple):
    period: Ints  # [case]
    hydrant: Ints  # [case] node, or -1
    fire_flow: Floats  # [case] m3/s
    min_head: Floats  # [case] m, at the hydrant
    root: Ints  # [case] the core node that feeds the hydrant; any, if there is none
    draw: Ints  # [case]
    starts: Floats  # [slot, core link] m3/s. Where the draws are too many to keep, several share a slot.
    holder: Ints  # [slot] the draw whose flows it holds, or -1
    solved: Ints  # [1] the draw at hand, or -1 once the design has changed
    # The case that was solved last:
    head: Floats  # [node] m
    flow: Floats  # [link] m3/s
    tree_loss: Floats  # [node] m, in the link above a tree node


class CaseResults(NamedTuple):
    """What some cases do to one design. The kinds of case are those without a hydrant, and fires."""

    slack: Floats  # [kind, limit] the least, in m. A velocity counts as it does in a penalty. Negative is a violation.
    worst: Ints  # [kind, limit] the case that leaves the least
    least_slack: Floats  # [case] m
    broken: Floats  # [case, COUNT or AMOUNT] of broken limits
    peak_flow: Floats  # [set of limits, link] m3/s: the flow that is furthest from zero


@inner_kernel
def _solve_draw(equations: Equations, balance: Balance, cases: Cases, case: int) -> bool:
    period, draw, root = cases.period[case], cases.draw[case], cases.root[case]
    live = balance.live[period]
    slot = draw % len(cases.holder)
    flow = balance.flow[live ^ 1]
    copy_into(flow, cases.starts[slot] if cases.holder[slot] == draw else balance.flow[live])
    copy_into(balance.head[live ^ 1], balance.head[live])
    usual = equations.demand[period, root]
    equations.demand[period, root] = usual + cases.fire_flow[case]
    is_solved = solve_period(equations, balance, period, live ^ 1, False) < UNSOLVED
    equations.demand[period, root] = usual
    copy_into(cases.starts[slot], flow)
    cases.solved[0] = cases.holder[slot] = draw if is_solved else -1
    return is_solved


@kernel
def solve_case(equations: Equations, balance: Balance, cases: Cases, case: int) -> bool:
    """Fill in the case's heads and flows, trees too. Return whether it has a solution."""
    if cases.solved[0] != cases.draw[case] and not _solve_draw(equations, balance, cases, case):
        return False
    period = cases.period[case]
    core_nodes = balance.head.shape[1]
    row = balance.live[period] ^ 1
    head, flow, loss = cases.head, cases.flow, cases.tree_loss
    copy_into(flow, balance.flow[row])
    copy_into(head, balance.head[row])
    for node in range(core_nodes, len(head)):
        flow[link_above(balance, node)] = equations.demand[period, node]
        loss[node] = balance.tree_loss[period, node]
    node = cases.hydrant[case]
    while node >= core_nodes:
        link = link_above(balance, node)
        flow[link] += cases.fire_flow[case]
        loss[node] = signed_loss(equations, period, link, balance.option[link], flow[link])[0]
        node = equations.parent[node]
    for node in range(core_nodes, len(head)):
        head[node] = head[equations.parent[node]] - loss[node]
    return True


@inner_kernel
def least_head(equations: Equations, cases: Cases, case: int, node: int) -> float:
    return float(cases.min_head[case] if node == cases.hydrant[case] else equations.min_head[cases.period[case], node])


@kernel
def solve_shut(equations: Equations, balance: Balance) -> None:
    """Solve every period with its hydrants shut, after the options have been set."""
    for period in range(len(balance.live)):
        for node in range(balance.head.shape[1], len(equations.parent)):
            update_tree_loss(equations, balance, period, node, False)
        afresh = not balance.penalty[period] < UNSOLVED
        balance.penalty[period] = solve_period(equations, balance, period, balance.live[period], afresh)


@inner_kernel
def _note(results: CaseResults, kind: int, case: int, limit: int, slack: float, weight: float) -> None:
    if weight * slack < results.slack[kind, limit]:
        results.slack[kind, limit] = weight * slack
        results.worst[kind, limit] = case
    if weight * slack < results.least_slack[case]:
        results.least_slack[case] = weight * slack
    if slack < 0:
        results.broken[case, COUNT] += 1
        results.broken[case, AMOUNT] -= slack


@kernel
def evaluate_cases(
    equations: Equations, balance: Balance, cases: Cases, listed: Ints, results: CaseResults, stops_below_m: float
) -> None:
    """Solve the listed cases, and add what they show to the results."""
    nodes = len(cases.head)
    for case in listed:
        if not solve_case(equations, balance, cases, case):
            results.least_slack[case] = -UNSOLVED
            results.broken[case, COUNT] = 1
            results.broken[case, AMOUNT] = UNSOLVED
            return
        period = cases.period[case]
        kind = int(cases.hydrant[case] >= 0)
        limit_set = equations.limit_set[period]
        for node in range(nodes):
            _note(results, kind, case, node, cases.head[node] - least_head(equations, cases, case, node), 1.0)
            _note(results, kind, case, nodes + node, equations.max_head[period, node] - cases.head[node], 1.0)
        for link in range(len(cases.flow)):
            flow = cases.flow[link]
            option = balance.option[link]
            if abs(flow) > abs(results.peak_flow[limit_set, link]):
                results.peak_flow[limit_set, link] = flow
            if limit_set >= 0:
                slack = equations.max_velocity[limit_set, link, option] - abs(flow) / equations.area[link, option]
                _note(results, kind, case, 2 * nodes + link, slack, equations.velocity_weight)
        if results.least_slack[case] < stops_below_m:
            return


@inner_kernel
def _steepest_secant(equations: Equations, period: int, link: int, option: int, flow: float, radius: float) -> float:
    loss, steepest = signed_loss(equations, period, link, option, flow)
    for change in (-radius, radius):
        steepest = max(steepest, (signed_loss(equations, period, link, option, flow + change)[0] - loss) / change)
    return max(steepest, LEAST_SLOPE) if steepest < math.inf else UNSOLVED


@kernel
def bound_drawdowns(
    equations: Equations, balance: Balance, period: int, fire_flow: float, inverse: Inverse, head: Floats, flow: Floats
) -> None:
    """Bound, in `inverse.diagonal`, how far each node's head falls for each m3/s of a fire there, up to `fire_flow`.

    What a fire adds to the flows has no cycle, so it is at most the fire's own flow in any link. It therefore meets a
    linear network whose resistances are secants of the laws over no more than that range. With the steepest such secant
    in every link, the resistance at a node can only be greater, by Rayleigh's law. It spoils the spare row's factors.

    `head` [node] and `flow` [link] receive the period's solution with the hydrants shut.
    """
    live = balance.live[period]
    pivot, factor = balance.pivot[live ^ 1], balance.factor[live ^ 1]
    pivot[:], factor[:] = 0.0, 0.0
    for link in range(balance.flow.shape[1]):
        flow[link] = balance.flow[live, link]
        conductance = 1 / _steepest_secant(equations, period, link, balance.option[link], flow[link], fire_flow)
        for node in (equations.start[link], equations.end[link]):
            if node < len(pivot):
                pivot[node] += conductance
        if equations.entry[link] >= 0:
            factor[equations.entry[link]] -= conductance
    factorise(equations, pivot, factor)
    invert(equations, pivot, factor, inverse)
    copy_into(head, balance.head[live])
    for node in range(balance.head.shape[1], len(head)):
        link = link_above(balance, node)
        parent = equations.parent[node]
        flow[link] = equations.demand[period, node]
        head[node] = head[parent] - balance.tree_loss[period, node]
        own = _steepest_secant(equations, period, link, balance.option[link], flow[link], fire_flow)
        inverse.diagonal[node] = inverse.diagonal[parent] + own
