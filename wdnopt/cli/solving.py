"""Runs a solving command: the progress line, the output folder, the summary and the exit status."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer

from wdnopt import api
from wdnopt.cli.progress import progress_display
from wdnopt.cli.quantities import limit_keys
from wdnopt.errors import InputError
from wdnopt.problems.sizing import SizingProblem
from wdnopt.results.result import Result
from wdnopt.results.storage.folder import fresh_folder


def sizing_input(options: dict[str, Any]) -> SizingProblem | Path:
    """Take the options that state the problem out of the command's options."""
    path = Path(options.pop("problem"))
    catalogue, units = options.pop("catalogue"), options.pop("units")
    limits = {name: options.pop(name) for name in ("min_pressure", "max_pressure", "max_velocity")}
    if all(flag is None for flag in (catalogue, units, *limits.values())):
        return path
    if path.suffix.lower() == ".toml":
        raise InputError(
            f"{path}: a problem file states its own catalogue, limits and units. Drop those flags, or edit it."
        )
    if catalogue is None or limits["min_pressure"] is None:
        raise InputError(f"{path}: a network needs both --catalogue and --min-pressure. Add the missing one.")
    return api.sizing_problem(path, catalogue, **limit_keys(limits, units))


def _parameters(settings: list[str] | None) -> dict[str, Any]:
    parameters = {}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f'--set {setting}: has no "=". Write --set NAME=VALUE.')
        try:
            parameters[name] = json.loads(text)
        except json.JSONDecodeError:
            parameters[name] = text
    return parameters


@contextlib.contextmanager
def _folder(given: Path | str | None) -> Iterator[Path]:
    """One that was made for want of --out goes again if nothing is written to it."""
    out = Path(given) if given else fresh_folder()
    try:
        yield out
    finally:
        if not given and out.is_dir() and not any(out.iterdir()):
            out.rmdir()


def answer(question: Callable[[Path], Result], given: Path | None) -> Result:
    """For a command that runs no search. `question` writes its result into a folder."""
    with _folder(given) as out:
        result = question(out)
    typer.echo(f"{result.summary()}\nWritten to {out}")
    return result


def solve(verb: Callable[..., Any], problem: Any, options: dict[str, Any], started: float) -> None:
    options["parameters"] = _parameters(options["parameters"])
    written: list[Path | None] = []
    display = contextlib.nullcontext() if options.pop("quiet") else progress_display()
    with _folder(options.pop("out")) as out, display as progress:
        result = verb(problem, out=out, progress=progress, _started=started, _on_written=written.append, **options)
    if written[0] is None:
        typer.echo(result._json().decode())
        raise InputError(f"{result.notes[-1]} Its result.json is printed instead: keep that text.")
    with contextlib.suppress(OSError):  # the terminal may be gone
        typer.echo(f"{result.summary()}\nWritten to {written[0]}")
    answered = result.status in ("optimal", "feasible") or (verb is api.bound and result.lower_bound is not None)
    raise typer.Exit(0 if answered else 1)
