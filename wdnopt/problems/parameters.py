"""Checks for the parameters of methods."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, TypeVar

from wdnopt.errors import InputError, suggestion

Parameters = TypeVar("Parameters")


def check_range(owner: object, name: str, low: float, high: float, whole: bool = False) -> None:
    value: Any = getattr(owner, name)
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        raise InputError(
            f"{name} is {value!r}. Give a {'whole number' if whole else 'number'} from {low:g} to {high:g}."
        )


def check_choice(owner: object, name: str, choices: Sequence[object]) -> None:
    if (value := getattr(owner, name)) not in choices:
        raise InputError(f"{name} is {value!r}. Give one of {', '.join(map(str, choices))}.")


def parameters_from(kind: type[Parameters] | None, values: Mapping[str, Any], method: str) -> Parameters | None:
    """Build a method's parameter dataclass from the user's values. `kind` is None if it has none."""
    known = [field.name for field in fields(kind)] if kind else []  # type: ignore[arg-type]
    for name in values:
        if name not in known:
            hint = suggestion(name, known) or f" It has {', '.join(known) or 'none'}."
            raise InputError(f'method {method} has no parameter "{name}".{hint}')
    return kind(**values) if kind else None
