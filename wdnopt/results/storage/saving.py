"""Saves a run's result as it goes and at its end, so that neither that nor an earlier result is lost."""

import contextlib
import logging
import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from wdnopt.errors import InputError
from wdnopt.results.result import DesignSource, Result
from wdnopt.results.storage.folder import copy_result, numbered_folder, temporary_folder

AnyResult = TypeVar("AnyResult", bound=Result)

_log = logging.getLogger("wdnopt")


class Saver:
    """Writes to a folder that the run has claimed. `start` is the result in it, if the run started from that.

    Such a start is copied into a subfolder before anything replaces it, and the copy is removed only if the final
    result is as good in every way. A result with no design never replaces one with. `keeps_better_start` extends that
    to a dearer design, for a run that only describes a design and does not look for one.
    """

    def __init__(
        self, folder: Path, write: Callable[[Result, Path], None], start: Result | None, keeps_better_start: bool
    ) -> None:
        self._folder = folder
        self._write = write
        self._keeps_better_start = keeps_better_start
        self._start = start
        self._copy: Path | None = None
        self._has_warned = False
        self.written: Path | None = None  # where the final result is, if any place could take it

    def checkpoint(self, result_so_far: Callable[[], Result]) -> None:
        try:
            if not self._must_spare_start(result := result_so_far()):
                self._copy_start()
                self._write(result, self._folder)
        except (InputError, OSError) as error:
            if not self._has_warned:
                _log.warning("Warning: the result so far could not be saved, but the run goes on. %s", _cause(error))
            self._has_warned = True

    def finish(self, result: AnyResult) -> AnyResult:
        """Write the final result, and return it with notes on whatever did not go the usual way."""
        if self._must_spare_start(result):
            return self._divert(result, f"{self._folder} holds a better result, this run's start, and keeps it.")
        losses = [] if self._start is None else result._losses_since(self._start)
        try:
            self._copy_start()
            note = f"The start {' and '.join(losses)}. It is kept in {self._copy}."
            final = _noted(result, note) if losses else result
            self._write(final, self._folder)
        except (InputError, OSError) as error:
            return self._divert(result, f"{_cause(error)} Files in {self._folder} may be out of date.")
        if self._copy and not losses:
            shutil.rmtree(self._copy, ignore_errors=True)
        self.written = self._folder
        return final

    def _must_spare_start(self, result: Result) -> bool:
        if self._start is None or self._start.verification is None:
            return False
        return result.verification is None or (self._keeps_better_start and result._is_dearer_than(self._start))

    def _copy_start(self) -> None:
        if self._start is not None and self._copy is None:
            self._copy = copy_result(self._start.FILES, self._folder, self._folder / "previous")

    def _divert(self, result: AnyResult, reason: str) -> AnyResult:
        for folder in self._other_folders():
            final = _noted(result, f"{reason} This result is in {folder} instead.")
            try:
                self._write(final, folder)
            except (InputError, OSError):
                shutil.rmtree(folder, ignore_errors=True)
                continue
            self.written = folder
            break
        else:
            final = _noted(result, f"{reason} No other folder could be written, so this result is NOT saved.")
        _log.warning("Warning: %s", final.notes[-1])
        return final

    def _other_folders(self) -> Iterator[Path]:
        """New folders: one beside the folder that was asked for, then one among temporary files."""
        for make in (lambda: numbered_folder(self._folder.resolve()), temporary_folder):
            with contextlib.suppress(OSError, ValueError):
                yield make()


def start_in(folder: Path, start: DesignSource | None, read_result: Callable[[Path], Result]) -> Result | None:
    """The result in the folder, if the start is that result, one of its files or a copy of it."""
    if not isinstance(start, str | os.PathLike | Result):
        return None
    try:
        stored = read_result(folder)
        if stored.verification is None and not stored._is_certified():
            return None
        if isinstance(start, Result):
            is_same = start._json() == stored._json()
        elif Path(start).resolve().is_relative_to(folder.resolve()):
            is_same = True
        elif Path(start).suffix.lower() == ".inp":
            is_same = Path(start).read_bytes() in (file.data for file in stored._files.values())
        else:
            is_same = read_result(Path(start))._json() == stored._json()
    except (InputError, OSError):
        return None
    return stored if is_same else None


def _noted(result: AnyResult, note: str) -> AnyResult:
    return replace(result, notes=(*result.notes, note))


def _cause(error: Exception) -> str:
    """The error without its remedy, which was meant for the start of a run."""
    return str(error).partition(" Choose another")[0].rstrip(".") + "."
