"""Reads sizing designs back, from .inp files and stored results, to start from them or to verify them."""

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.reports.checking import DesignSource, cost_faults, design_file, opened, with_faults, with_warnings
from wdnopt.reports.sizing_result import SizingResult
from wdnopt.verification.comparison import differences
from wdnopt.verification.inspection import Inspection, Verification, inspect, inspect_design, refusal


def sizing_start(problem: SizingProblem, source: DesignSource) -> Design:
    """Sizes that the catalogue lacks go to the nearest that it has."""
    held = opened(source, SizingResult, problem)
    if isinstance(held, InpFile):
        return problem.design_from(problem.diameters_in(read_network(held)), held.name, nearest=True)
    assert isinstance(held, SizingResult) and held.design
    return problem.design_from(held.design, "the start", nearest=True)


def held_design(problem: SizingProblem, network: Network) -> tuple[Design, Inspection] | str:
    """The verified design that a version of the network holds, or the reason that it holds none."""
    try:
        design = problem.design_from(problem.diameters_in(network), network.name)
    except InputError as error:
        return str(error)
    inspection = inspect_design(problem, design)
    return (design, inspection) if inspection.verification.passed else str(inspection.verification)


def verify_sizing(problem: SizingProblem, source: DesignSource) -> Verification:
    """The file must pass as it stands, be the problem's network, and agree with any result that it came with."""
    held = opened(source, SizingResult, problem)
    file = design_file(held)
    network = read_network(file)
    try:
        design = problem.design_from(problem.diameters_in(network), file.name)
    except InputError as error:
        return refusal(str(error))
    faults = differences(network, read_network(problem.design_file(design)))
    faults += cost_faults(held, problem.cost(design))
    if isinstance(held, SizingResult) and held.design != problem.diameters_mm(design):
        faults.append("result.json and design.inp give different diameters")
    inspection = inspect_design(problem, design)
    if inspection.verification.passed and network.node_ids == problem.network.node_ids:
        inspection = inspect(file, network, problem.limits, problem.load_cases)
    else:
        file, network = problem.design_file(design), problem.network
    return with_warnings(with_faults(inspection.verification, faults), problem, (network, inspection), file)
