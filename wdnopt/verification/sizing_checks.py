"""Checks a network file as a design of a sizing problem."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.held_designs import HeldPipe, design_in, design_with, pipes_in
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.verification.comparison import differences
from wdnopt.verification.design_warnings import sizing_warnings
from wdnopt.verification.inspection import Inspection, Verification, inspect, inspect_design, refusal, with_faults


def held_design(problem: SizingProblem, network: Network) -> tuple[Design, Inspection] | str:
    """The verified design that a version of the network holds, or the reason that it holds none."""
    try:
        design = design_in(problem, network)
    except InputError as error:
        return str(error)
    inspection = inspect_design(problem, design)
    return (design, inspection) if inspection.verification.passed else str(inspection.verification)


def verify_design_file(
    problem: SizingProblem,
    file: InpFile,
    false_claims: Callable[[Design], list[str]],
    claimed: Mapping[str, HeldPipe] = {},
) -> Verification:
    """The file must pass as it stands, be the problem's network, and agree with any result that it came with.

    `false_claims` lists what that result says wrongly of the design that the file turns out to hold. `claimed` has
    that result's pipes, whose actions and materials tell apart options that look the same in a file.
    """
    network = read_network(file)
    held = {
        name: claimed.get(name, pipe)._replace(diameter_m=pipe.diameter_m, roughness=pipe.roughness)
        for name, pipe in pipes_in(problem, network).items()
    }
    try:
        design = design_with(problem, held, file.name)
    except InputError as error:
        return refusal(str(error))
    own_file = problem.design_file(design)
    faults = differences(network, read_network(own_file)) + false_claims(design)
    inspection = inspect_design(problem, design)
    is_comparable = network.node_ids == problem.network.node_ids and not faults
    if inspection.verification.passed and is_comparable and file.data != own_file.data:
        inspection = inspect(file, network, problem.limits_under(design, network), problem.cases, tanks=problem.tanks)
    else:
        file = own_file
    warnings = sizing_warnings(problem, design, inspection, file)
    return replace(with_faults(inspection.verification, faults), warnings=warnings)
