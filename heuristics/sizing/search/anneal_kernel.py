"""Simulated annealing over sizes, under the true hydraulics, with broken limits priced by a penalty."""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.hydraulics.newton.move_kernel import Choices, Move, add_to_move, try_move
from wdnopt.hydraulics.newton.solver_kernel import Circuit, State
from wdnopt.jit import inner_kernel, kernel

COST, BEST_COST, FEASIBLE = range(3)


class Walk(NamedTuple):
    design: Ints
    best: Ints  # the cheapest feasible design met
    figures: Floats  # by the names above; the last counts steps
    near_start: Ints  # decisions that are close to each decision
    near: Ints
    region: Ints  # the decisions that moves start from


@inner_kernel
def _any_of(decisions: Ints) -> int:
    return int(decisions[int(np.random.random() * len(decisions))])


@inner_kernel
def _stepped(choices: Choices, design: Ints, decision: int, direction: int) -> int:
    """The option a size, or now and then a few, up or down; -1 if there is none."""
    option = design[decision] + direction
    while np.random.random() < 0.15:
        option += direction
    return option if 0 <= option < choices.option_count[decision] else -1


@kernel
def anneal(
    circuit: Circuit,
    state: State,
    choices: Choices,
    move: Move,
    walk: Walk,
    steps: int,
    temperature: float,
    price: float,
    seed: int,
) -> None:
    """Take `steps` steps at one temperature. `price` is the cost of one unit of penalty."""
    np.random.seed(seed)
    design, figures = walk.design, walk.figures
    penalty = in_trees = 0.0
    for period in range(len(state.live)):
        penalty += state.penalty[0, period]
    for decision in range(len(design)):
        in_trees += choices.tree_penalty[decision, design[decision]]
    for _ in range(steps):
        figures[FEASIBLE] += penalty + in_trees < 1e-12
        first, second, draw = _any_of(walk.region), -1, np.random.random()
        direction = -1 if draw < 0.75 else 1
        first_option, second_option = _stepped(choices, design, first, direction), -1
        if first_option < 0:
            continue
        if draw < 0.5:  # one pipe down and another up, mostly close by
            low, high = walk.near_start[first], walk.near_start[first + 1]
            close = draw < 0.35 and high > low
            second = _any_of(walk.near[low:high] if close else walk.region)
            second_option = _stepped(choices, design, second, 1)
            if second_option < 0 or second == first:
                continue
        rise = choices.cost[first, first_option] - choices.cost[first, design[first]]
        new_in_trees = in_trees + choices.tree_penalty[first, first_option] - choices.tree_penalty[first, design[first]]
        count = add_to_move(choices, move, 0, first, first_option)
        if second >= 0:
            rise += choices.cost[second, second_option] - choices.cost[second, design[second]]
            new_in_trees += choices.tree_penalty[second, second_option] - choices.tree_penalty[second, design[second]]
            count = add_to_move(choices, move, count, second, second_option)
        allowed = penalty + in_trees - new_in_trees - (rise + temperature * math.log(1 - np.random.random())) / price
        if allowed < 0:
            continue
        new_penalty = try_move(circuit, state, move, count, allowed)
        if new_penalty == math.inf:
            continue
        penalty, in_trees, design[first] = new_penalty, new_in_trees, first_option
        if second >= 0:
            design[second] = second_option
        figures[COST] += rise
        if penalty + in_trees < 1e-12 and figures[COST] < figures[BEST_COST]:
            figures[BEST_COST] = figures[COST] * (1 - 1e-12)
            for decision in range(len(design)):
                walk.best[decision] = design[decision]
