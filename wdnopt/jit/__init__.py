"""How kernels are compiled.

numba has no public way to do what this package does, so pyproject.toml caps its version.
Before raising the cap, run the tests with the new numba.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral

from wdnopt.jit.cache import open_cache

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
    dispatcher._cache = open_cache(function, options)  # type: ignore[attr-defined]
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
