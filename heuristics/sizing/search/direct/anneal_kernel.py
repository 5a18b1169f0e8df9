"""Simulated annealing over sizes, under the true hydraulics, with broken limits charged by a penalty.

A step takes one decision down, one up, or one down and another up. Metropolis's rule accepts it if
rise in cost + weight x rise in penalty < -temperature x log(u), for a uniform u. Here u is drawn first, which turns
the rule into a greatest penalty. `try_move` can then give up on a step as soon as it is seen to exceed that.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.draws_kernel import allowed_rise, any_of, sizes_to_move
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations, copy_into
from wdnopt.hydraulics.newton.move_kernel import Choices, Move, add_to_move, sum_chosen, try_move
from wdnopt.jit import inner_kernel, kernel

# One uniform draw picks the kind of step. Below the first mark it is a pair of neighbours, below the second any pair,
# below the third one decision down, and otherwise one up. Pairs let a design slide along its limits. By trial.
_NEAR_PAIR_BELOW, _PAIR_BELOW, _DOWN_BELOW = 0.35, 0.5, 0.75
_FURTHER_ODDS = 0.15  # the odds of going one more size; by trial
_ROUNDING = 1e-12  # penalties and costs are running sums, which drift

COST, BEST_COST, FEASIBLE_STEPS = range(3)


class DirectWalk(NamedTuple):
    """What an annealing carries from one chunk of steps to the next."""

    design: Ints  # [decision] option
    best: Ints  # [decision] the cheapest feasible design met
    tally: Floats  # [COST, BEST_COST or FEASIBLE_STEPS] the two designs' costs, and the steps begun while feasible
    near_start: Ints  # [decision + 1] where each decision's neighbours begin
    near: Ints  # decisions that are close to each decision
    region: Ints  # the decisions that steps start from
    smallest: Ints  # [decision] no step goes below this option


@inner_kernel
def _stepped(choices: Choices, walk: DirectWalk, decision: int, direction: int) -> int:
    """The option a size, or now and then a few, up or down; -1 if there is none."""
    option = walk.design[decision] + direction * sizes_to_move(_FURTHER_ODDS)
    return option if walk.smallest[decision] <= option < choices.option_count[decision] else -1


@kernel
def anneal(
    equations: Equations,
    balance: Balance,
    choices: Choices,
    move: Move,
    walk: DirectWalk,
    steps: int,
    temperature: float,
    weight: float,
    seed: int,
) -> None:
    """Take `steps` steps at one temperature. `weight` is the cost of one unit of penalty."""
    np.random.seed(seed)
    design, tally = walk.design, walk.tally
    penalty = balance.penalty.sum()
    in_trees = sum_chosen(choices.tree_penalty, design)  # the further penalty for velocities in hanging trees
    for _ in range(steps):
        tally[FEASIBLE_STEPS] += penalty + in_trees < _ROUNDING

        # Draw the step.
        first = any_of(walk.region)
        draw = np.random.random()
        first_option = _stepped(choices, walk, first, -1 if draw < _DOWN_BELOW else 1)
        if first_option < 0:
            continue
        second = second_option = -1
        if draw < _PAIR_BELOW:
            near = walk.near[walk.near_start[first] : walk.near_start[first + 1]]
            second = any_of(near if draw < _NEAR_PAIR_BELOW and len(near) else walk.region)
            second_option = _stepped(choices, walk, second, 1)
            if second_option < 0 or second == first:
                continue

        # Work out the greatest penalty at which it is accepted, and try it.
        rise = choices.cost[first, first_option] - choices.cost[first, design[first]]
        new_in_trees = in_trees + choices.tree_penalty[first, first_option] - choices.tree_penalty[first, design[first]]
        count = add_to_move(choices, move, 0, first, first_option)
        if second >= 0:
            rise += choices.cost[second, second_option] - choices.cost[second, design[second]]
            new_in_trees += choices.tree_penalty[second, second_option] - choices.tree_penalty[second, design[second]]
            count = add_to_move(choices, move, count, second, second_option)
        allowed = penalty + in_trees - new_in_trees - (rise - allowed_rise(temperature)) / weight
        if allowed < 0:
            continue
        new_penalty = try_move(equations, balance, move, count, allowed)
        if new_penalty == math.inf:
            continue

        penalty, in_trees = new_penalty, new_in_trees
        design[first] = first_option
        if second >= 0:
            design[second] = second_option
        tally[COST] += rise
        if penalty + in_trees < _ROUNDING and tally[COST] < tally[BEST_COST]:
            tally[BEST_COST] = tally[COST] * (1 - _ROUNDING)
            copy_into(walk.best, design)
