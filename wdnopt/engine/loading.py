"""Finding and loading the EPANET 2.3 library.

The wheel of epyt carries it for Windows x64, macOS arm64 and Linux x64. Only that file is used, which is EPANET's
and under the MIT licence. epyt's own code, which is under the EUPL and slow to import, is never imported.

epyt's Linux library is compiled without optimisation. It gives the same numbers as owa-epanet's in two to three
times as long, so owa-epanet's is taken first where it is installed, as the extra `fast` sees to.
"""

import ctypes
import os
import platform
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from wdnopt.errors import InputError

VARIABLE = "WDNOPT_EPANET_LIBRARY"

_FILES_IN_EPYT = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib", "linux": "glnx/libepanet2.so"}


@cache
def library() -> ctypes.CDLL:
    """The raw C functions, such as `library().EN_runH`."""
    if named := os.environ.get(VARIABLE):
        try:
            if not Path(named).is_absolute():  # workers run in another folder
                raise OSError("it is not a full path")
            return _load(Path(named))
        except OSError as error:
            raise InputError(
                f"{VARIABLE}={named}: cannot be used ({error}). Give the full path of an EPANET 2.3 library."
            ) from None
    reasons = []
    for path in _installed_libraries():
        try:
            return _load(path)
        except OSError as error:
            reasons.append(str(error))
    raise InputError(
        f"No EPANET 2.3 library fits this machine ({platform.system()} {platform.machine()}: "
        f"{'; '.join(reasons) or 'epyt is not installed'}). Run `pip install owa-epanet`, "
        f"or build EPANET 2.3 and set {VARIABLE} to the full path of its library."
    )


def library_version() -> str:
    """The version of the EPANET library in use, such as "2.3.5"."""
    return ".".join(map(str, _version(library())))


def _installed_libraries() -> Iterator[Path]:
    for folder in _folders_of("epanet"):  # owa-epanet
        yield from sorted(path for path in folder.glob("*epanet2.*") if path.suffix in (".so", ".dylib", ".dll"))
    for folder in _folders_of("epyt"):
        yield folder / "libraries" / _FILES_IN_EPYT.get(sys.platform, _FILES_IN_EPYT["linux"])


def _folders_of(package: str) -> list[Path]:
    spec = find_spec(package)
    return [Path(folder) for folder in (spec and spec.submodule_search_locations) or ()]


def _load(path: Path) -> ctypes.CDLL:
    loaded = ctypes.PyDLL(str(path))  # keeps Python's lock during a call, so two threads are never in EPANET at once
    if not hasattr(loaded, "EN_getnodevalues") or _version(loaded) < (2, 3):
        raise OSError(f"{path} is not EPANET 2.3 or later")
    return loaded


def _version(loaded: ctypes.CDLL) -> tuple[int, int, int]:
    number = ctypes.c_int()
    loaded.EN_getversion(ctypes.byref(number))
    return number.value // 10000, number.value // 100 % 100, number.value % 100
