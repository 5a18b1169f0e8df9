"""Anneals on the model of `model_kernel`, and solves only the cases in which the model's error could matter.

A step takes one decision up or down. Where that breaks a limit, it may also enlarge one of that limit's helpers.
The model turns most steps away. For the others, each row keeps count of how far the model has moved it. A case is
solved when that could hide a violation of some worth, and a row is linearised again when it has moved far. So a step in
one street solves the hydrants of that street, however many the town has.

Costs are in typical steps, and each row has its own penalty weight for a metre of violation.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.heuristics.sizing.search.surrogate.model_kernel import (
    Model,
    Pipes,
    Singles,
    describe_links,
    linearise,
    slack_of,
)
from wdnopt.hydraulics.newton.case_kernel import Cases, solve_case
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations
from wdnopt.hydraulics.newton.inverse_kernel import Inverse
from wdnopt.hydraulics.newton.move_kernel import Choices
from wdnopt.hydraulics.newton.solver_kernel import update_tree_loss
from wdnopt.jit import inner_kernel, kernel, vector_kernel

# The odds that a step goes down, that it then goes to the smallest option, that it goes one more size, and that a
# step which breaks a limit gets a partner. All by trial.
_DOWN_ODDS, _DROP_ODDS, _FURTHER_ODDS, _PARTNER_ODDS = 0.7, 0.15, 0.3, 0.8
_REPAIR_ODDS, _ONLY_REPAIR_ODDS = 0.05, 0.7  # that a step starts from a helper of a broken row; by trial
_DRAWS = 8  # in search of a decision that can go down
_ERROR = 0.25  # the share of a looped pipe's modelled effect that may be wrong; by trial
_TREE_ERROR = 0.2  # of that, for a pipe in a hanging tree, where only the law's shape is approximate
_TRUST_M, _TRUST_SHARE = 3.0, 0.1  # a row is linearised again once moved so far, plus this share of its slack
SOLVE_WORK, ROW_WORK = 60, 8  # solving a case, and linearising a row, take about as long as so many steps

COST, BEST_COST, WORK = range(3)
UNSOLVED_FOR, STALE_FOR = range(2)


class Walk(NamedTuple):
    """What an annealing carries from one chunk of steps to the next."""

    design: Ints  # [decision] option
    best: Ints  # [decision] the cheapest design met that the model takes to be feasible
    tally: Floats  # [COST, BEST_COST or WORK]
    region: Ints  # the decisions that steps start from
    smallest: Ints  # [decision] no step goes below this option
    cost: Floats  # [decision, option] with a prohibitive charge on options too narrow for a flow that has no row
    weight: Singles  # [row]
    moved: Singles  # [UNSOLVED_FOR or STALE_FOR, row] m, since the row was last solved, and last linearised
    # Working space for one step:
    trial: Singles  # [2, row] the slack after its first change, and after both
    trial_moved: Singles  # like `moved`
    is_due: Bools  # [row] the row's case must be solved
    change: Ints  # [2, 2] each change's decision and option; the second decision may be -1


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
def _below(count: int) -> int:
    return int(np.random.random() * count)


@inner_kernel
def _sizes() -> int:
    count = 1
    while np.random.random() < _FURTHER_ODDS:
        count += 1
    return count


@inner_kernel
def _larger(choices: Choices, walk: Walk, decision: int) -> int:
    """An option above the decision's own. A first work has a fixed charge, which may pay only for a large pipe."""
    option = walk.design[decision]
    if option == walk.smallest[decision] and np.random.random() < 0.5:
        return int(option + 1 + _below(choices.option_count[decision] - option - 1))
    return int(option + _sizes())


@inner_kernel
def _least_sufficient(choices: Choices, pipes: Pipes, model: Model, walk: Walk, decision: int, row: int) -> int:
    """The least option that makes up for what the step's first change has left the row short of, or the largest."""
    own = walk.design[decision]
    for option in range(own + 1, choices.option_count[decision] - 1):
        slack = walk.trial[0, row]
        for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
            before = pipes.capacity[link, own] + model.bypass[link, row]
            after = pipes.capacity[link, option] + model.bypass[link, row]
            slack += model.effect[link, row] * (1 / after**2 - 1 / before**2)
        if slack >= 0:
            return option
    return int(max(choices.option_count[decision] - 1, own + 1))


@inner_kernel
def _helper_of(model: Model, row: int) -> int:
    return -1 if row < 0 else int(model.helpers[row, _below(model.helpers.shape[1])])


@inner_kernel
def _first_change(choices: Choices, model: Model, walk: Walk, regime: Regime) -> tuple[int, int]:
    if np.random.random() < (_ONLY_REPAIR_ODDS if regime.only_repairs else _REPAIR_ODDS):
        chosen = -1
        broken = 0
        for row in range(len(model.slack)):
            if model.slack[row] < 0:
                broken += 1
                chosen = row if _below(broken) == 0 else chosen
        helper = _helper_of(model, chosen)
        if helper >= 0:
            return helper, _larger(choices, walk, helper)
    decision = walk.region[_below(len(walk.region))]
    if np.random.random() > _DOWN_ODDS:
        return decision, _larger(choices, walk, decision)
    for _ in range(_DRAWS):
        if walk.design[decision] != walk.smallest[decision]:
            break
        decision = walk.region[_below(len(walk.region))]
    option = 0 if np.random.random() < _DROP_ODDS else walk.design[decision] - _sizes()
    return decision, max(option, walk.smallest[decision])


@inner_kernel
def _broken_row(model: Model, walk: Walk) -> int:
    """One of the rows that the first change breaks, drawn by its penalty; -1 if there is none."""
    trial = walk.trial[0]
    chosen = -1
    total = 0.0
    for row in range(len(trial)):
        if trial[row] < 0 and trial[row] < model.slack[row]:
            rise = walk.weight[row] * (min(model.slack[row], 0.0) - trial[row])
            total += rise
            chosen = row if np.random.random() * total < rise else chosen
    return chosen


@inner_kernel
def _try_change(
    equations: Equations, cases: Cases, choices: Choices, pipes: Pipes, model: Model, walk: Walk, which: int
) -> float:
    """Fill in the trial slack after the step's first or second change. Return the rise in the penalty."""
    decision = walk.change[which, 0]
    new = walk.change[which, 1]
    out = walk.trial[which]
    old = walk.design[decision]
    slack = walk.trial[0] if which else model.slack
    for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
        _shift(slack, model.effect[link], model.bypass[link], pipes.capacity[link, old], pipes.capacity[link, new], out)
        slack = out
        for row in model.own_rows[link]:
            if row >= 0:
                most = pipes.most_loss[equations.limit_set[cases.period[model.case[row]]], link]
                out[row] += model.scale[row] * (most[new] - most[old])
    return _violation_rise(model.slack, out, walk.weight)


@inner_kernel
def _exchange(equations: Equations, balance: Balance, cases: Cases, choices: Choices, walk: Walk) -> None:
    """Swap the step's options with the design's, which makes the step or takes it back."""
    cases.solved[0] = -1
    core_links = len(equations.start)
    for which in range(1 + (walk.change[1, 0] >= 0)):
        decision, option = walk.change[which, 0], walk.change[which, 1]
        walk.change[which, 1] = walk.design[decision]
        walk.design[decision] = option
        for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
            balance.option[link] = option
            for period in range(len(balance.live) * (link >= core_links)):
                update_tree_loss(equations, balance, period, link - core_links + balance.head.shape[1], False)


@inner_kernel
def _is_stale(walk: Walk, row: int) -> bool:
    return bool(walk.trial_moved[STALE_FOR, row] > _TRUST_M + _TRUST_SHARE * max(walk.trial[1, row], 0.0))


@inner_kernel
def _mark_due(equations: Equations, choices: Choices, model: Model, walk: Walk, negligible: float) -> int:
    """Count what the step moves each row, and mark those to be solved. Return the one most in doubt, or -1."""
    first = walk.change[0, 0]
    second = max(walk.change[1, 0], 0)
    first_error = 1.0 if choices.links[choices.link_start[first]] < len(equations.start) else _TREE_ERROR
    second_error = 1.0 if choices.links[choices.link_start[second]] < len(equations.start) else _TREE_ERROR
    most_doubtful, most = -1, -1.0
    for row in range(len(model.slack)):
        between, after = walk.trial[0, row], walk.trial[1, row]
        moved = first_error * abs(between - model.slack[row]) + second_error * abs(after - between)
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
    pipes: Pipes,
    model: Model,
    walk: Walk,
    row: int,
    spare: float,
) -> float:
    """Solve the row's case, and put its true slack in the trial. Return what is left of `spare` after the errors."""
    case = model.case[row]
    first = row
    stop = model.stop[row]
    trial = walk.trial[1]
    while first > 0 and model.case[first - 1] == case:
        first -= 1
    walk.tally[WORK] += SOLVE_WORK if cases.solved[0] != cases.draw[case] else 1
    if not solve_case(equations, balance, cases, case):
        return -math.inf
    for own in range(first, stop):
        slack = slack_of(equations, balance, cases, pipes, model, own)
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
                describe_links(equations, balance, cases, inverse, pipes, model, case)
            linearise(equations, balance, cases, pipes, model, own)
            walk.trial_moved[STALE_FOR, own] = 0.0
            is_described = True
            walk.tally[WORK] += ROW_WORK
    return spare


@inner_kernel
def _take(model: Model, walk: Walk) -> None:
    """Keep the step that has been made."""
    for which in range(1 + (walk.change[1, 0] >= 0)):
        decision, old = walk.change[which, 0], walk.change[which, 1]
        walk.tally[COST] += walk.cost[decision, walk.design[decision]] - walk.cost[decision, old]
    is_feasible = True
    for row in range(len(model.slack)):
        model.slack[row] = walk.trial[1, row]
        is_feasible = is_feasible and walk.trial[1, row] >= 0
        for since in range(2):
            walk.moved[since, row] = walk.trial_moved[since, row]
    if is_feasible and walk.tally[COST] < walk.tally[BEST_COST]:
        walk.tally[BEST_COST] = walk.tally[COST]
        for decision in range(len(walk.design)):
            walk.best[decision] = walk.design[decision]


@inner_kernel
def _propose(
    equations: Equations, cases: Cases, choices: Choices, pipes: Pipes, model: Model, walk: Walk, regime: Regime
) -> float:
    """Draw a step. Return by how much it passes Metropolis's rule on the model; a negative number if it fails."""
    first, option = _first_change(choices, model, walk, regime)
    if option >= choices.option_count[first] or option == walk.design[first]:
        return -1.0
    walk.change[0, 0] = first
    walk.change[0, 1] = option
    walk.change[1, 0] = -1
    spare = -regime.temperature * math.log(1 - np.random.random())
    spare -= walk.cost[first, option] - walk.cost[first, walk.design[first]]
    rise = _try_change(equations, cases, choices, pipes, model, walk, 0)
    is_down = option < walk.design[first]
    if rise > spare > 0 and np.random.random() < _PARTNER_ODDS:
        row = _broken_row(model, walk)
        second = _helper_of(model, row)
        if second < 0 or second == first:
            return -1.0
        if np.random.random() < 0.5:
            option = _least_sufficient(choices, pipes, model, walk, second, row)
        else:
            option = _larger(choices, walk, second)
        if option >= choices.option_count[second]:
            return -1.0
        spare -= walk.cost[second, option] - walk.cost[second, walk.design[second]]
        if spare < 0:
            return -1.0
        walk.change[1, 0], walk.change[1, 1] = second, option
        rise = _try_change(equations, cases, choices, pipes, model, walk, 1)
    elif rise <= spare:
        for row in range(len(model.slack)):
            walk.trial[1, row] = walk.trial[0, row]
    return -1.0 if regime.only_repairs and is_down and rise >= 0 else spare - rise


@kernel
def anneal(
    equations: Equations,
    balance: Balance,
    cases: Cases,
    inverse: Inverse,
    choices: Choices,
    pipes: Pipes,
    model: Model,
    walk: Walk,
    regime: Regime,
    work: int,
    seed: int,
) -> None:
    """Take steps at one temperature until so much work is done."""
    np.random.seed(seed)
    walk.tally[WORK] = 0
    while walk.tally[WORK] < work:
        walk.tally[WORK] += 1
        spare = _propose(equations, cases, choices, pipes, model, walk, regime)
        if not spare >= 0:
            continue
        walk.tally[WORK] += ROW_WORK
        most_doubtful = _mark_due(equations, choices, model, walk, regime.negligible)
        _exchange(equations, balance, cases, choices, walk)
        for place in range(-1, len(model.slack) if most_doubtful >= 0 else -1):
            row = most_doubtful if place < 0 else place
            if walk.is_due[row] and spare >= 0:
                spare = _correct(equations, balance, cases, inverse, pipes, model, walk, row, spare)
        if spare >= 0:
            _take(model, walk)
        else:
            _exchange(equations, balance, cases, choices, walk)
