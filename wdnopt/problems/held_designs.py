"""Finds the design that a network file or a result holds, among the options of a sizing problem."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wdnopt.arrays import Bools, Floats
from wdnopt.errors import InputError, listing
from wdnopt.files.network import Network
from wdnopt.problems.options import REPLACE
from wdnopt.problems.pumps import PumpChoice
from wdnopt.problems.sizing import SAME_DIAMETER_M, Design, SizingProblem

SAME_ROUGHNESS = 1e-4  # relative
CHOSEN_PUMP, _UNLISTED_PUMP = "pump", "unlisted pump"
_STATED_DIAMETER_M = 1e-8  # a result's diameters are exact to well within this


class HeldPipe(NamedTuple):
    """What is known of a pipe. A result shows its action and material. A file shows only that a leak has gone.

    A pump that is chosen is held in the same way. Its action is CHOSEN_PUMP, and its material is the name of its row.
    """

    diameter_m: float  # 0 where it is not built
    roughness: float = math.nan
    action: str = ""
    material: str = ""


def pipes_in(problem: SizingProblem, network: Network) -> dict[str, HeldPipe]:
    """The pipes of a version of the problem's network. An optional one that is closed is not built."""
    optional = {problem.network.link_ids[pipe] for pipe in problem.pipes[problem.options.is_optional]}
    leaking = {problem.network.link_ids[pipe] for pipe in problem.network.leaks}
    held = {}
    for pipe in network.pipes.tolist():
        is_unbuilt = network.link_ids[pipe] in optional and not network.is_open[pipe]
        has_lost_leak = network.link_ids[pipe] in leaking and pipe not in network.leaks
        held[network.link_ids[pipe]] = HeldPipe(
            0.0 if is_unbuilt else network.diameter_m[pipe], network.roughness[pipe], REPLACE if has_lost_leak else ""
        )
    for choice in problem.pumps:
        if pump := network.pumps.get(network.link_index.get(choice.pump, -1)):
            original = problem.network.pump_called(choice.pump)
            option = choice.options[choice.nearest_to(pump, original)]
            held[choice.pump] = held_pump(option.name, option.is_fitted_as(pump, original))
    return held


def held_pump(name: str, is_listed: bool = True) -> HeldPipe:
    """One that is not listed has the name of the row that is most like it."""
    return HeldPipe(0.0, action=CHOSEN_PUMP if is_listed else _UNLISTED_PUMP, material=name)


def design_with(problem: SizingProblem, held: Mapping[str, HeldPipe], place: str, nearest: bool = False) -> Design:
    """The cheapest design that has these pipes."""
    return cheapest_among(problem, options_with(problem, held, place, nearest))


def cheapest_among(problem: SizingProblem, is_allowed: Bools) -> Design:
    """`is_allowed` is by decision and option."""
    return np.where(is_allowed, problem.option_cost, np.inf).argmin(axis=1).astype(np.int64)


def options_with(problem: SizingProblem, held: Mapping[str, HeldPipe], place: str, nearest: bool = False) -> Bools:
    """By decision and option, those that fit these pipes best. Unless `nearest`, the diameters must fit exactly.

    Among options of one bore the roughness decides, and then the action and material. A result also has the
    diameter in full, which tells apart rows that differ by less than a file can show.
    """
    options = problem.options
    ids = [problem.network.link_ids[pipe] for pipe in problem.pipes]
    held = dict.fromkeys(problem.twins.values(), HeldPipe(0.0)) | dict(held)
    if missing := [name for name in ids if name not in held]:
        raise InputError(f'{place}: has no pipe "{missing[0]}". Give a design of the same network.')
    diameter_m, roughness, action, material = (
        np.array(column)[:, None] for column in zip(*(held[name] for name in ids), strict=True)
    )
    off_m = np.abs(options.diameter_m - diameter_m)
    if nearest:  # a group of one size takes that of its largest pipe
        largest_m = np.zeros(len(problem.option_count))
        np.maximum.at(largest_m, problem.decision_of, diameter_m[:, 0])
        off_m[options.is_sized] = np.abs(options.diameter_m - largest_m[problem.decision_of, None])[options.is_sized]
    else:
        _check_diameters(problem, ids, diameter_m[:, 0], off_m <= SAME_DIAMETER_M, place)
    is_comparable = (options.diameter_m > 0) & (roughness > 0) & (options.roughness > 0)
    rougher = np.abs(np.log(np.divide(options.roughness, roughness, out=np.ones(off_m.shape), where=is_comparable)))
    misnamed = (options.action != action).astype(float) + ((options.material != material) & (action != ""))
    inexact = off_m > _STATED_DIAMETER_M
    # Each measure in turn keeps, of the options that are left, those that miss by least.
    fits = np.arange(options.width) < problem.option_count[:, None]
    for by_pipe in (np.round(off_m / (2 * SAME_DIAMETER_M)), np.round(rougher / SAME_ROUGHNESS), misnamed, inexact):
        miss = np.where(fits, _by_decision(problem, by_pipe.astype(float)), np.inf)
        fits = miss == miss.min(axis=1, keepdims=True)
    for decision, choice in enumerate(problem.pumps, problem.pipe_decisions):
        fits[decision] = np.arange(options.width) == _pump_option(problem, choice, held, place, nearest)
    return fits


def _pump_option(
    problem: SizingProblem, choice: PumpChoice, held: Mapping[str, HeldPipe], place: str, nearest: bool
) -> int:
    pump = held.get(choice.pump, HeldPipe(0.0))
    names = [option.name for option in choice.options]
    if pump.material in names and (nearest or pump.action == CHOSEN_PUMP):
        return names.index(pump.material)
    if nearest:
        return choice.nearest_to_own(problem.network)
    raise InputError(
        f'{place}: pump "{choice.pump}" has the head and the efficiency of no row of its catalogue. '
        "Fit a listed pump, or add this one to the catalogue."
    )


def _by_decision(problem: SizingProblem, by_pipe: Floats) -> Floats:
    total = np.zeros(problem.option_cost.shape)
    np.add.at(total, problem.decision_of, by_pipe)
    return total


def _check_diameters(problem: SizingProblem, ids: list[str], diameter_m: Floats, fits: Bools, place: str) -> None:
    for row in np.flatnonzero(~fits.any(axis=1)):
        is_as_it_was = abs(diameter_m[row] - problem.network.diameter_m[problem.pipes[row]]) <= SAME_DIAMETER_M
        if is_as_it_was and not problem.options.is_sized[row]:
            raise InputError(f'{place}: pipe "{ids[row]}" must be treated. Give it one treatment.')
        raise InputError(
            f'{place}: pipe "{ids[row]}" has {problem.study.units.diameter(1000 * diameter_m[row])}, '
            "which its catalogue does not list. Use a listed size, or name the pipe under keep."
        )
    for decision in np.flatnonzero(_by_decision(problem, (~fits).astype(np.float64)).min(axis=1) > 0):
        first, *others = np.flatnonzero(problem.decision_of == decision).tolist()
        if not problem.options.is_sized[first]:
            _refuse_treatments(problem, ids, [first, *others], fits, place)
        odd = next((row for row in others if not (fits[row] & fits[first]).any()), others[-1])
        raise InputError(f'{place}: pipe "{ids[odd]}" differs from the rest of its group. Give them one size.')


def _refuse_treatments(problem: SizingProblem, ids: list[str], rows: list[int], fits: Bools, place: str) -> None:
    """These rows are the existing pipes and twins of a decision, and no one option fits them all."""
    row_of = {ids[row]: row for row in rows}
    names = [name for name in row_of if name not in problem.twins.values()]
    for name in names:
        if not (fits[row_of[name]] & fits[row_of[problem.twins.get(name, name)]]).any():
            options = problem.options.action[row_of[name]]
            is_replaced = (options[fits[row_of[name]]] == REPLACE).all()
            cause = "is both replaced and duplicated" if is_replaced else "must be treated"
            raise InputError(f'{place}: pipe "{name}" {cause}. Give it one treatment.')
    raise InputError(f"{place}: pipes {listing(names)} are not treated alike. Give them one treatment and one size.")


def pipes_of(problem: SizingProblem, design: Design) -> dict[str, HeldPipe]:
    """All that is known of the pipes and pumps that a design decides."""
    columns = (problem.chosen(getattr(problem.options, field), design).tolist() for field in HeldPipe._fields)
    held = {problem.network.link_ids[pipe]: HeldPipe(*row) for pipe, *row in zip(problem.pipes, *columns, strict=True)}
    return held | {name: held_pump(option.name) for name, option in problem.pumps_in(design).items()}
