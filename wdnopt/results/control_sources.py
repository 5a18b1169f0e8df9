"""Reads points back, from .inp files and results of control, to start from them or to verify them."""

import numpy as np
from pydantic_core import to_jsonable_python

from wdnopt.files.inp import InpFile
from wdnopt.files.network_reader import read_network
from wdnopt.hydraulics.epanet.operation import Point
from wdnopt.problems.control import ControlProblem
from wdnopt.results.control import ControlResult, definition_of
from wdnopt.results.front_result import BASE_FILE
from wdnopt.results.result import versions
from wdnopt.verification.checks.control import decisions_in, verify_point_file
from wdnopt.verification.checks.control_points import decisions_of
from wdnopt.verification.inspection import Verification, refusal


def control_starts(problem: ControlProblem, held: ControlResult | InpFile) -> list[Point]:
    """The points have no readings yet. Only those of this very problem's result have objective values: others NaN."""
    if isinstance(held, InpFile):
        return [Point(*decisions_in(problem, read_network(held)), np.zeros(0), np.nan, np.nan, 0.0)]
    is_own = _is_result_of(problem, held)
    return [
        Point(
            *decisions_of(problem, row, "the start"),
            readings=np.zeros(0),
            azp_m=row.azp_m if is_own else np.nan,
            resilience=row.resilience if is_own else np.nan,
            violation=0.0,
        )
        for row in held.points
    ]


def _is_result_of(problem: ControlProblem, result: ControlResult) -> bool:
    """Whether the network, the keys and the limits are the same, and the same releases verified it."""
    definition = definition_of(problem)
    made_with = {"epanet": result.versions.get("owa-epanet")} | result.versions  # the key in earlier results
    base = result._files.get(BASE_FILE)
    return (
        base is not None
        and base.data == problem.network.file.data
        and all(
            to_jsonable_python(result.definition.get(key)) == to_jsonable_python(definition[key]) for key in definition
        )
        and all(made_with.get(package) == versions()[package] for package in ("wdnopt", "epanet"))
    )


def verify_control(problem: ControlProblem, held: ControlResult | InpFile) -> Verification:
    """Check one file, or every file of a result. The verdict is that on the first to fail, or else on the first."""
    if isinstance(held, InpFile):
        return verify_point_file(problem, held, None)
    verdicts = [
        verify_point_file(problem, held._files[row.file], row)
        if row.file in held._files
        else refusal(f"{row.file} is missing")
        for row in held.points
        if row.file
    ]
    return min(verdicts, key=lambda verdict: verdict.passed, default=refusal("the result names no file"))
