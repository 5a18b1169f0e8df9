"""The folder that a result is written to. `patterns` match the files that its kind may write beside result.json."""

import contextlib
import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from wdnopt.engine.paths import check_writable
from wdnopt.errors import InputError
from wdnopt.files.text import write_atomically
from wdnopt.results.result import Result
from wdnopt.runtime.locks import locked

_DEFAULT_NAME = "wdnopt-out"
_MARKER = ".wdnopt-writing"  # shows that the files of a folder are ours, until its first result.json does
# A user's own table may have the first name. Ours is known by its header, and takes the second name beside theirs.
HYDRANT_FILES = ("hydrants.csv", "hydrants-result.csv")
_HYDRANTS_HEADER = re.compile(rb"hydrant,rule,flow_(l_s|gpm),residual_pressure_(m|psi),")


def fresh_folder() -> Path:
    """Make a folder that no other run has: in the working directory or, if that is read-only, among temporary files."""
    try:
        return numbered_folder(Path(_DEFAULT_NAME))
    except OSError:
        return temporary_folder()


def numbered_folder(wanted: Path) -> Path:
    """Make a new folder of this name, with a number after it if the name is taken."""
    folder = wanted
    numbers = itertools.count(2)
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = wanted.with_name(f"{wanted.name}-{next(numbers)}")
        else:
            return folder


def temporary_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix=f"{_DEFAULT_NAME}-"))


def copy_result(patterns: Sequence[str], folder: Path, wanted: Path) -> Path:
    """Copy the files of a result, all or none, into a new folder. Return that folder."""
    copy = numbered_folder(wanted)
    try:
        for path in _own_files(patterns, folder):
            write_atomically(copy / path.relative_to(folder), path.read_bytes())
    except (InputError, OSError):
        shutil.rmtree(copy, ignore_errors=True)
        raise
    return copy


def _own_files(patterns: Sequence[str], folder: Path) -> list[Path]:
    return [path for pattern in ("result.json", *patterns) for path in folder.glob(pattern) if not _is_users(path)]


def _is_users(path: Path) -> bool:
    if path.name != HYDRANT_FILES[0]:
        return False
    try:
        with path.open("rb") as file:
            return not _HYDRANTS_HEADER.search(file.readline(100))
    except OSError:
        return os.path.lexists(path)


def refuse_overwrite(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    for output, source in itertools.product(outputs, inputs):
        if os.path.exists(output) and os.path.exists(source) and output.samefile(source):
            raise InputError(f"{output}: this is an input, and would be overwritten. Choose another --out.")


def refuse_other_result(folder: Path, kind: str) -> None:
    """A design may have taken long to find, so the answer to a quick question about it never takes its place."""
    with contextlib.suppress(OSError):
        found = re.search(rb'"problem": "(\w+)"', (folder / "result.json").read_bytes())
        if found and (other := found[1].decode()) != kind:
            raise InputError(f"{folder}: holds a result of {other}, which would be overwritten. Choose another --out.")


@contextlib.contextmanager
def claimed(folder: Path, patterns: Sequence[str], inputs: Sequence[Path]) -> Iterator[Path]:
    """Make sure that the folder can be written, holds no input that is at risk, and is used by no other run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another --out.") from None
    refuse_overwrite(_own_files(patterns, folder), inputs)
    is_ours = (folder / "result.json").exists() or (folder / _MARKER).exists()
    if not is_ours and (foreign := _own_files(patterns, folder)):
        raise InputError(
            f"{foreign[0]}: this is not from an earlier result, and would be overwritten. Choose another --out."
        )
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locked(folder))
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing here. Choose another --out.") from None
        yield folder


def write_result(
    result: Result, folder: Path, tables: Callable[[], dict[str, bytes]], report: Callable[[], str] | None
) -> None:
    """The files that result.json refers to come before it, so that a kill never leaves it without them.

    It is written before the tables and the report are even made, since those can take long. One file that cannot be
    written, such as a table open in Excel, does not keep the others from being written.
    """
    designs = result._designs()
    if designs and not (folder / "result.json").exists():
        write_atomically(folder / _MARKER, b"")
    failures = _write_all(folder, designs)
    write_atomically(folder / "result.json", result._json())
    (folder / _MARKER).unlink(missing_ok=True)
    contents = {HYDRANT_FILES[1] if _is_users(folder / name) else name: data for name, data in tables().items()}
    failures += _write_all(folder, contents)
    if report:
        contents["report.html"] = report().encode()
        write_atomically(folder / "report.html", contents["report.html"])
    if failures:
        raise failures[0]
    for path in _own_files(result.FILES, folder):
        if path.relative_to(folder).as_posix() not in ("result.json", *designs, *contents):
            path.unlink()  # left by an earlier result, which this one replaces


def _write_all(folder: Path, contents: dict[str, bytes]) -> list[InputError]:
    failures = []
    for name, data in contents.items():
        try:
            write_atomically(folder / name, data)
        except InputError as error:
            failures.append(error)
    return failures
