"""Judges a change of design with as little solving as possible.

A move gives some links other options, and its caller says how much penalty it will bear. Most moves fail, so
`try_move` looks for failure in the cheapest places first. A change in a hanging tree moves no flow, and only shifts
the heads that its core node needs. A change of a few core links is screened by `predict`. Only what passes is
solved, period by period, beginning with the period that failed last. Screening is an estimate: it may turn a
feasible move away, but a move that is made has always been solved.

`equations_kernel` gives the numbering of nodes and links, and the shapes of `Equations` and `Balance`.
"""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, copy_into, link_above, node_below
from wdnopt.hydraulics.newton.prediction_kernel import predict
from wdnopt.hydraulics.newton.resilience_kernel import shortfall_of
from wdnopt.hydraulics.newton.solver_kernel import fold_limits, penalty_of, solve_period, update_tree_loss
from wdnopt.jit import inner_kernel, kernel

_MOST_SCREENED = 3  # changed core links: each costs a substitution, and the estimate worsens with each
_DOUBT = 0.25  # the share of a predicted change in penalty that is not trusted; set by trial
_PREDICTION_ERROR_M = 1e-3  # a predicted penalty this small may be no more than the prediction's tolerance

COUNT, AMOUNT = range(2)  # of broken limits; the amount is the sum of their m and m/s


class Move(NamedTuple):
    """Space for a list of changed links. Functions take its length as `count`."""

    links: Ints  # [link]
    options: Ints  # [link] the option that each listed link does not have at present: first the new, then the old


class Choices(NamedTuple):
    """The decisions and their links."""

    link_start: Ints  # [decision + 1] where each decision's links begin
    links: Ints  # [sized link] grouped by decision
    option_count: Ints  # [decision]
    cost: Floats  # [decision, option] in the catalogue's currency
    tree_penalty: Floats  # [decision, option] m, for excess velocity in hanging trees, whose flows are fixed


@inner_kernel
def sum_chosen(table: Floats, design: Ints) -> float:
    """Sum a table [decision, option] over the design's options."""
    total = 0.0
    for decision in range(len(design)):
        total += table[decision, design[decision]]
    return total


@inner_kernel
def add_to_move(choices: Choices, move: Move, count: int, decision: int, option: int) -> int:
    """List the decision's links after the first `count`, and return the new count."""
    for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
        move.links[count], move.options[count] = link, option
        count += 1
    return count


@inner_kernel
def _exchange(balance: Balance, move: Move, count: int) -> int:
    """Swap the move's options with the balance's, put its core links first, and count those."""
    in_core = 0
    for at in range(count):
        link = move.links[at]
        option = balance.option[link]
        balance.option[link] = move.options[at]
        if link < balance.flow.shape[1]:
            move.links[at], move.options[at] = move.links[in_core], move.options[in_core]
            at = in_core
            in_core += 1
        move.links[at], move.options[at] = link, option
    return in_core


@inner_kernel
def _update_trees(equations: Equations, balance: Balance, period: int, links: Ints) -> None:
    for link in links:
        update_tree_loss(equations, balance, period, node_below(balance, link), True)


@kernel
def solve_afresh(equations: Equations, balance: Balance) -> None:
    """Fold the trees and solve every period, relying on no earlier solution."""
    for period in range(len(balance.live)):
        for node in range(len(equations.parent) - 1, -1, -1):
            fold_limits(equations, balance, period, node)
            if equations.parent[node] >= 0:
                update_tree_loss(equations, balance, period, node, False)
        balance.penalty[period] = solve_period(equations, balance, period, balance.live[period], True)


@inner_kernel
def try_move(equations: Equations, balance: Balance, move: Move, count: int, allowed: float) -> float:
    """Make the move if the penalty, summed over periods, stays within `allowed`. Return it, or else infinity.

    Every period is screened by prediction before any is solved.
    """
    in_core = _exchange(balance, move, count)
    core = move.links[:in_core]
    trees = move.links[in_core:count]
    is_predicted = 0 < in_core <= _MOST_SCREENED
    total = 0.0
    seen = 0
    failed = -1  # the rank of the period in which the penalty became too great

    # Screen. Where only trees change, the core's solution stands, and this penalty is exact.
    while seen < len(balance.order) and failed < 0:
        period = balance.order[seen]
        _update_trees(equations, balance, period, trees)
        if is_predicted or in_core == 0:
            row = balance.live[period]
            if is_predicted:
                predict(equations, balance, period, core)
                row ^= 1
            penalty = penalty_of(equations, balance, period, balance.head[row], balance.flow[row])
            balance.trial_penalty[period] = penalty
            if is_predicted:
                penalty -= _DOUBT * abs(penalty - balance.penalty[period]) + min(penalty, _PREDICTION_ERROR_M)
            total += penalty
            if total > allowed:
                failed = seen
        seen += 1

    # Solve, in the spare rows.
    if in_core > 0 and failed < 0:
        total = 0.0
        for rank in range(len(balance.order)):
            period = balance.order[rank]
            live = balance.live[period]
            if not is_predicted:
                copy_into(balance.flow[live ^ 1], balance.flow[live])
                copy_into(balance.head[live ^ 1], balance.head[live])
            balance.trial_penalty[period] = solve_period(equations, balance, period, live ^ 1, False)
            total += balance.trial_penalty[period]
            if not total <= allowed:
                failed = rank
                break

    if failed < 0:
        for period in range(len(balance.live)):
            balance.live[period] ^= in_core > 0
            balance.penalty[period] = balance.trial_penalty[period]
        return total
    # Take the move back, and bring the period that failed to the front.
    _exchange(balance, move, count)
    for period in balance.order[:seen]:
        _update_trees(equations, balance, period, trees)
    for rank in range(failed, 0, -1):
        balance.order[rank], balance.order[rank - 1] = balance.order[rank - 1], balance.order[rank]
    return math.inf


@inner_kernel
def take_back(equations: Equations, balance: Balance, move: Move, count: int) -> None:
    """Undo the move that `try_move` has just made. The spare rows still hold the solution from before it."""
    in_core = _exchange(balance, move, count)
    for period in range(len(balance.live)):
        _update_trees(equations, balance, period, move.links[in_core:count])
        live = balance.live[period] = balance.live[period] ^ (in_core > 0)
        balance.penalty[period] = penalty_of(equations, balance, period, balance.head[live], balance.flow[live])


@kernel
def try_design(
    equations: Equations, balance: Balance, choices: Choices, move: Move, design: Ints, allowed: float
) -> float:
    """`try_move` for the move to a whole design, with the excess velocity in its trees counted too."""
    in_trees = sum_chosen(choices.tree_penalty, design)
    if not in_trees <= allowed:
        return math.inf
    count = 0
    for decision in range(len(design)):
        if design[decision] != balance.option[choices.links[choices.link_start[decision]]]:
            count = add_to_move(choices, move, count, decision, design[decision])
    return in_trees + try_move(equations, balance, move, count, allowed - in_trees)


@kernel
def unfold(equations: Equations, balance: Balance, head: Floats, flow: Floats, broken: Floats) -> None:
    """Fill in `head` [period, node] in m, `flow` [period, link] in m3/s, and `broken` [period, COUNT or AMOUNT]."""
    broken[:] = 0.0
    for period, live in enumerate(balance.live):
        copy_into(head[period], balance.head[live])
        copy_into(flow[period], balance.flow[live])
        for node in range(balance.head.shape[1], head.shape[1]):
            head[period, node] = head[period, equations.parent[node]] - balance.tree_loss[period, node]
            flow[period, link_above(balance, node)] = equations.demand[period, node]
        for node, own in enumerate(head[period]):
            _count_violation(
                broken[period], max(equations.min_head[period, node] - own, own - equations.max_head[period, node])
            )
        if equations.limit_set[period] >= 0:
            for link, option in enumerate(balance.option):
                limit = equations.max_velocity[equations.limit_set[period], link, option]
                _count_violation(broken[period], abs(flow[period, link]) / equations.area[link, option] - limit)
        if equations.resilience.at_least > 0:
            _count_violation(
                broken[period], shortfall_of(equations, balance, period, balance.head[live], balance.flow[live])
            )


@inner_kernel
def _count_violation(broken: Floats, violation: float) -> None:
    broken[COUNT] += violation > 0
    broken[AMOUNT] += max(violation, 0.0)
