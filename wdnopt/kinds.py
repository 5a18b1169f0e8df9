"""The one table of the kinds of problem, and the readers of problems and results that go by it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from wdnopt.drivers.control.driver import ControlDriver
from wdnopt.drivers.control.outcome import control_result
from wdnopt.drivers.driver import Driver
from wdnopt.drivers.expansion.driver import ExpansionDriver
from wdnopt.drivers.expansion.outcome import expansion_result
from wdnopt.drivers.front.driver import FrontDriver
from wdnopt.drivers.front.outcome import front_result
from wdnopt.drivers.sizing.certificates import verify_with_certificate
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.drivers.sizing.outcome import sizing_result
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.wntr_models import from_wntr
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.expansion import ExpansionProblem
from wdnopt.problems.problem import Problem
from wdnopt.problems.reading.control import read_control
from wdnopt.problems.reading.expansion import read_expansion
from wdnopt.problems.reading.loading import problem_values
from wdnopt.problems.reading.sizing import read_sizing
from wdnopt.problems.sizing import SizingProblem
from wdnopt.reports.kinds.assessment import AssessmentReport, PhasesReport
from wdnopt.reports.kinds.control import ControlReport
from wdnopt.reports.kinds.expansion import ExpansionReport
from wdnopt.reports.kinds.front import FrontReport
from wdnopt.reports.kinds.sizing import SizingReport
from wdnopt.reports.report import Report
from wdnopt.results.assessment import AssessmentResult, PhasesResult, verify_assessed
from wdnopt.results.claims import with_claims_checked
from wdnopt.results.control import ControlResult, verify_control
from wdnopt.results.expansion import ExpansionResult, verify_expansion
from wdnopt.results.front import FrontResult, verify_front
from wdnopt.results.result import DesignSource, Result
from wdnopt.results.sizing import SizingResult
from wdnopt.results.storage.stored import is_stored_result, read_stored
from wdnopt.verification.inspection import Verification

AnyProblem = TypeVar("AnyProblem", bound=Problem)
AnyResult = TypeVar("AnyResult", bound=Result)


@dataclass(frozen=True)
class Kind:
    name: str  # the key "problem" of its results
    problem: type
    read: Callable[[dict[str, Any], Path], Problem]
    telling_keys: set[str]  # the keys of a problem file that give its kind away
    command: str
    driver: type[Driver]
    outcome: Callable[[Any], Result]  # of its driver, at a checkpoint or at the end
    result: type[Result]
    report: type[Report]
    verify: Callable[[Any, Any], Verification]  # of a problem, and a result or a network file
    formulate: str = ""  # makes a problem's Pyomo model of a given name. Pyomo is slow, so it is not imported here.
    usual_models: tuple[str, str] = ("polyhedral", "minlp")  # what `export` writes to a linear format, and to .nl
    other_starts: tuple[type[Result], ...] = ()  # the results, besides its own, that a run can go on from


KINDS = (
    Kind(
        name="sizing",
        problem=SizingProblem,
        read=read_sizing,
        telling_keys={"catalogue", "pipes", "groups", "load_cases", "existing", "fire_flow", "tanks"},
        command="size",
        driver=SizingDriver,
        outcome=sizing_result,
        result=SizingResult,
        report=SizingReport,
        verify=verify_with_certificate,
        formulate="wdnopt.models.sizing.changed_model:exported_model",
    ),
    Kind(
        name="expansion",
        problem=ExpansionProblem,
        read=read_expansion,
        telling_keys={"candidates", "critical", "failures"},
        command="expand",
        driver=ExpansionDriver,
        outcome=expansion_result,
        result=ExpansionResult,
        report=ExpansionReport,
        verify=verify_expansion,
        formulate="wdnopt.models.expansion.formulations:formulate_expansion",
        usual_models=("milp", "milp"),
    ),
    Kind(
        name="control",
        problem=ControlProblem,
        read=read_control,
        telling_keys={"new_pipes", "pressure_valves", "boundary_valves", "resilience"},
        command="control",
        driver=ControlDriver,
        outcome=control_result,
        result=ControlResult,
        report=ControlReport,
        verify=verify_control,
        formulate="wdnopt.models.control.formulations:formulate_control",
    ),
    Kind(  # a second question about a sizing problem, so only its results tell it apart
        name="front",
        problem=SizingProblem,
        read=read_sizing,
        telling_keys=set(),
        command="front",
        driver=FrontDriver,
        outcome=front_result,
        result=FrontResult,
        report=FrontReport,
        verify=verify_front,
        other_starts=(SizingResult,),
    ),
)


class ResultKind(NamedTuple):
    """A result that no search makes, and so has no more than these of a `Kind`."""

    name: str
    problem: type
    result: type[Result]
    report: type[Report]
    verify: Callable[[Any, Any], Verification]


RESULT_KINDS: tuple[Kind | ResultKind, ...] = (
    *KINDS,
    ResultKind("assessment", SizingProblem, AssessmentResult, AssessmentReport, verify_assessed),
    ResultKind("phases", SizingProblem, PhasesResult, PhasesReport, verify_assessed),
)


def kind_of(problem: Problem) -> Kind:
    for kind in KINDS:
        if isinstance(problem, kind.problem):
            return kind
    raise InputError(f"problem: got a {type(problem).__name__}. Give a problem, or the path of its file.")


def report_of(result: Result) -> Report:
    return next(kind.report(result) for kind in RESULT_KINDS if type(result) is kind.result)


def read_problem(path: Path, expected: type | None = None) -> Problem:
    values = problem_values(path)
    # Control names its index under this key, whereas sizing has a table there.
    keys = values.keys() - ({"resilience"} if isinstance(values.get("resilience"), dict) else set())
    kind = max(KINDS, key=lambda kind: (len(kind.telling_keys & keys), kind.problem is expected))
    if expected not in (None, kind.problem):
        raise InputError(f"{path}: is another kind of problem. Solve it with wdnopt {kind.command}.")
    return kind.read(values, path)


def problem_of(problem: Problem | str | Path, expected: type[AnyProblem]) -> AnyProblem:
    """Take a problem, or read one, that must be of this type."""
    if isinstance(problem, str | Path):
        problem = read_problem(Path(problem), expected)
    if not isinstance(problem, expected):
        raise InputError(
            f"problem: got a {type(problem).__name__}. Give a {expected.__name__}, or the path of its file."
        )
    return problem


def read_result(path: Path) -> Result:
    return read_stored(path, {kind.name: kind.result for kind in RESULT_KINDS})


def opened(
    source: DesignSource, expected: type[AnyResult] | tuple[type[AnyResult], ...], problem: Problem | None
) -> AnyResult | InpFile:
    """The network, or the result with a design or a certificate, that the user has given."""
    if not isinstance(source, str | os.PathLike | Result):
        return from_wntr(source, "the design", "an .inp file or a result folder, a result,")
    if not isinstance(source, Result) and not is_stored_result(Path(source)):
        return InpFile.read(Path(source), problem.network.file.encoding if problem else None)
    result = source if isinstance(source, Result) else read_result(Path(source))
    name = "the result" if isinstance(source, Result) else source
    if not isinstance(result, expected):
        raise InputError(f"{name}: is a result of {result.problem}. Give one of this problem's kind.")
    if result.verification is None and not result._is_certified():
        raise InputError(f"{name}: holds no design (its status is {result.status}). Give a result that has one.")
    return result


def verified(problem: Problem, source: DesignSource) -> Verification:
    """Check a file as the problem's first kind does, and a result as its own kind does."""
    kinds = [kind for kind in RESULT_KINDS if kind.problem is kind_of(problem).problem]
    held = opened(source, tuple(kind.result for kind in kinds), problem)
    verification = next((kind for kind in kinds if type(held) is kind.result), kinds[0]).verify(problem, held)
    return with_claims_checked(verification, problem, held) if isinstance(held, Result) else verification
