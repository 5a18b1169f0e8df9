"""How kernels are compiled."""

import getpass
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba can write neither beside the source nor in the user's cache folder
        folder = Path(tempfile.gettempdir(), f"wdnopt-kernels-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        folder.chmod(0o700)  # fails on a folder that someone else has put there
        numba.config.CACHE_DIR = str(folder)
        return cast(Function, numba.njit(cache=True, **options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    Reference counting is off: with it, passing a named tuple of arrays costs more than most kernels do.
    """
    return _compiled(function, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, for loops over finite numbers that the compiler may reorder to vectorise."""
    return _compiled(function, _nrt=False, fastmath=True)
