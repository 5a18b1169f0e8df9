"""Where a design is read back from, to start from it or to verify it: an .inp file, a result or a WNTR model."""

from typing import Any

from wdnopt.errors import InputError, listing
from wdnopt.files.inp import InpFile
from wdnopt.problems.problem import Problem
from wdnopt.problems.sizing import SizingProblem
from wdnopt.results.result import LeastCostResult, Result
from wdnopt.results.rows.numbers import money
from wdnopt.verification.inspection import Verification, with_findings

DesignSource = Any  # the path of an .inp file or of a stored result, a result, or a WNTR model


def design_file(held: Result | InpFile) -> InpFile:
    if isinstance(held, InpFile):
        return held
    if "design.inp" not in held._files:
        raise InputError("the result has no design.inp beside it. Give the whole folder that wdnopt wrote.")
    return held._files["design.inp"]


def cost_faults(held: Result | InpFile, cost: float) -> list[str]:
    if isinstance(held, LeastCostResult) and not abs((held.cost or 0.0) - cost) <= 1e-6 * max(cost, 1.0):
        return [f"result.json states another cost than the true one, {money(cost)}"]
    return []


def with_claims_checked(verification: Verification, problem: Problem, result: Result) -> Verification:
    """Hold a result's status and gap to its figures, and say what could not be checked."""
    faults = result._contradictions()
    remarks = []
    stored = {row.sha256 for row in result.inputs}
    if stored and (changed := [row.name for row in problem.study.inputs if row.sha256 not in stored]):
        remarks.append(
            f"The result was made from other inputs: it has no checksum like that of {listing(changed)}. "
            "Whatever is not checked here need not hold for this problem."
        )
    checked_bound = problem.least_cost if isinstance(problem, SizingProblem) else 0.0
    if isinstance(result, LeastCostResult):
        checked_bound = max(checked_bound, result.certified_bound or 0.0)
    if not faults and (unchecked := result._unchecked(checked_bound)) and verification.passed:
        remarks.append(f"Not checked: {unchecked}.")
    if result.stop_reason == "running" and not verification.passed:
        remarks.append(
            "This is a checkpoint. If its run was killed while it wrote the next, result.json is stale beside the "
            "network files. Verify such a file by itself, or go on with --start."
        )
    return with_findings(verification, faults, remarks)
