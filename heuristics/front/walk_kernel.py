"""Anneals sizes on cost less the value of resilience, and offers every feasible design that it solves to the archive.

Nearly all changes are turned away by the estimate of `index_kernel`, which takes a small fraction of a solution's
time. A change is solved only if the estimate passes Metropolis's rule, or if it promises a new point of the front.
A walk that *stays* takes every change back, which is Pareto local search (Paquete and others, 2004).
"""

import math
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.heuristics.draws_kernel import allowed_rise
from wdnopt.heuristics.front.archive_kernel import Archive, is_wanted, offer, place_after
from wdnopt.heuristics.front.change_kernel import Change, Neighbourhood, draw_change
from wdnopt.heuristics.front.index_kernel import Slopes, Terms, fill_slopes, hydraulic_gain, least_index
from wdnopt.heuristics.front.uniformity_kernel import Uniformity, exchange, fill_uniformity
from wdnopt.hydraulics.newton.equations_kernel import Balance, Equations
from wdnopt.hydraulics.newton.move_kernel import Choices, Move, add_to_move, sum_chosen, take_back, try_move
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
    temperature: float  # as a cost
    penalty_weight: float  # the cost of a metre of penalty
    stays: bool
    grafts: bool  # a walk that is to find a layout of its own must not copy the archive's


class Position(NamedTuple):
    """A design, which is the one that the solver holds, and the space to change it."""

    design: Ints  # [decision] option
    tally: Floats  # [field] the last design's figures, its period of least index, and the last call's counts
    change: Change
    uniformity: Uniformity  # its arrays are those of `slopes`
    terms: Terms
    slopes: Slopes
    gains: Floats  # [decision, option] the `hydraulic_gain` of its links, once it has been asked for
    stamps: Floats  # [decision, option] a gain holds while this equals the tally's STAMP


@inner_kernel
def _value(aim: Aim, resilience: float) -> float:
    return (resilience - aim.level) * (aim.value_below if resilience < aim.level else aim.value_above)


@inner_kernel
def _energy(aim: Aim, cost: float, resilience: float, penalty: float) -> float:
    return cost - _value(aim, resilience) + aim.penalty_weight * penalty


@kernel
def walk(
    equations: Equations,
    balance: Balance,
    choices: Choices,
    move: Move,
    position: Position,
    around: Neighbourhood,
    archive: Archive,
    aim: Aim,
    steps: int,
    seed: int,
) -> None:
    """Offer the design itself, and then take `steps` steps."""
    np.random.seed(seed)
    design, tally, change, uniformity, terms, slopes, gains, stamps = position
    fill_uniformity(uniformity, design)
    cost = sum_chosen(choices.cost, design)
    penalty = balance.penalty.sum()
    in_trees = sum_chosen(choices.tree_penalty, design)  # the further penalty for velocities in hanging trees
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
            tally[STAMP] += 1
        is_feasible = penalty + in_trees < _ROUNDING
        tally[FEASIBLE_STEPS] += is_feasible

        # Draw a change, and estimate the most resilience that it could bring.
        count = draw_change(around, design, change, archive, place if aim.grafts else -1)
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
        hoped += exchange(uniformity, design, change, count)

        # Work out the penalty that it may have. A change that promises a new point is solved whatever its energy.
        most_energy = -math.inf
        if not aim.stays:
            most_energy = _energy(aim, cost, resilience, penalty + in_trees) + allowed_rise(aim.temperature)
        allowed = (most_energy - new_cost + _value(aim, hoped)) / aim.penalty_weight - new_in_trees
        if allowed < 0 and is_feasible and new_in_trees < _ROUNDING and is_wanted(archive, new_cost, hoped):
            allowed = 0.0

        # Solve it, offer it to the archive, and keep it or take it back.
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
                tally[ADDED] += offer(archive, design, sum_chosen(choices.cost, design), found)
            if _energy(aim, new_cost, found, new_penalty + new_in_trees) <= most_energy:
                cost, penalty, in_trees = new_cost, new_penalty, new_in_trees
                resilience, binding = found, period
                has_slopes = False
                continue
            take_back(equations, balance, move, links)
        exchange(uniformity, design, change, count)
    tally[COST] = cost
    tally[RESILIENCE] = resilience
    tally[PENALTY] = penalty + in_trees
    tally[BINDING] = binding
