"""The folder that a result is written to."""

import contextlib
import itertools
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from wdnopt.errors import InputError
from wdnopt.files.text import write_atomically
from wdnopt.reports.result import Result

_DEFAULT_NAME = "wdnopt-out"


def fresh_folder() -> Path:
    """Make a folder that no other run has: in the working directory or, if that is read-only, among temporary files."""
    for number in itertools.count(1):
        folder = Path(_DEFAULT_NAME if number == 1 else f"{_DEFAULT_NAME}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        except OSError:
            break
        return folder
    return Path(tempfile.mkdtemp(prefix=f"{_DEFAULT_NAME}-"))


def _own_files(kind: type[Result], folder: Path) -> list[Path]:
    return [path for pattern in ("result.json", *kind.FILES) for path in folder.glob(pattern)]


def refuse_overwrite(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    for output, source in itertools.product(outputs, inputs):
        if os.path.exists(output) and os.path.exists(source) and output.samefile(source):
            raise InputError(f"{output}: this is an input, and would be overwritten. Choose another --out.")


@contextlib.contextmanager
def claimed(folder: Path, kind: type[Result], inputs: Sequence[Path]) -> Iterator[Path]:
    """Make sure that the folder can be written, holds no input that is at risk, and is used by no other run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another --out.") from None
    refuse_overwrite(_own_files(kind, folder), inputs)
    if not (folder / "result.json").exists() and (foreign := _own_files(kind, folder)):
        raise InputError(
            f"{foreign[0]}: this is not from an earlier result, and would be overwritten. Choose another --out."
        )
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another run is writing here. Choose another --out.") from None
            except OSError:
                pass  # some network drives have no locks
        yield folder


def write_result(result: Result, folder: Path) -> None:
    """result.json is written first: it holds the whole design, and marks the folder as a result's."""
    contents = {"result.json": result._json()} | result._contents()
    for name, data in contents.items():
        write_atomically(folder / name, data)
    if result.stop_reason != "running":
        from wdnopt.reports.html import report  # slow to import

        contents["report.html"] = report(result).encode()
        write_atomically(folder / "report.html", contents["report.html"])
    for path in _own_files(type(result), folder):
        if path.relative_to(folder).as_posix() not in contents:
            path.unlink()  # left by an earlier result, which this one replaces
