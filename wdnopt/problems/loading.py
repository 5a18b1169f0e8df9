"""Reads a problem file of whichever kind it is."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from wdnopt.errors import InputError
from wdnopt.problems.control import ControlProblem
from wdnopt.problems.control_reader import read_control
from wdnopt.problems.expansion import ExpansionProblem
from wdnopt.problems.expansion_reader import read_expansion
from wdnopt.problems.sizing import SizingProblem
from wdnopt.problems.sizing_reader import read_sizing
from wdnopt.problems.spec import read_toml

Problem = SizingProblem | ExpansionProblem | ControlProblem
AnyProblem = TypeVar("AnyProblem", bound=Problem)

# Each kind: its reader, its command, and the keys that give it away.
_KINDS: dict[type, tuple[Callable[[dict, Path], Problem], str, set[str]]] = {
    SizingProblem: (read_sizing, "size", {"catalogue", "pipes", "groups", "load_cases"}),
    ExpansionProblem: (read_expansion, "expand", {"candidates", "critical", "failures"}),
    ControlProblem: (read_control, "control", {"new_pipes", "pressure_valves", "boundary_valves", "resilience"}),
}


def _values(path: Path) -> dict:
    if path.suffix.lower() == ".inp":
        raise InputError(
            f"{path}: is a network, not a problem. Give a problem file, or --catalogue and --min-pressure."
        )
    return read_toml(path)


def read_problem(path: Path, expected: type | None = None) -> Problem:
    values = _values(path)
    kind = max(_KINDS, key=lambda kind: (len(_KINDS[kind][2] & values.keys()), kind is expected))
    if expected not in (None, kind):
        raise InputError(f"{path}: is another kind of problem. Solve it with wdnopt {_KINDS[kind][1]}.")
    return _KINDS[kind][0](values, path)


def problem_of(problem: Problem | str | Path, kind: type[AnyProblem]) -> AnyProblem:
    """Take a problem, or read one, that must be of this kind."""
    if isinstance(problem, str | Path):
        problem = read_problem(Path(problem), kind)
    if not isinstance(problem, kind):
        raise InputError(f"problem: got a {type(problem).__name__}. Give a {kind.__name__}, or the path of its file.")
    return problem
