"""Anneals on a linear model of the limits, until the model has been trusted far enough to need checking.

The model adds up what each option does alone (see `newton/effects.py`), so a step takes no solving. Each limit has
its own price. A step adds, drops or resizes a pipe. Where that breaks a limit, the step may also enlarge one of the
pipes that help that limit most for their cost, which makes it a swap.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdnopt.arrays import Floats, Ints
from wdnopt.jit import inner_kernel, kernel, vector_kernel

Row = NDArray[np.float32]
# The odds that a step starts from a pipe that can shrink, that such a pipe goes to its smallest option, that a step
# has a partner, and that the partner takes the least option that mends the breach. All by trial.
_SHRINK_ODDS, _DROP_ODDS, _PARTNER_ODDS, _MENDING_ODDS = 0.7, 0.4, 0.75, 0.5
_DRAWS = 30  # in search of a pipe that can shrink


class Model(NamedTuple):
    """A row is a limit that the model watches."""

    gain: Row  # [decision, option, row] m of room
    cost: Floats  # [decision, option]
    option_count: Ints  # [decision]
    helpers: Ints  # [row, rank] decisions
    price: Row  # [row] of a metre of breach
    room: Row  # [row] m, under the design as it stands
    trial: Row  # [row] working space


@vector_kernel
def _shifted(room: Row, new: Row, old: Row, price: Row, out: Row) -> float:
    """Fill `out` with the room after a change, and return the price of its breaches."""
    total = np.float32(0)
    for row in range(len(room)):
        out[row] = room[row] + new[row] - old[row]
        total -= price[row] * min(out[row], np.float32(0))
    return float(total)


@inner_kernel
def _below(count: int) -> int:
    return int(np.random.random() * count)


@inner_kernel
def _first_change(model: Model, design: Ints) -> tuple[int, int]:
    decision = _below(len(design))
    if np.random.random() > _SHRINK_ODDS:
        return decision, design[decision] + 1 + _below(2) * _below(model.option_count[decision] - design[decision])
    for _ in range(_DRAWS):
        if design[decision] > 0:
            break
        decision = _below(len(design))
    return decision, 0 if np.random.random() < _DROP_ODDS else design[decision] - 1 - _below(2) * _below(2)


@inner_kernel
def _partner(model: Model, design: Ints) -> tuple[int, int]:
    """A larger option that helps the dearest breach of the trial."""
    worst = 0
    for row in range(len(model.trial)):
        if model.price[row] * model.trial[row] < model.price[worst] * model.trial[worst]:
            worst = row
    decision = model.helpers[worst, _below(1 + _below(model.helpers.shape[1]))]
    option, gain = design[decision] + 1, model.gain[decision, :, worst]
    if np.random.random() > _MENDING_ODDS:
        return decision, option + _below(2) * _below(model.option_count[decision] - option)
    while option < model.option_count[decision] - 1 and gain[option] - gain[design[decision]] < -model.trial[worst]:
        option += 1
    return decision, option


@kernel
def walk(model: Model, design: Ints, steps: int, temperature: float, trust_m: float, seed: int) -> tuple[int, float]:
    """Change `design` until the steps are spent or the rows have moved by `trust_m`.

    Return the steps taken, and the change in cost and priced breaches that the model expects.
    """
    np.random.seed(seed)
    room, trial, gain = model.room, model.trial, model.gain
    penalty, expected, drift = _shifted(room, room, room, model.price, trial), 0.0, 0.0
    for step in range(steps):
        first, option = _first_change(model, design)
        if not 0 <= option < model.option_count[first] or option == design[first]:
            continue
        allowed = penalty - temperature * math.log(1 - np.random.random())
        rise, second, other = model.cost[first, option] - model.cost[first, design[first]], -1, 0
        if rise > allowed:
            continue
        new = _shifted(room, gain[first, option], gain[first, design[first]], model.price, trial)
        if rise + new > allowed and new > 0 and np.random.random() < _PARTNER_ODDS:
            second, other = _partner(model, design)
            if second == first or other >= model.option_count[second]:
                continue
            rise += model.cost[second, other] - model.cost[second, design[second]]
            if rise > allowed:
                continue
            new = _shifted(trial, gain[second, other], gain[second, design[second]], model.price, trial)
        if rise + new > allowed:
            continue
        design[first], expected, penalty, moved = option, expected + rise + new - penalty, new, 0.0
        if second >= 0:
            design[second] = other
        for row in range(len(room)):
            moved, room[row] = max(moved, abs(trial[row] - room[row])), trial[row]
        drift += moved
        if drift > trust_m:
            return step + 1, expected
    return steps, expected
