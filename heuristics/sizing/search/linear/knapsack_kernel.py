"""Chooses an option for each decision, at least cost, within linear limits: a multiple-choice knapsack of many rows.

It descends on an augmented Lagrangian, one decision at a time. While the penalty is soft, each row finds its
multiplier. As it hardens, the choices settle on a design that meets every row, if one is near.
"""

from typing import NamedTuple

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import vector_kernel


class Knapsack(NamedTuple):
    """An option adds `effect * push` to a row, and `error` times the size of that. No row should exceed zero."""

    cost: Floats  # by decision and option; FORBIDDEN or more where it may not be taken
    push: Floats  # by decision and option
    effect: Floats  # by decision and row
    error: Floats  # by row
    owner: Ints  # by row: a decision that acts on it by the table `own` instead, or -1
    own: Floats  # by row and option
    excess: Floats  # by row, under `choice`
    multiplier: Floats  # by row
    choice: Ints  # by decision
    table: Floats  # by decision and option: a further effect on the first rows
    table_share: Floats  # by each of those rows: how much of that effect it gets


FORBIDDEN = 1e30


@vector_kernel
def _shift(sack: Knapsack, decision: int, option: int, owns: bool, shift: Floats) -> None:
    old = sack.push[decision, sack.choice[decision]]
    new = sack.push[decision, option]
    signed = new - old
    size = abs(new) - abs(old)
    effect = sack.effect[decision]
    for row in range(len(shift)):
        shift[row] = effect[row] * signed + sack.error[row] * abs(effect[row]) * size
    for row in range(len(shift) if owns else 0):
        if sack.owner[row] == decision:
            shift[row] = sack.own[row, option] - sack.own[row, sack.choice[decision]]
    for row in range(len(sack.table_share)):
        shift[row] += sack.table_share[row] * (
            sack.table[decision, option] - sack.table[decision, sack.choice[decision]]
        )


@vector_kernel
def _best_option(sack: Knapsack, decision: int, owns: bool, hardness: float, shift: Floats) -> int:
    effect, present = sack.effect[decision], sack.choice[decision]
    signed = size = 0.0
    for row in range(len(shift)):
        multiplier = max(sack.multiplier[row] + hardness * sack.excess[row], 0.0)
        signed += multiplier * effect[row]
        size += multiplier * sack.error[row] * abs(effect[row])
    tabled = 0.0
    for row in range(len(sack.table_share)):
        tabled += max(sack.multiplier[row] + hardness * sack.excess[row], 0.0) * sack.table_share[row]
    best = present
    least = 0.0
    old = sack.push[decision, present]
    for option in range(sack.cost.shape[1]):
        new = sack.push[decision, option]
        change = sack.cost[decision, option] - sack.cost[decision, present]
        if option == present or sack.cost[decision, option] >= FORBIDDEN:
            continue
        # The penalty is convex, so an option that does not pay at the present multipliers does not pay at all.
        further = tabled * (sack.table[decision, option] - sack.table[decision, present]) if tabled > 0 else 0.0
        if not owns and change + signed * (new - old) + size * (abs(new) - abs(old)) >= least - further:
            continue
        _shift(sack, decision, option, owns, shift)
        penalty = 0.0
        for row in range(len(shift)):
            multiplier = sack.multiplier[row] + hardness * sack.excess[row]
            penalty += max(multiplier + hardness * shift[row], 0.0) ** 2 - max(multiplier, 0.0) ** 2
        if change + penalty / (2 * hardness) < least:
            best = option
            least = change + penalty / (2 * hardness)
    return best


@vector_kernel
def sweep(sack: Knapsack, order: Ints, owns: Ints, hardness: float, shift: Floats) -> None:
    """Give each decision in turn its best option. `owns` says which own a row, and `shift` is working space by row."""
    for decision in order:
        option = _best_option(sack, decision, owns[decision] > 0, hardness, shift)
        if option != sack.choice[decision]:
            _shift(sack, decision, option, owns[decision] > 0, shift)
            for row in range(len(shift)):
                sack.excess[row] += shift[row]
            sack.choice[decision] = option
