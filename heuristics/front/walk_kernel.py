"""Anneals sizes on cost less the value of resilience, and offers every feasible design that it solves to the archive.

Nearly all changes are turned away by the estimate of `index_kernel`, which takes a small fraction of a solution's
time. A change is solved only if the estimate passes Metropolis's rule, or if it promises a new point of the front.
A walk that *stays* takes every change back, and so is a Pareto local search around one design.
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.front.archive_kernel import Archive, is_wanted, offer, place_after
from wdnopt.heuristics.front.change_kernel import Change, Layout, draw_change
from wdnopt.heuristics.front.index_kernel import Slopes, Terms, fill_slopes, hydraulic_gain, least_index
from wdnopt.heuristics.front.uniformity_kernel import Ends, exchange, uniformity_at
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations
from wdnopt.hydraulics.newton.move_kernel import Choices, Move, add_to_move, take_back, try_move
from wdnopt.jit import inner_kernel, kernel

# The share of the estimated hydraulic effects that is not trusted. Those of several pipes are merely added up, which
# misses that pipes in series gain more together than apart. By trial.
_DOUBT_OF_ONE, _DOUBT_OF_SEVERAL = 0.03, 0.1
_ROUNDING = 1e-12

COST, RESILIENCE, PENALTY, BINDING, FEASIBLE_STEPS, SOLVED, ADDED, STAMP, TALLIES = range(9)


class Aim(NamedTuple):
    """What a walk seeks. Resilience is worth more below the level than above, which holds the walk near the level."""

    level: float
    value_below: float  # of a unit of resilience, as a cost
    value_above: float
    temperature: float
    price: float  # of a metre of penalty
    stays: bool
    grafts: bool  # a walk that is to find a layout of its own must not copy the archive's


class Position(NamedTuple):
    """A design, which is the one that the solver holds, and the room to change it."""

    design: Ints  # [decision] option
    tally: Floats  # [field] the last design's figures, its period of least index, and the last call's counts
    change: Change
    ends: Ends
    terms: Terms
    slopes: Slopes
    gains: Floats  # [decision, option] the `hydraulic_gain` of its links, once it has been asked for
    stamps: Floats  # [decision, option] a gain holds while this equals the tally's STAMP


@inner_kernel
def _value(aim: Aim, resilience: float) -> float:
    return (resilience - aim.level) * (aim.value_below if resilience < aim.level else aim.value_above)


@inner_kernel
def _cost(choices: Choices, design: Ints) -> float:
    cost = 0.0
    for decision in range(len(design)):
        cost += choices.cost[decision, design[decision]]
    return cost


@kernel
def walk(
    equations: Equations,
    balance: Balance,
    choices: Choices,
    move: Move,
    position: Position,
    layout: Layout,
    archive: Archive,
    aim: Aim,
    steps: int,
    seed: int,
) -> None:
    """Offer the design itself, and then take `steps` steps."""
    np.random.seed(seed)
    design, tally, change, ends, terms, slopes, gains, stamps = position
    for node in range(len(slopes.uniformity)):
        slopes.uniformity[node] = uniformity_at(ends, design, node)
    cost = _cost(choices, design)
    penalty = 0.0
    in_trees = 0.0
    for period in range(len(balance.live)):
        penalty += balance.penalty[period]
    for decision in range(len(design)):
        in_trees += choices.tree_penalty[decision, design[decision]]
    resilience, binding = least_index(equations, balance, terms, slopes)
    if penalty + in_trees < _ROUNDING:
        offer(archive, design, cost, resilience)
    tally[FEASIBLE_STEPS] = tally[SOLVED] = tally[ADDED] = 0
    place = 0
    has_slopes = False
    for _ in range(steps if resilience > -math.inf else 0):
        if not has_slopes:
            fill_slopes(equations, balance, terms, slopes, binding)
            place = place_after(archive, cost)
            has_slopes = True
            tally[STAMP] = tally[STAMP] + 1
        is_feasible = penalty + in_trees < _ROUNDING
        tally[FEASIBLE_STEPS] += is_feasible
        count = draw_change(layout, design, change, archive, place if aim.grafts else -1)
        if count == 0:
            continue
        new_cost, new_in_trees, hoped = cost, in_trees, resilience
        doubt = _DOUBT_OF_ONE if count == 1 else _DOUBT_OF_SEVERAL
        for at in range(count):
            decision, option = change.decisions[at], change.options[at]
            new_cost += choices.cost[decision, option] - choices.cost[decision, design[decision]]
            new_in_trees += choices.tree_penalty[decision, option] - choices.tree_penalty[decision, design[decision]]
            if stamps[decision, option] != tally[STAMP]:
                stamps[decision, option] = tally[STAMP]
                gains[decision, option] = 0.0
                for link in choices.links[choices.link_start[decision] : choices.link_start[decision + 1]]:
                    gains[decision, option] += hydraulic_gain(equations, balance, slopes, binding, link, option)
            hoped += gains[decision, option] + doubt * abs(gains[decision, option])
        hoped += exchange(ends, design, change, count, slopes.uniformity, slopes.surplus)
        # Metropolis's rule, with its draw made first: the most that the design's energy may come to.
        most = -math.inf
        if not aim.stays:
            most = cost - _value(aim, resilience) + aim.price * (penalty + in_trees)
            most -= aim.temperature * math.log(1 - np.random.random())
        allowed = (most - new_cost + _value(aim, hoped)) / aim.price - new_in_trees
        if allowed < 0 and is_feasible and new_in_trees < _ROUNDING:
            allowed = 0.0 if is_wanted(archive, new_cost, hoped) else allowed
        new_penalty = math.inf
        links = 0
        if allowed >= 0:
            for decision in change.decisions[:count]:
                links = add_to_move(choices, move, links, decision, design[decision])
            new_penalty = try_move(equations, balance, move, links, allowed)
        if new_penalty < math.inf:
            tally[SOLVED] += 1
            found, period = least_index(equations, balance, terms, slopes)
            if new_penalty + new_in_trees < _ROUNDING:
                tally[ADDED] += offer(archive, design, _cost(choices, design), found)
            if new_cost - _value(aim, found) + aim.price * (new_penalty + new_in_trees) <= most:
                cost, penalty, in_trees = new_cost, new_penalty, new_in_trees
                resilience = found
                binding = period
                has_slopes = False
                continue
            take_back(equations, balance, move, links)
        exchange(ends, design, change, count, slopes.uniformity, slopes.surplus)
    tally[COST] = cost
    tally[RESILIENCE] = resilience
    tally[PENALTY] = penalty + in_trees
    tally[BINDING] = binding
