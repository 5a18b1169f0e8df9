"""Paths that EPANET can open.

It takes a path as bytes and cuts a long one short. On Windows the bytes are in the system's legacy code page,
which may lack the letters of the user's name, and so of the user's temporary folder.
"""

import contextlib
import ctypes
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from wdnopt.errors import InputError

_WINDOWS_CODE_PAGE = "mbcs"
_LAST_RESORTS = ("/var/tmp", "/dev/shm", os.path.expanduser("~"))
_LONGEST_FOLDER = 259 - 40  # bytes: EPANET's limit, less room for our own folder and file


def encode(path: str) -> bytes:
    """Raise UnicodeEncodeError for a path that EPANET cannot be given. Its folder must exist."""
    if sys.platform != "win32" or path.isascii():
        return os.fsencode(path)
    try:
        return path.encode(_WINDOWS_CODE_PAGE)
    except UnicodeEncodeError:
        return str(Path(_short_name(Path(path).parent), Path(path).name)).encode(_WINDOWS_CODE_PAGE)


class ScratchError(InputError):
    """No temporary folder can take EPANET's files. That is a trouble of this machine, and not of the problem."""


_spare_folders: list[str] = []


@contextlib.contextmanager
def spare_scratch(*folders: Path) -> Iterator[None]:
    """While this holds, a temporary folder that fills up gives way to others, so that a run can end in good order."""
    added = [*(str(folder.resolve()) for folder in folders), *_LAST_RESORTS]
    _spare_folders.extend(added)
    try:
        yield
    finally:
        for folder in added:
            _spare_folders.remove(folder)


def scratch_folder(files: Mapping[str, bytes] = {}) -> tempfile.TemporaryDirectory[str]:
    """A private temporary folder that holds these files, and whose path EPANET can open."""
    try:
        usual = tempfile.gettempdir()
    except OSError:  # Python has found no folder that it can write to
        usual = os.environ.get("TMPDIR", "the temporary folder")
    plain = os.environ.get("PROGRAMDATA", usual) if sys.platform == "win32" else "/tmp"
    failures = []
    for parent in filter(_suits_epanet, (usual if _suits_epanet(usual) else plain, *_spare_folders)):
        try:
            return _folder_with(files, parent)
        except OSError as error:
            failures.append(f"{parent}: cannot take EPANET's temporary files ({error.strerror})")
    cause = failures[0] if failures else f"{usual}: EPANET cannot use this temporary folder"
    raise ScratchError(f"{cause}. Set TMPDIR to a folder that has room, and a short path in English letters.")


def remove_scratch(folder: tempfile.TemporaryDirectory[str]) -> None:
    """Windows lets go of a killed process's files a moment after it has ended, so this tries for a second."""
    for _ in range(20):
        folder.cleanup()
        if not os.path.exists(folder.name):
            return
        time.sleep(0.05)


def check_writable(folder: str | Path) -> None:
    """Raise OSError if no file can be made here. On Windows, `tempfile` would instead try other names for hours."""
    probe = Path(folder, f".wdnopt-{uuid.uuid4().hex[:12]}")
    probe.open("xb").close()
    probe.unlink()


def _suits_epanet(folder: str) -> bool:
    try:
        return len(encode(os.path.join(folder, "x"))) <= _LONGEST_FOLDER
    except UnicodeEncodeError:
        return False


def _folder_with(files: Mapping[str, bytes], parent: str) -> tempfile.TemporaryDirectory[str]:
    check_writable(parent)
    folder = tempfile.TemporaryDirectory(prefix="wdnopt-", dir=parent, ignore_cleanup_errors=True)
    try:
        for name, data in files.items():
            Path(folder.name, name).write_bytes(data)
    except OSError:
        folder.cleanup()
        raise
    return folder


def _short_name(folder: Path) -> str:
    """The alias in plain letters, such as USERNA~1, that most Windows drives keep. Without one, the folder itself."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(1024)
        if 0 < ctypes.windll.kernel32.GetShortPathNameW(str(folder), name, len(name)) < len(name):
            return name.value
    return str(folder)
