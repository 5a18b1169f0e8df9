"""Checks a network file as a design of a sizing problem."""

from collections.abc import Callable

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.verification.comparison import differences
from wdnopt.verification.design_warnings import with_warnings
from wdnopt.verification.inspection import Inspection, Verification, inspect, inspect_design, refusal, with_faults


def held_design(problem: SizingProblem, network: Network) -> tuple[Design, Inspection] | str:
    """The verified design that a version of the network holds, or the reason that it holds none."""
    try:
        design = problem.design_from(problem.diameters_in(network), network.name)
    except InputError as error:
        return str(error)
    inspection = inspect_design(problem, design)
    return (design, inspection) if inspection.verification.passed else str(inspection.verification)


def verify_design_file(
    problem: SizingProblem, file: InpFile, false_claims: Callable[[Design], list[str]]
) -> Verification:
    """The file must pass as it stands, be the problem's network, and agree with any result that it came with.

    `false_claims` lists what that result says wrongly of the design that the file turns out to hold.
    """
    network = read_network(file)
    try:
        design = problem.design_from(problem.diameters_in(network), file.name)
    except InputError as error:
        return refusal(str(error))
    faults = differences(network, read_network(problem.design_file(design)))
    faults += false_claims(design)
    inspection = inspect_design(problem, design)
    if inspection.verification.passed and network.node_ids == problem.network.node_ids:
        inspection = inspect(file, network, problem.limits, problem.load_cases, tanks=problem.tanks)
    else:
        file, network = problem.design_file(design), problem.network
    return with_warnings(with_faults(inspection.verification, faults), problem, (network, inspection), file)
