"""Reads a problem file of whichever kind it is."""

from pathlib import Path
from typing import TypeVar

from wdnopt.errors import InputError
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.sizing_reader import read_sizing
from wdnopt.problems.spec import read_toml

Problem = SizingProblem
AnyProblem = TypeVar("AnyProblem", bound=Problem)

_READERS = {SizingProblem: read_sizing}


def _values(path: Path) -> dict:
    if path.suffix.lower() == ".inp":
        raise InputError(
            f"{path}: is a network, not a problem. Give a problem file, or --catalogue and --min-pressure."
        )
    return read_toml(path)


def read_problem(path: Path) -> Problem:
    return read_sizing(_values(path), path)


def problem_of(problem: Problem | str | Path, kind: type[AnyProblem]) -> AnyProblem:
    """Take a problem, or read one, that must be of this kind."""
    if isinstance(problem, str | Path):
        problem = _READERS[kind](_values(Path(problem)), Path(problem))
    if not isinstance(problem, kind):
        raise InputError(f"problem: got a {type(problem).__name__}. Give a {kind.__name__}, or the path of its file.")
    return problem
