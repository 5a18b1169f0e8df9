"""What `assess`, `phases` and `compare` do around their answers: read what they are given, and keep the result."""

import math
import os
from collections.abc import Callable, Iterable
from numbers import Real
from pathlib import Path
from typing import Any

from wdnopt.drivers.questions.assessment import Assessed, GivenDesign, assessment, given_design
from wdnopt.drivers.questions.comparison import comparison
from wdnopt.drivers.questions.phases import phased
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.kinds import opened, problem_of
from wdnopt.problems.sizing import SizingProblem
from wdnopt.publishing import write_comparison, write_folder
from wdnopt.results.assessment import AssessmentResult, PhasesResult
from wdnopt.results.comparison import Comparison
from wdnopt.results.result import DesignSource, Result
from wdnopt.results.sizing import SizingResult
from wdnopt.results.storage.folder import claimed, refuse_other_result


def assessed(problem: Any, design: DesignSource | None, out: str | Path | None) -> AssessmentResult:
    stated = problem_of(problem, SizingProblem)
    given = given_design(stated, None) if design is None else _given(stated, design)
    return _kept(AssessmentResult, lambda: assessment(stated, given, AssessmentResult), out, stated, design)


def in_phases(problem: Any, plan: DesignSource, budgets: Any, time_limit: Any, out: str | Path | None) -> PhasesResult:
    stated = problem_of(problem, SizingProblem)
    sums = list(budgets) if isinstance(budgets, Iterable) and not isinstance(budgets, str) else [budgets]
    if not sums or not all(map(_is_positive, sums)):
        raise InputError(f"budgets: got {budgets!r}. Give a sum above zero for each phase, such as [1e6, 5e5].")
    if not _is_positive(time_limit):
        raise InputError(f"time_limit: got {time_limit!r}. Give a number of seconds above zero.")
    given = _given(stated, plan)
    return _kept(PhasesResult, lambda: phased(stated, given, list(map(float, sums)), time_limit), out, stated, plan)


def compared(a: DesignSource, b: DesignSource, out: str | Path | None) -> Comparison:
    if out is not None and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a comparison is one page. Give a file that ends in .html.")
    given: list[tuple[str, Result | InpFile]] = []
    for source, otherwise in ((a, "the first design"), (b, "the second design")):
        given.append((_name(source, otherwise), held := opened(source, Result, None)))
        if isinstance(held, Result) and held.verification is None:
            raise InputError(f"{given[-1][0]}: holds no design (its status is {held.status}). Give one that has.")
    found = comparison(given)
    if out is not None:
        write_comparison(found, Path(out))
    return found


def _given(problem: SizingProblem, source: DesignSource) -> GivenDesign:
    return given_design(problem, opened(source, SizingResult, problem), _name(source, "the design"))


def _name(source: DesignSource, otherwise: str) -> str:
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else otherwise


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


def _kept(
    kind: type[Assessed], answer: Callable[[], Assessed], out: str | Path | None, problem: SizingProblem, source: Any
) -> Assessed:
    """The folder is claimed before the work, so that none is done in vain."""
    if out is None:
        return answer()
    refuse_other_result(Path(out), kind.problem)
    given = [Path(source), Path(source, "result.json")] if isinstance(source, str | os.PathLike) else []
    with claimed(Path(out), kind.FILES, [*problem.input_files, *given]) as folder:
        write_folder(result := answer(), folder)
    return result
