"""The multidimensional multiple-choice knapsack: an option for each decision, at least cost, within linear limits.

It is solved roughly, by coordinate descent on an augmented Lagrangian (Hestenes, 1969; Powell, 1969). While the penalty
weight is low, each row finds its multiplier. As it rises, the choices come to meet every row, if such a design is near.
"""

from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import vector_kernel


class Knapsack(NamedTuple):
    """An option adds `effect * push` to a row, and `error` times the size of that. No row should exceed zero."""

    cost: Floats  # [decision, option] FORBIDDEN or more where it may not be taken
    push: Floats  # [decision, option] see `hydraulics/sensitivities/tangent_kernel.py`
    effect: Floats  # [decision, row] m for a unit of push
    error: Floats  # [row] a share
    owner: Ints  # [row] a decision that acts on it by the table `own` instead, or -1
    own: Floats  # [row, option] m
    excess: Floats  # [row] m, under `choice`
    multiplier: Floats  # [row] the cost of a metre
    choice: Ints  # [decision] option
    table: Floats  # [decision, option] m: a further effect on the first rows
    table_share: Floats  # [one of those rows] how much of that effect it gets


FORBIDDEN = 1e30


def empty_knapsack(cost: Floats, push: Floats, choice: Ints) -> Knapsack:
    """One with no rows yet."""
    none = np.zeros(0)
    effect, own = np.zeros((len(cost), 0)), np.zeros((0, cost.shape[1]))
    return Knapsack(cost, push, effect, none, none.astype(np.int64), own, none, none, choice, np.zeros((0, 0)), none)


@vector_kernel
def _shift(sack: Knapsack, decision: int, option: int, owns: bool, shift: Floats) -> None:
    """Fill in `shift` [row] with what the option would add to each row's excess."""
    present = sack.choice[decision]
    old, new = sack.push[decision, present], sack.push[decision, option]
    signed = new - old
    size = abs(new) - abs(old)
    effect = sack.effect[decision]
    for row in range(len(shift)):
        shift[row] = effect[row] * signed + sack.error[row] * abs(effect[row]) * size
    for row in range(len(shift) if owns else 0):
        if sack.owner[row] == decision:
            shift[row] = sack.own[row, option] - sack.own[row, present]
    for row in range(len(sack.table_share)):
        shift[row] += sack.table_share[row] * (sack.table[decision, option] - sack.table[decision, present])


@vector_kernel
def _best_option(sack: Knapsack, decision: int, owns: bool, weight: float, shift: Floats) -> int:
    effect, present = sack.effect[decision], sack.choice[decision]
    signed = size = 0.0  # what a unit of push, and of its size, costs at the present multipliers
    for row in range(len(shift)):
        multiplier = max(sack.multiplier[row] + weight * sack.excess[row], 0.0)
        signed += multiplier * effect[row]
        size += multiplier * sack.error[row] * abs(effect[row])
    per_table = 0.0
    for row in range(len(sack.table_share)):
        per_table += max(sack.multiplier[row] + weight * sack.excess[row], 0.0) * sack.table_share[row]
    best = present
    least = 0.0
    old = sack.push[decision, present]
    for option in range(sack.cost.shape[1]):
        new = sack.push[decision, option]
        change = sack.cost[decision, option] - sack.cost[decision, present]
        if option == present or sack.cost[decision, option] >= FORBIDDEN:
            continue
        # The penalty is convex, so an option that does not pay at the present multipliers does not pay at all.
        further = per_table * (sack.table[decision, option] - sack.table[decision, present]) if per_table > 0 else 0.0
        if not owns and change + signed * (new - old) + size * (abs(new) - abs(old)) >= least - further:
            continue
        _shift(sack, decision, option, owns, shift)
        penalty = 0.0
        for row in range(len(shift)):
            multiplier = sack.multiplier[row] + weight * sack.excess[row]
            penalty += max(multiplier + weight * shift[row], 0.0) ** 2 - max(multiplier, 0.0) ** 2
        if change + penalty / (2 * weight) < least:
            best = option
            least = change + penalty / (2 * weight)
    return best


@vector_kernel
def sweep(sack: Knapsack, order: Ints, owns: Ints, weight: float, shift: Floats) -> None:
    """Give each decision in turn its best option. `owns` says which own a row, and `shift` is working space by row."""
    for decision in order:
        option = _best_option(sack, decision, owns[decision] > 0, weight, shift)
        if option != sack.choice[decision]:
            _shift(sack, decision, option, owns[decision] > 0, shift)
            for row in range(len(shift)):
                sack.excess[row] += shift[row]
            sack.choice[decision] = option
