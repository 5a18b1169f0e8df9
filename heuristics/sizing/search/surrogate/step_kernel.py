"""Anneals on the surrogate of `rows_kernel`, and solves only the cases in which the surrogate's error could matter.

A step takes one decision up or down. Where that breaks a limit, it may also enlarge one of that limit's helpers.
The surrogate turns most steps away. For the others, each row keeps count of how far estimates have moved it. A case is
solved when that could hide a violation of some worth, and a row is linearised again when it leaves its trust region.
So a step in one street solves the hydrants of that street, however many the town has.

Costs are in typical steps, and each row has its own penalty weight for a metre of violation.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.draws_kernel import allowed_rise, any_of, below, sizes_to_move
from wdnopt.heuristics.sizing.search.surrogate.rows_kernel import (
    PipeTables,
    Rows,
    Singles,
    describe_links,
    linearise,
    slack_of,
)
from wdnopt.heuristics.sizing.search.surrogate.sites_kernel import Sites, rise_in_sites
from wdnopt.hydraulics.newton.case_kernel import Cases, solve_case
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, copy_into, node_below
from wdnopt.hydraulics.newton.inverse_kernel import Inverse
from wdnopt.hydraulics.newton.move_kernel import Choices
from wdnopt.hydraulics.newton.solver_kernel import update_tree_loss
from wdnopt.jit import inner_kernel, kernel, vector_kernel

# The odds of a step's choices, all by trial.
_DOWN_ODDS, _DROP_ODDS = 0.7, 0.15  # that it goes down, and that it then goes to the smallest option
_FURTHER_ODDS = 0.3  # that it goes one more size
_PARTNER_ODDS = 0.8  # that it gets a second change, if its first breaks a limit
_REPAIR_ODDS, _ONLY_REPAIR_ODDS = 0.05, 0.7  # that a step starts from a helper of a broken row
_DRAWS = 8  # in search of a decision that can go down
_ERROR = 0.25  # the share of a looped pipe's modelled effect that may be wrong; by trial
_TREE_ERROR = 0.2  # of that, for a pipe in a hanging tree, where only the law's shape is approximate
_TRUST_M, _TRUST_SHARE = 3.0, 0.1  # a row is linearised again once moved so far, plus this share of its slack
SOLVE_WORK, ROW_WORK = 60, 8  # solving a case, and linearising a row, take about as long as so many steps

COST, BEST_COST, WORK, RISE = range(4)
UNSOLVED_FOR, STALE_FOR = range(2)
FIRST, SECOND = range(2)  # a step's changes


class SurrogateWalk(NamedTuple):
    """What an annealing carries from one chunk of steps to the next."""

    design: Ints  # [decision] option
    best: Ints  # [decision] the cheapest design met that the surrogate takes to be feasible
    tally: Floats  # [COST, BEST_COST, WORK, or the RISE in cost of the step that is being tried]
    region: Ints  # the decisions that steps start from
    smallest: Ints  # [decision] no step goes below this option
    cost: Floats  # [decision, option] with a prohibitive charge on options too narrow for a flow that has no row
    sites: Sites
    weight: Singles  # [row]
    moved: Singles  # [UNSOLVED_FOR or STALE_FOR, row] m, since the row was last solved, and last linearised
    # Working space for one step:
    decisions: Ints  # [FIRST or SECOND] the second may be -1
    options: Ints  # [FIRST or SECOND] those that they do not have at present
    trial: Singles  # [FIRST or SECOND, row] m: the slack after that change
    trial_moved: Singles  # like `moved`
    is_due: Bools  # [row] the row's case must be solved


class Regime(NamedTuple):
    temperature: float
    negligible: float  # the penalty that may go unnoticed
    only_repairs: bool  # no step down is taken for its saving alone


@vector_kernel
def _shift(slack: Singles, effect: Singles, bypass: Singles, old: np.float32, new: np.float32, out: Singles) -> None:
    """The slack after a link's capacity changes. The difference of two inverse squares is factored, to keep digits."""
    for row in range(len(slack)):
        before, after = old + bypass[row], new + bypass[row]
        out[row] = slack[row] + effect[row] * (old - new) * (before + after) / (before * after * before * after)


@vector_kernel
def _violation_rise(slack: Singles, trial: Singles, weight: Singles) -> float:
    total = np.float32(0)
    for row in range(len(slack)):
        total += weight[row] * (min(slack[row], np.float32(0)) - min(trial[row], np.float32(0)))
    return float(total)


@inner_kernel
def _larger(choices: Choices, walk: SurrogateWalk, decision: int) -> int:
    """An option above the decision's own. A first work has a fixed charge, which may pay only for a large pipe."""
    option = walk.design[decision]
    if option == walk.smallest[decision] and np.random.random() < 0.5:
        return int(option + 1 + below(choices.option_count[decision] - option - 1))
    return int(option + sizes_to_move(_FURTHER_ODDS))


@inner_kernel
def _least_sufficient(
    choices: Choices, pipes: PipeTables, rows: Rows, walk: SurrogateWalk, decision: int, row: int
) -> int:
    """The least option that makes up for what the step's first change has left the row short of, or the largest."""
    own = walk.design[decision]
    for option in range(own + 1, choices.option_count[decision] - 1):
        slack = walk.trial[FIRST, row]
        for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
            before = pipes.capacity[link, own] + rows.bypass[link, row]
            after = pipes.capacity[link, option] + rows.bypass[link, row]
            slack += rows.effect[link, row] * (1 / after**2 - 1 / before**2)
        if slack >= 0:
            return option
    return int(max(choices.option_count[decision] - 1, own + 1))


@inner_kernel
def _helper_of(rows: Rows, row: int) -> int:
    return -1 if row < 0 else any_of(rows.helpers[row])


@inner_kernel
def _first_change(choices: Choices, rows: Rows, walk: SurrogateWalk, regime: Regime) -> tuple[int, int]:
    """A decision and its new option, which may not exist."""
    if np.random.random() < (_ONLY_REPAIR_ODDS if regime.only_repairs else _REPAIR_ODDS):
        chosen = -1
        broken = 0
        for row in range(len(rows.slack)):  # reservoir sampling of one broken row
            if rows.slack[row] < 0:
                broken += 1
                chosen = row if below(broken) == 0 else chosen
        helper = _helper_of(rows, chosen)
        if helper >= 0:
            return helper, _larger(choices, walk, helper)
    decision = any_of(walk.region)
    if np.random.random() > _DOWN_ODDS:
        return decision, _larger(choices, walk, decision)
    for _ in range(_DRAWS):
        if walk.design[decision] != walk.smallest[decision]:
            break
        decision = any_of(walk.region)
    option = 0 if np.random.random() < _DROP_ODDS else walk.design[decision] - sizes_to_move(_FURTHER_ODDS)
    return decision, max(option, walk.smallest[decision])


@inner_kernel
def _broken_row(rows: Rows, walk: SurrogateWalk) -> int:
    """One of the rows that the first change breaks, drawn by its penalty; -1 if there is none."""
    trial = walk.trial[FIRST]
    chosen = -1
    total = 0.0
    for row in range(len(trial)):
        if trial[row] < 0 and trial[row] < rows.slack[row]:
            rise = walk.weight[row] * (min(rows.slack[row], 0.0) - trial[row])
            total += rise
            chosen = row if np.random.random() * total < rise else chosen
    return chosen


@inner_kernel
def _try_change(
    equations: Equations, cases: Cases, choices: Choices, pipes: PipeTables, rows: Rows, walk: SurrogateWalk, which: int
) -> float:
    """Fill in the trial slack after the step's first or second change. Return the rise in the penalty."""
    decision = walk.decisions[which]
    old, new = walk.design[decision], walk.options[which]
    slack = rows.slack if which == FIRST else walk.trial[FIRST]
    out = walk.trial[which]
    for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
        _shift(slack, rows.effect[link], rows.bypass[link], pipes.capacity[link, old], pipes.capacity[link, new], out)
        slack = out
        for row in rows.own_rows[link]:
            if row >= 0:
                most = pipes.most_loss[equations.limit_set[cases.period[rows.case[row]]], link]
                out[row] += rows.scale[row] * (most[new] - most[old])
    return _violation_rise(rows.slack, out, walk.weight)


@inner_kernel
def _exchange(equations: Equations, balance: Balance, cases: Cases, choices: Choices, walk: SurrogateWalk) -> None:
    """Swap the step's options with the design's, which makes the step or takes it back."""
    cases.solved[0] = -1
    for which, decision in enumerate(walk.decisions):
        if decision < 0:
            break
        walk.design[decision], walk.options[which] = walk.options[which], walk.design[decision]
        for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
            balance.option[link] = walk.design[decision]
            if link >= len(equations.start):
                for period in range(len(balance.live)):
                    update_tree_loss(equations, balance, period, node_below(balance, link), False)


@inner_kernel
def _is_stale(walk: SurrogateWalk, row: int) -> bool:
    return bool(walk.trial_moved[STALE_FOR, row] > _TRUST_M + _TRUST_SHARE * max(walk.trial[SECOND, row], 0.0))


@inner_kernel
def _mark_due(equations: Equations, choices: Choices, rows: Rows, walk: SurrogateWalk, negligible: float) -> int:
    """Count what the step moves each row, and mark those to be solved. Return the one most in doubt, or -1."""
    first, second = walk.decisions[FIRST], max(walk.decisions[SECOND], 0)
    first_error = 1.0 if choices.links[choices.link_start[first]] < len(equations.start) else _TREE_ERROR
    second_error = 1.0 if choices.links[choices.link_start[second]] < len(equations.start) else _TREE_ERROR
    most_doubtful, most = -1, -1.0
    for row in range(len(rows.slack)):
        between, after = walk.trial[FIRST, row], walk.trial[SECOND, row]
        moved = first_error * abs(between - rows.slack[row]) + second_error * abs(after - between)
        walk.trial_moved[UNSOLVED_FOR, row] = walk.moved[UNSOLVED_FOR, row] + moved
        walk.trial_moved[STALE_FOR, row] = walk.moved[STALE_FOR, row] + moved
        at_stake = walk.weight[row] * max(_ERROR * walk.trial_moved[UNSOLVED_FOR, row] - max(after, 0.0), 0.0)
        walk.is_due[row] = at_stake > negligible or _is_stale(walk, row)
        if walk.is_due[row] and at_stake > most:
            most_doubtful, most = row, at_stake
    return most_doubtful


@inner_kernel
def _correct(
    equations: Equations,
    balance: Balance,
    cases: Cases,
    inverse: Inverse,
    pipes: PipeTables,
    rows: Rows,
    walk: SurrogateWalk,
    row: int,
    spare: float,
) -> float:
    """Solve the row's case, and put its true slack in the trial. Return what is left of `spare` after the errors."""
    case = rows.case[row]
    first, stop = rows.first[row], rows.stop[row]
    trial = walk.trial[SECOND]
    walk.tally[WORK] += SOLVE_WORK if cases.solved[0] != cases.draw[case] else 1
    if not solve_case(equations, balance, cases, case):
        return -math.inf
    for own in range(first, stop):
        slack = slack_of(equations, balance, cases, pipes, rows, own)
        spare -= walk.weight[own] * (min(trial[own], 0.0) - min(slack, 0.0))
        walk.trial_moved[STALE_FOR, own] += abs(slack - trial[own])
        trial[own] = slack
        walk.trial_moved[UNSOLVED_FOR, own] = 0.0
        walk.is_due[own] = False
    is_described = False
    for own in range(first, stop):
        # If a later case turns the step away, these rows are one step out of date, which is no worse than they were.
        if spare >= 0 and _is_stale(walk, own):
            if not is_described:
                describe_links(equations, balance, cases, inverse, pipes, rows, case)
            linearise(equations, balance, cases, pipes, rows, own)
            walk.trial_moved[STALE_FOR, own] = 0.0
            is_described = True
            walk.tally[WORK] += ROW_WORK
    return spare


@inner_kernel
def _take(rows: Rows, walk: SurrogateWalk) -> None:
    """Keep the step that has been made."""
    walk.tally[COST] += walk.tally[RISE]
    copy_into(rows.slack, walk.trial[SECOND])
    copy_into(walk.moved[UNSOLVED_FOR], walk.trial_moved[UNSOLVED_FOR])
    copy_into(walk.moved[STALE_FOR], walk.trial_moved[STALE_FOR])
    is_feasible = True
    for slack in rows.slack:
        is_feasible &= slack >= 0
    if is_feasible and walk.tally[COST] < walk.tally[BEST_COST]:
        walk.tally[BEST_COST] = walk.tally[COST]
        copy_into(walk.best, walk.design)


@inner_kernel
def _rise_in_cost(walk: SurrogateWalk, which: int) -> float:
    """That of the step's first change, or of its second once the first is made."""
    design, first = walk.design, walk.decisions[FIRST]
    decision, option = walk.decisions[which], walk.options[which]
    rise = walk.cost[decision, option] - walk.cost[decision, design[decision]]
    if walk.sites.cost:
        own = design[first]
        design[first] = own if which == FIRST else walk.options[FIRST]
        rise += rise_in_sites(walk.sites, design, decision, option)
        design[first] = own
    return float(rise)


@inner_kernel
def _propose(
    equations: Equations,
    cases: Cases,
    choices: Choices,
    pipes: PipeTables,
    rows: Rows,
    walk: SurrogateWalk,
    regime: Regime,
) -> float:
    """Draw a step. Return by how much it passes Metropolis's rule, as estimated; a negative number if it fails."""
    first, option = _first_change(choices, rows, walk, regime)
    if option >= choices.option_count[first] or option == walk.design[first]:
        return -1.0
    walk.decisions[FIRST], walk.options[FIRST] = first, option
    walk.decisions[SECOND] = -1
    allowed = allowed_rise(regime.temperature)
    walk.tally[RISE] = _rise_in_cost(walk, FIRST)
    spare = allowed - walk.tally[RISE]
    rise = _try_change(equations, cases, choices, pipes, rows, walk, FIRST)
    is_down = option < walk.design[first]
    if rise > spare > 0 and np.random.random() < _PARTNER_ODDS:
        row = _broken_row(rows, walk)
        second = _helper_of(rows, row)
        if second < 0 or second == first:
            return -1.0
        if np.random.random() < 0.5:
            option = _least_sufficient(choices, pipes, rows, walk, second, row)
        else:
            option = _larger(choices, walk, second)
        if option >= choices.option_count[second]:
            return -1.0
        walk.decisions[SECOND], walk.options[SECOND] = second, option
        walk.tally[RISE] += _rise_in_cost(walk, SECOND)
        spare = allowed - walk.tally[RISE]
        if spare < 0:
            return -1.0
        rise = _try_change(equations, cases, choices, pipes, rows, walk, SECOND)
    elif rise <= spare:
        copy_into(walk.trial[SECOND], walk.trial[FIRST])
    return -1.0 if regime.only_repairs and is_down and rise >= 0 else spare - rise


@kernel
def anneal(
    equations: Equations,
    balance: Balance,
    cases: Cases,
    inverse: Inverse,
    choices: Choices,
    pipes: PipeTables,
    rows: Rows,
    walk: SurrogateWalk,
    regime: Regime,
    work: int,
    seed: int,
) -> None:
    """Take steps at one temperature until so much work is done."""
    np.random.seed(seed)
    walk.tally[WORK] = 0
    while walk.tally[WORK] < work:
        walk.tally[WORK] += 1
        spare = _propose(equations, cases, choices, pipes, rows, walk, regime)
        if not spare >= 0:
            continue
        walk.tally[WORK] += ROW_WORK
        most_doubtful = _mark_due(equations, choices, rows, walk, regime.negligible)
        _exchange(equations, balance, cases, choices, walk)
        if most_doubtful >= 0:  # its case is the likeliest to turn the step away, so it is solved first
            spare = _correct(equations, balance, cases, inverse, pipes, rows, walk, most_doubtful, spare)
            for row in range(len(rows.slack)):
                if walk.is_due[row] and spare >= 0:
                    spare = _correct(equations, balance, cases, inverse, pipes, rows, walk, row, spare)
        if spare >= 0:
            _take(rows, walk)
        else:
            _exchange(equations, balance, cases, choices, walk)
