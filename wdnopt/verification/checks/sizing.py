"""Checks a network file as a design of a sizing problem."""

import contextlib
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wdnopt.arrays import Bools
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.files.toolkit import Project, UnsolvableError
from wdnopt.hydraulics.epanet.life_cost import life_cost
from wdnopt.hydraulics.epanet.simulation import Simulation
from wdnopt.problems.held_designs import HeldPipe, cheapest_among, options_with, pipes_in
from wdnopt.problems.limits import ACCEPTED_SHORTFALL
from wdnopt.problems.options import ROW_LIMITS
from wdnopt.problems.sizing import SAME_DIAMETER_M, Design, SizingProblem
from wdnopt.verification.checks.comparison import differences
from wdnopt.verification.inspection import Inspection, Verification, inspect, inspect_design, refusal, with_faults
from wdnopt.verification.warnings.design import sizing_warnings


def held_design(problem: SizingProblem, network: Network) -> tuple[Design, Inspection] | str:
    """The verified design that a version of the network holds, or the reason that it holds none."""
    try:
        design = design_of(problem, pipes_in(problem, network), network.name)
    except InputError as error:
        return str(error)
    inspection = inspect_design(problem, design)
    return (design, inspection) if inspection.verification.passed else str(inspection.verification)


def verify_design_file(
    problem: SizingProblem, file: InpFile, claimed: Mapping[str, HeldPipe] = {}
) -> tuple[Verification, Design | None]:
    """The file must pass as it stands, and be the problem's network. Return the verdict, and any design that it holds.

    `claimed` has the pipes of the result that the file came with. Their actions and materials tell apart options that
    look the same in a file.
    """
    file = problem.under_growth(file)
    network = read_network(file)
    try:
        design = design_of(problem, as_claimed(pipes_in(problem, network), claimed), file.name)
    except InputError as error:
        return refusal(str(error)), None
    own_file = problem.design_file(design)
    faults = differences(network, read_network(own_file))
    for name, option in problem.pumps_in(design).items() if not faults else ():
        if not option.is_fitted_as(network.pump_called(name), problem.network.pump_called(name)):
            faults.append(f'the curves of pump {name} are not those of "{option.name}"')
    inspection = inspect_design(problem, design)
    is_comparable = network.node_ids == problem.network.node_ids and not faults
    if inspection.verification.passed and is_comparable and file.data != own_file.data:
        limits = problem.limits_under(design, network)
        inspection = inspect(file, network, limits, problem.cases, tanks=problem.tanks, units=problem.study.units)
    else:
        file = own_file
    warnings = sizing_warnings(problem, inspection, file)
    cost = life_cost(problem, design)
    verification = with_faults(inspection.verification, faults)
    return replace(verification, warnings=warnings, cost=cost if cost < np.inf else None), design


def as_claimed(held: Mapping[str, HeldPipe], claimed: Mapping[str, HeldPipe]) -> dict[str, HeldPipe]:
    """A file's pipes, with what only its result shows."""
    return {name: _as_claimed(pipe, claimed.get(name)) for name, pipe in held.items()}


def _as_claimed(pipe: HeldPipe, claimed: HeldPipe | None) -> HeldPipe:
    if claimed is None:
        return pipe
    is_same_bore = abs(claimed.diameter_m - pipe.diameter_m) <= SAME_DIAMETER_M
    return claimed._replace(
        diameter_m=claimed.diameter_m if is_same_bore else pipe.diameter_m, roughness=pipe.roughness
    )


def design_of(problem: SizingProblem, held: Mapping[str, HeldPipe], place: str, nearest: bool = False) -> Design:
    """Rows that differ only in their price and limits look the same in a file. Take the cheapest whose limits hold."""
    alike = options_with(problem, held, place, nearest)
    design = cheapest_among(problem, alike)
    limits = [problem.chosen(getattr(problem.options, key), design) for key in (*ROW_LIMITS, "rating_m")]
    has_limits = np.isfinite(limits).any(axis=0)
    if not (alike.sum(axis=1) > 1)[problem.decision_of[has_limits]].any():
        return design
    holds = alike & _row_limits_hold(problem, design) & _ratings_hold(problem, design)
    return np.where(holds.any(axis=1), cheapest_among(problem, holds), design)


def _ratings_hold(problem: SizingProblem, design: Design) -> Bools:
    """By decision and option, whether that option is rated for the pressures of this design."""
    is_broken = np.zeros(problem.option_cost.shape, dtype=bool)
    if problem.options.has_ratings:
        network, pressure_m = problem.network, inspect_design(problem, design).greatest_pressure_m
        at_ends_m = np.maximum(pressure_m[network.start], pressure_m[network.end])[problem.pipes, None]
        np.logical_or.at(is_broken, problem.decision_of, at_ends_m > problem.options.rating_m + ACCEPTED_SHORTFALL)
    return ~is_broken


def _row_limits_hold(problem: SizingProblem, design: Design) -> Bools:
    """By decision and option, whether the flows of this design's ordinary periods meet that option's own limits."""
    file = problem.design_file(design)
    network = problem.network_of(file)
    is_broken = np.zeros(problem.option_cost.shape, dtype=bool)
    links = np.array([network.link_index.get(problem.network.link_ids[pipe], -1) for pipe in problem.pipes])
    finite: dict[str, Any] = dict.fromkeys(ROW_LIMITS, sys.float_info.max)  # a state measures only what has a limit
    with Project(file) as project, contextlib.suppress(UnsolvableError):
        for state in Simulation(project, network, replace(problem.limits, **finite)).states():
            for kind, values in state.in_pipes.items():
                if kind.setting in ROW_LIMITS:
                    own = np.where(links >= 0, values[links], 0.0)[:, None]
                    exceeds = own > getattr(problem.options, kind.setting) + ACCEPTED_SHORTFALL
                    np.logical_or.at(is_broken, problem.decision_of, exceeds)
    return ~is_broken
