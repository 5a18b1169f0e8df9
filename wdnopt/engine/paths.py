"""Paths that EPANET can open.

It takes a path as bytes and cuts a long one short. On Windows the bytes are in the system's legacy code page,
which may lack the letters of the user's name, and so of the user's temporary folder.
"""

import contextlib
import ctypes
import os
import sys
import tempfile
from pathlib import Path

from wdnopt.errors import InputError

_WINDOWS_CODE_PAGE = "mbcs"
_LONGEST_FOLDER = 259 - 40  # bytes: EPANET's limit, less room for our own folder and file


def encode(path: str) -> bytes:
    """Raise UnicodeEncodeError for a path that EPANET cannot be given. Its folder must exist."""
    if sys.platform != "win32" or path.isascii():
        return os.fsencode(path)
    try:
        return path.encode(_WINDOWS_CODE_PAGE)
    except UnicodeEncodeError:
        return str(Path(_short_name(Path(path).parent), Path(path).name)).encode(_WINDOWS_CODE_PAGE)


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A private temporary folder whose files EPANET can open."""
    usual = tempfile.gettempdir()
    spare = os.environ.get("PROGRAMDATA") if sys.platform == "win32" else "/tmp"
    for parent in filter(None, (usual, spare)):
        with contextlib.suppress(UnicodeEncodeError, OSError):
            if len(encode(os.path.join(parent, "x"))) <= _LONGEST_FOLDER:
                return tempfile.TemporaryDirectory(prefix="wdnopt-", dir=parent, ignore_cleanup_errors=True)
    raise InputError(
        f"{usual}: EPANET cannot use this temporary folder. "
        "Set TMPDIR to a writable folder with a short path in English letters."
    )


def _short_name(folder: Path) -> str:
    """The alias in plain letters, such as USERNA~1, that most Windows drives keep. Without one, the folder itself."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(1024)
        if 0 < ctypes.windll.kernel32.GetShortPathNameW(str(folder), name, len(name)) < len(name):
            return name.value
    return str(folder)
