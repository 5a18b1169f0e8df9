"""How kernels are compiled."""

import getpass
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])


class _Kernel(CPUDispatcher):
    """Compiled once for integers, where numba would compile it again for each constant that is passed."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class _InnerKernel(_Kernel):
    def __call__(self, *_: Any) -> Any:  # numba would jump to an entry that does not exist
        raise TypeError(f"{self.py_func.__name__} can be called only from another kernel")


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nopython": True, "nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = (_InnerKernel if options.get("no_cpython_wrapper") else _Kernel)(function, targetoptions=options)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # numba can write neither beside the source nor in the user's cache folder
        folder = Path(tempfile.gettempdir(), f"wdnopt-kernels-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        folder.chmod(0o700)  # fails on a folder that someone else has put there
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        dispatcher.enable_caching()
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    Reference counting is off: with it, passing a named tuple of arrays costs more than most kernels do.
    """
    return _compiled(function, fastmath=False)


def inner_kernel(function: Function) -> Function:
    """A kernel for other kernels alone. Having no entry from Python, it compiles much faster."""
    return _compiled(function, fastmath=False, no_cpython_wrapper=True)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, for finite numbers, which the compiler may reorder to vectorise. A private one is inner."""
    return _compiled(function, fastmath=True, no_cpython_wrapper=function.__name__.startswith("_"))
