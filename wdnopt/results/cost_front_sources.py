"""Reads the designs of a front of cost against resilience back, to start from them or to verify them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdnopt.errors import InputError, listing
from wdnopt.files.inp import InpFile
from wdnopt.problems.held_designs import design_with, pipes_of
from wdnopt.problems.sizing import Design, SizingProblem
from wdnopt.results.cost_front import FrontResult
from wdnopt.results.front import weightiest
from wdnopt.results.front_result import BASE_FILE
from wdnopt.results.result import versions
from wdnopt.results.sizing import SizingResult, sizing_start
from wdnopt.results.storage.stored_problem import StoredProblem
from wdnopt.verification.checks.sized_points import PointJudge, SizedPoint
from wdnopt.verification.checks.sizing import verify_design_file
from wdnopt.verification.inspection import Verification, refusal, with_faults

_MOST_TRANSLATED = 300  # of the points of another problem's front


class FrontStart(NamedTuple):
    designs: list[Design]  # to be tried
    points: list[SizedPoint]  # as an earlier run of this very problem verified them


def front_start(problem: SizingProblem, held: FrontResult | SizingResult | InpFile | None) -> FrontStart:
    if not isinstance(held, FrontResult):
        design = None if held is None else sizing_start(problem, held)
        return FrontStart([] if design is None else [design], [])
    solved, options = held._problem(), held._options()
    if _is_result_of(problem, held):
        return FrontStart(
            [], [SizedPoint(own, point.cost, point.resilience) for own, point in zip(options, held.points, strict=True)]
        )
    resilience, cost = held._outline().T
    kept = options[weightiest(cost, resilience, _MOST_TRANSLATED)[0]]
    return FrontStart([design_with(problem, pipes_of(solved, own), "the start", nearest=True) for own in kept], [])


def _is_result_of(problem: SizingProblem, result: FrontResult) -> bool:
    """Whether the network, the options and the limits are the same, and the same releases verified it."""
    return (
        result._files[BASE_FILE].data == problem.own_file.data
        and (result.index, result.definition) == (problem.resilience.index, StoredProblem.of(problem))
        and all(result.versions.get(package) == versions()[package] for package in ("wdnopt", "epanet"))
    )


def verify_front(problem: SizingProblem, result: FrontResult) -> Verification:
    """Check every file and every point. The verdict is that on the first file to fail, or else on the knee's."""
    if result.index != problem.resilience.index:
        return refusal(f"the result is of {result._index_name()}, but the problem states the other index")
    judge = PointJudge(problem)
    solved = result._problem()
    options = result._options()
    verdicts = {
        index: _verify_file(judge.problem, result, index, pipes_of(solved, options[index]))
        for index, point in enumerate(result.points)
        if point.file
    }
    if failed := [index for index, verdict in verdicts.items() if not verdict.passed]:
        return with_faults(verdicts[failed[0]], [f"this is the verdict on {result.points[failed[0]].file}"])
    if result.knee not in verdicts:
        return refusal("the result names no file for its knee")
    faults, wrong = [], []
    same = StoredProblem.of(problem)
    has_same_options = all(
        getattr(same, key) == getattr(result.definition, key) for key in ("options", "option_lists", "pipes")
    )
    for index, own in enumerate(options):
        try:
            design = own.astype(np.int64) if has_same_options else design_with(problem, pipes_of(solved, own), "")
        except InputError:
            wrong.append(str(index))
            continue
        if (point := judge.point(design)) is None or result._false_claims(index, point.cost, point.resilience):
            wrong.append(str(index))
    if wrong:
        faults.append(f"these points break a limit, or are not as result.json states them: {listing(wrong)}")
    resilience, cost = result._outline().T
    if any((cost[resilience >= level] < bound).any() for level, bound in result._floor()):
        faults.append("result.json states a lower bound above the cost of one of its own points")
    knee = with_faults(verdicts[result.knee], faults)
    checked = f"All {len(options):,} points and their {len(verdicts)} files are as the result states. At the knee:\n"
    return replace(knee, _text=checked + str(knee)) if knee.passed else knee


def _verify_file(problem: SizingProblem, result: FrontResult, index: int, claimed: dict) -> Verification:
    if (file := result._files.get(name := str(result.points[index].file))) is None:
        return refusal(f"{name} is missing")
    verdict, design = verify_design_file(problem, file, claimed)
    if design is not None:
        verdict = with_faults(verdict, _other_design(problem, claimed, name, design))
    if not verdict.passed:
        return verdict
    cost = problem.cost(design_with(problem, claimed, name))
    return with_faults(verdict, result._false_claims(index, cost, verdict.resilience))


def _other_design(problem: SizingProblem, claimed: dict, name: str, design: Design) -> list[str]:
    is_same = all(
        np.isclose(pipe.diameter_m, claimed[key].diameter_m if key in claimed else np.nan)
        for key, pipe in pipes_of(problem, design).items()
    )
    return [] if is_same else [f"result.json and {name} give different diameters"]
