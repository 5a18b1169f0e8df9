"""Reads designs back, from .inp files and stored results, to start from them or to verify them."""

from dataclasses import replace
from pathlib import Path

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.network import Network
from wdnopt.files.network_reader import read_network
from wdnopt.hydraulics.comparison import differences
from wdnopt.hydraulics.verification import Inspection, Verification, inspect, inspect_design, refusal
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.reports.result import Result, money
from wdnopt.reports.sizing_result import SizingResult
from wdnopt.reports.stored import is_stored_result, read_result

DesignSource = str | Path | Result


def opened(source: DesignSource, kind: type[Result]) -> Result | InpFile:
    if not isinstance(source, Result) and not is_stored_result(Path(source)):
        return InpFile.read(Path(source))
    result = source if isinstance(source, Result) else read_result(Path(source))
    name = "the result" if isinstance(source, Result) else source
    if not isinstance(result, kind):
        raise InputError(f"{name}: is a result of {result.problem}. Give one of this problem's kind.")
    if result.verification is None:
        raise InputError(f"{name}: holds no design (its status is {result.status}). Give a result that has one.")
    return result


def sizing_start(problem: SizingProblem, source: DesignSource) -> Design:
    """Sizes that the catalogue lacks go to the nearest that it has."""
    held = opened(source, SizingResult)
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


def with_faults(verification: Verification, faults: list[str]) -> Verification:
    return replace(verification, passed=verification.passed and not faults, faults=(*faults, *verification.faults))


def verify_sizing(problem: SizingProblem, source: DesignSource) -> Verification:
    """The file must pass as it stands, be the problem's network, and agree with any result that it came with."""
    held = opened(source, SizingResult)
    file = held if isinstance(held, InpFile) else held._files.get("design.inp")
    if file is None:
        raise InputError(f"{source}: has no design.inp. Give the whole folder that wdnopt wrote.")
    network = read_network(file)
    try:
        design = problem.design_from(problem.diameters_in(network), file.name)
    except InputError as error:
        return refusal(str(error))
    faults = differences(network, read_network(problem.design_file(design)))
    if isinstance(held, SizingResult):
        if held.design != problem.diameters_mm(design):
            faults.append("result.json and design.inp give different diameters")
        if abs((held.cost or 0.0) - problem.cost(design)) > 1e-6 * max(problem.cost(design), 1.0):
            faults.append(f"result.json states another cost than the true one, {money(problem.cost(design))}")
    verification = inspect_design(problem, design).verification
    if verification.passed and network.node_ids == problem.network.node_ids:
        verification = inspect(file, network, problem.limits, problem.load_cases).verification
    return with_faults(verification, faults)
