"""Judges changes of design with as little solving as possible."""

import math
from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.newton.solver_kernel import Circuit, State, fold, hang, penalty_of, predict, solve_period
from wdnopt.jit import inner_kernel, kernel

_MOST_SCREENED = 3  # changed links
_DOUBT = 0.25  # the share of a predicted rise in penalty that is not trusted


class Move(NamedTuple):
    """Changed links, core links first, with the options that they do not have at present."""

    links: Ints
    options: Ints


class Choices(NamedTuple):
    """The decisions and their links."""

    link_start: Ints
    links: Ints
    option_count: Ints
    cost: Floats
    tree_penalty: Floats  # by decision and option: the excess velocity in hanging trees, whose flows are fixed


@inner_kernel
def add_to_move(choices: Choices, move: Move, count: int, decision: int, option: int) -> int:
    for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
        move.links[count], move.options[count] = link, option
        count += 1
    return count


@inner_kernel
def _exchange(state: State, move: Move, count: int) -> int:
    """Swap the move's options with the state's, put its core links first, and count those."""
    in_core = 0
    for at in range(count):
        link, option = move.links[at], state.option[move.links[at]]
        state.option[link] = move.options[at]
        if link < state.flow.shape[1]:
            move.links[at], move.options[at] = move.links[in_core], move.options[in_core]
            at, in_core = in_core, in_core + 1
        move.links[at], move.options[at] = link, option
    return in_core


@inner_kernel
def _rehang(circuit: Circuit, state: State, period: int, links: Ints) -> None:
    for link in links:
        hang(circuit, state, period, link - state.flow.shape[1] + state.head.shape[1], True)


@inner_kernel
def _copy_live(state: State, period: int) -> None:
    live = state.live[period]
    for link in range(state.flow.shape[1]):
        state.flow[live ^ 1, link] = state.flow[live, link]
    for node in range(state.head.shape[1]):
        state.head[live ^ 1, node] = state.head[live, node]


@kernel
def solve_afresh(circuit: Circuit, state: State) -> None:
    for period in range(len(state.live)):
        for node in range(len(circuit.parent) - 1, -1, -1):
            fold(circuit, state, period, node)
            if circuit.parent[node] >= 0:
                hang(circuit, state, period, node, False)
        state.penalty[0, period] = solve_period(circuit, state, period, state.live[period], True)


@inner_kernel
def try_move(circuit: Circuit, state: State, move: Move, count: int, allowed: float) -> float:
    """Make the move if the penalty, summed over periods, stays within `allowed`. Return it, or else infinity.

    Every period is screened by prediction before any is solved.
    """
    in_core = _exchange(state, move, count)
    core, trees = move.links[:in_core], move.links[in_core:count]
    screened = 0 < in_core <= _MOST_SCREENED
    total, seen, failed = 0.0, 0, -1
    while seen < len(state.order) and failed < 0:
        period, seen = state.order[seen], seen + 1
        _rehang(circuit, state, period, trees)
        if screened:
            predict(circuit, state, period, core)
        if screened or in_core == 0:
            copy = state.live[period] ^ screened
            penalty = state.penalty[1, period] = penalty_of(circuit, state, period, state.head[copy], state.flow[copy])
            total += penalty - screened * (_DOUBT * abs(penalty - state.penalty[0, period]) + min(penalty, 1e-3))
            failed = seen - 1 if total > allowed else -1
    if in_core > 0 and failed < 0:
        total = 0.0
        for rank in range(len(state.order)):
            period = state.order[rank]
            if not screened:
                _copy_live(state, period)
            state.penalty[1, period] = solve_period(circuit, state, period, state.live[period] ^ 1, False)
            total += state.penalty[1, period]
            if not total <= allowed:
                failed = rank
                break
    if failed < 0:
        for period in range(len(state.live)):
            state.live[period] ^= in_core > 0
            state.penalty[0, period] = state.penalty[1, period]
        return total
    _exchange(state, move, count)
    for period in state.order[:seen]:
        _rehang(circuit, state, period, trees)
    for rank in range(failed, 0, -1):
        state.order[rank], state.order[rank - 1] = state.order[rank - 1], state.order[rank]
    return math.inf


@kernel
def try_design(circuit: Circuit, state: State, choices: Choices, move: Move, design: Ints, allowed: float) -> float:
    """`try_move` for the move to a whole design, with the excess velocity in its trees counted too."""
    count, in_trees = 0, 0.0
    for decision in range(len(design)):
        in_trees += choices.tree_penalty[decision, design[decision]]
        if design[decision] != state.option[choices.links[choices.link_start[decision]]]:
            count = add_to_move(choices, move, count, decision, design[decision])
    return in_trees + try_move(circuit, state, move, count, allowed - in_trees) if in_trees <= allowed else math.inf


@kernel
def unfold(circuit: Circuit, state: State, head: Floats, flow: Floats, broken: Floats) -> None:
    """Fill in every head and flow by period, with the number of broken limits and their sum."""
    core_nodes, core_links = state.head.shape[1], state.flow.shape[1]
    for period in range(len(state.live)):
        count, amount = 0, 0.0
        for node in range(head.shape[1]):
            if node < core_nodes:
                value = state.head[state.live[period], node]
            else:
                value = head[period, circuit.parent[node]] - state.tree_loss[period, node]
                flow[period, node - core_nodes + core_links] = circuit.demand[period, node]
            head[period, node] = value
            over = max(circuit.min_head[period, node] - value, value - circuit.max_head[period, node])
            count, amount = count + (over > 0), amount + max(over, 0.0)
        for link in range(flow.shape[1]):
            if link < core_links:
                flow[period, link] = state.flow[state.live[period], link]
            if circuit.limit_set[period] >= 0:
                limit = circuit.max_velocity[circuit.limit_set[period], link, state.option[link]]
                over = abs(flow[period, link]) / circuit.area[link, state.option[link]] - limit
                count, amount = count + (over > 0), amount + max(over, 0.0)
        broken[period, 0], broken[period, 1] = count, amount
