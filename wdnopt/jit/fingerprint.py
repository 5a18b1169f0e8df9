"""Fingerprints of all that a kernel's machine code depends on.

numba copies into a kernel the kernels that it calls, the values of the constants that it reads, and the positions
of its named tuples' fields. So those are followed, wherever they are defined. Nothing else is: a comment, a moved
line or an edit to plain Python in the same file compiles nothing again.
"""

import hashlib
import inspect
from collections.abc import Iterable, Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types


def of_kernel(function: Any, options: dict[str, Any]) -> str:
    return _digest([repr(options), *_Uses(function).describe(function)])


def of_arguments(arguments: Iterable[Any]) -> str:
    """`arguments` are numba's types. Their own names leave out the order of a named tuple's fields."""
    return _digest(_describe_types(arguments))


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:12]  # short, for Windows's limit on paths


def _describe_types(members: Iterable[Any]) -> Iterator[str]:
    for member in members:
        yield str(member)
        if isinstance(member, types.NamedTuple | types.NamedUniTuple):
            yield repr((member.instance_class.__module__, member.fields))
        if isinstance(member, types.Tuple | types.UniTuple | types.NamedTuple | types.NamedUniTuple):
            yield from _describe_types(member.types)


def _nested(code: CodeType) -> Iterator[CodeType]:
    """The code of a function, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class _Uses:
    """A walk from one kernel through what it uses. Other packages' functions count by their names alone."""

    def __init__(self, kernel: FunctionType) -> None:
        self._package = kernel.__module__.partition(".")[0]
        self._seen: set[object] = set()

    def describe(self, value: Any, attributes: tuple[str, ...] = ()) -> Iterator[str]:
        """Yield text that is the same in every process. Of a module, only these `attributes` count."""
        if isinstance(value, ModuleType):
            yield value.__name__
            if self._is_own(value.__name__) and self._is_new((value, attributes)):
                yield from self._describe_names(vars(value), attributes)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape, value.tobytes()))
        elif isinstance(value, tuple):
            yield repr((getattr(value, "_fields", None), len(value)))
            for member in value:
                yield from self.describe(member)
        elif isinstance(value, frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, EnumMeta):
            yield repr(value.__members__)
        elif isinstance(value, type):
            yield repr((value, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)))
        elif callable(value) and hasattr(value, "__name__"):
            module = getattr(value, "__module__", None) or ""
            yield repr((module, value.__name__, getattr(value, "targetoptions", None)))
            function = inspect.unwrap(value)
            if isinstance(function, FunctionType) and self._is_own(module) and self._is_new(function):
                yield from self._describe_function(function)
        elif not isinstance(value, CodeType):  # nested code is described with its function
            yield repr(value)

    def _describe_function(self, function: FunctionType) -> Iterator[str]:
        yield from self.describe(function.__defaults__)
        yield from self.describe(tuple(cell.cell_contents for cell in function.__closure__ or ()))
        for code in _nested(function.__code__):
            yield repr((code.co_code, code.co_names, code.co_varnames))
            yield from self.describe(code.co_consts)
            yield from self._describe_names(function.__globals__, code.co_names)

    def _describe_names(self, namespace: dict[str, Any], names: tuple[str, ...]) -> Iterator[str]:
        for name in names:
            if name in namespace:
                yield from self.describe(namespace[name], names)

    def _is_own(self, module: str) -> bool:
        return module.partition(".")[0] == self._package

    def _is_new(self, item: object) -> bool:
        is_new = item not in self._seen
        self._seen.add(item)
        return is_new
