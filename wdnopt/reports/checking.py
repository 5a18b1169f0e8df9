"""What reading a design back has in common for all three problems."""

from dataclasses import replace
from pathlib import Path

from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.problems.loading import Problem
from wdnopt.reports.design_warnings import Inspected, design_warnings
from wdnopt.reports.result import LeastCostResult, Result, money
from wdnopt.reports.stored import is_stored_result, read_result
from wdnopt.verification.inspection import Verification

DesignSource = str | Path | Result


def opened(source: DesignSource, kind: type[Result], problem: Problem) -> Result | InpFile:
    if not isinstance(source, Result) and not is_stored_result(Path(source)):
        return InpFile.read(Path(source), problem.network.file.encoding)
    result = source if isinstance(source, Result) else read_result(Path(source))
    name = "the result" if isinstance(source, Result) else source
    if not isinstance(result, kind):
        raise InputError(f"{name}: is a result of {result.problem}. Give one of this problem's kind.")
    if result.verification is None:
        raise InputError(f"{name}: holds no design (its status is {result.status}). Give a result that has one.")
    return result


def design_file(held: Result | InpFile) -> InpFile:
    if isinstance(held, InpFile):
        return held
    if "design.inp" not in held._files:
        raise InputError("the result has no design.inp beside it. Give the whole folder that wdnopt wrote.")
    return held._files["design.inp"]


def cost_faults(held: Result | InpFile, cost: float) -> list[str]:
    if isinstance(held, LeastCostResult) and abs((held.cost or 0.0) - cost) > 1e-6 * max(cost, 1.0):
        return [f"result.json states another cost than the true one, {money(cost)}"]
    return []


def with_warnings(
    verification: Verification, problem: Problem, inspected: Inspected, file: InpFile | None = None
) -> Verification:
    return replace(verification, warnings=design_warnings(problem, inspected, file))


def with_faults(verification: Verification, faults: list[str]) -> Verification:
    return replace(verification, passed=verification.passed and not faults, faults=(*faults, *verification.faults))
